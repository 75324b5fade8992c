import { Counter, Gauge, Histogram, type Registry } from "prom-client";
import { FIELDS, RESOURCES } from "../shared/kube/size.ts";
import { pauseGauge } from "../shared/runtime/pause.ts";
import type { Cause } from "../shared/runtime/retry.ts";
import { metric } from "../shared/runtime/service.ts";
import type { Pause } from "../shared/stored/pause.ts";
import type { CachedPod } from "./cache/pods.ts";
import { extraOf } from "./pod/decide/loan.ts";
import type { ManagedPod } from "./pod/observe/managed-pod.ts";
import { WriteHistory } from "./pod/write-history.ts";
import { type WorkloadLabel, workloadLabeller } from "./workload-labels.ts";

const NO_WRITES = new WriteHistory();
const SHORTAGES = ["HeldBack", "Partial", "Yielded"];

/** What the gauges are counted from, while this process leads. */
type Source = () => { pods: Iterable<CachedPod>; queuedWrites: number; pause: Pause | undefined; now: number };

/** Gauges are counted from the pods at each scrape, so they cannot drift. */
export function updaterMetrics(registry: Registry, workloadLabels = false) {
  let source: Source | undefined;
  const extra = {
    cpu: new Gauge(metric(registry, "extra_cpu_cores", "CPU held above post-startup sizes.", ["kind"])),
    memory: new Gauge(metric(registry, "extra_memory_bytes", "Memory held above post-startup sizes.", ["kind"])),
  };
  const boosted = new Gauge(metric(registry, "boosted_pods", "Pods that hold a boost now."));
  const stuck = new Gauge(metric(registry, "stuck_pods", "Pods whose boost is stuck, by reason.", ["reason"]));
  const waiting = new Gauge(metric(registry, "waiting_pods", "Pods that wait to be resized, by reason.", ["reason"]));
  const short = new Gauge(
    metric(registry, "short_pods", "Pods that have less than their planned request, by reason.", ["reason"]),
  );
  const queued = new Gauge(metric(registry, "queued_writes", "Writes that wait for a worker."));
  const warming = new Gauge(metric(registry, "warming_pods", "Pods with hold: auto that are still warming up."));
  const managed = new Gauge(metric(registry, "managed_pods", "Pods that the updater watches."));
  pauseGauge(registry, () => source?.().pause);

  function count() {
    for (const gauge of [extra.cpu, extra.memory, boosted, stuck, waiting, short, warming, managed]) gauge.reset();
    const totals = RESOURCES.flatMap((resource) => FIELDS.map((kind) => ({ resource, kind, sum: 0n })));
    const { pods = [], queuedWrites = 0, now = 0 } = source?.() ?? {};
    for (const cached of pods) {
      const { pod } = cached;
      const extraIn = extraOf(pod);
      let holds = false;
      for (const total of totals) {
        const amount = extraIn(total.resource, total.kind);
        total.sum += amount;
        holds ||= amount > 0n;
      }
      managed.inc();
      if (holds) boosted.inc();
      if (pod.over) continue;
      if (cached.usage) warming.inc();
      const waits = pod.status?.containers.find(({ phase }) => phase === "waiting");
      if (waits) waiting.inc({ reason: waits.reason });
      const shortage = pod.status?.containers.find(({ reason }) => SHORTAGES.includes(reason));
      if (shortage) short.inc({ reason: shortage.reason });
      const stuckReason = (cached.history ?? NO_WRITES).stuckReason(pod, now);
      if (stuckReason) stuck.inc({ reason: stuckReason });
    }
    for (const { resource, kind, sum } of totals) extra[resource].set({ kind }, Number(sum) / 1000);
    queued.set(queuedWrites);
  }
  // Metrics are collected in the order that they were registered, and this one was first.
  Object.assign(extra.cpu, { collect: count });

  const retries = new Counter(
    metric(registry, "retries_total", "Writes that failed, by write and cause.", ["write", "cause"]),
  );
  const labels: WorkloadLabel[] = workloadLabels ? ["namespace", "workload"] : [];
  const startup = new Histogram({
    ...metric(registry, "startup_seconds", "Time that a container took to start, from when it began to run.", labels),
    buckets: [1, 2.5, 5, 10, 20, 30, 60, 120, 300, 600],
  });
  const warmUp = new Histogram({
    ...metric(registry, "warm_up_seconds", "Time that a started container took until its CPU use fitted.", labels),
    buckets: [15, 30, 60, 120, 180, 300, 600, 900],
  });
  const labelsOf = workloadLabels ? workloadLabeller([startup, warmUp]) : () => ({});
  return {
    countFrom(leader: Source | undefined): void {
      source = leader;
    },
    /** The label for a transient error is `passing`. */
    countRetry: (write: "resize" | "report" | "event", cause: Cause) =>
      retries.inc({ write, cause: cause === "transient" ? "passing" : cause }),
    leader: new Gauge(metric(registry, "leader", "1 on the updater that holds the lease.")),
    takenOn: new Counter(
      metric(registry, "late_pods_total", "Pods that admission had missed, and that the updater gave their plan."),
    ),
    resizes: new Counter(metric(registry, "resizes_total", "Resizes stored, by direction.", ["direction"])),
    yields: new Counter(
      metric(registry, "yields_total", "Boosted requests that were given back, by what needed the room.", ["to"]),
    ),
    outcomes: new Counter(
      metric(registry, "outcomes_total", "Changes written to the status annotations of pods, by reason.", ["reason"]),
    ),
    observeStartup: (pod: ManagedPod, seconds: number) => startup.observe(labelsOf(pod), seconds),
    observeWarmUp: (pod: ManagedPod, seconds: number) => warmUp.observe(labelsOf(pod), seconds),
    usageRequests: new Counter(
      metric(registry, "usage_requests_total", "Requests to the metrics API, by result.", ["result"]),
    ),
    delay: new Histogram({
      ...metric(
        registry,
        "unboost_delay_seconds",
        "Time from when a boost was due to end until its resize was stored.",
      ),
      buckets: [0.05, 0.25, 1, 2, 5, 15, 60, 300],
    }),
  };
}

export type Metrics = ReturnType<typeof updaterMetrics>;
