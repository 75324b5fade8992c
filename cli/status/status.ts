import type { V1Pod } from "@kubernetes/client-node";
import { pino } from "pino";
import { formatMilli } from "../../shared/kube/quantity.ts";
import {
  describeSize,
  type Field,
  RESOURCES,
  type Resource,
  type Resources,
  sameSize,
  sizeOf,
} from "../../shared/kube/size.ts";
import { MANAGED_LABEL } from "../../shared/names.ts";
import { REASONS, type Reason } from "../../shared/reasons.ts";
import { collection, pages } from "../../shared/runtime/api.ts";
import { sleep } from "../../shared/runtime/sleep.ts";
import { watch } from "../../shared/runtime/watch.ts";
import type { Pause, StoredPause } from "../../shared/stored/pause.ts";
import { boosts, isOnlyForHpa, templateOf } from "../../shared/stored/plan.ts";
import type { ContainerStatus } from "../../shared/stored/status.ts";
import { printable } from "../../shared/text.ts";
import { advance } from "../../updater/pod/decide/advance.ts";
import { desiredSizes } from "../../updater/pod/decide/desired-size.ts";
import { NO_MORE } from "../../updater/pod/decide/inputs.ts";
import { extraOf } from "../../updater/pod/decide/loan.ts";
import { wasSkippedForNow } from "../../updater/pod/decide/missed.ts";
import { stepToward } from "../../updater/pod/decide/step.ts";
import type { ManagedContainer } from "../../updater/pod/observe/container.ts";
import { type ManagedPod, toManagedPod } from "../../updater/pod/observe/managed-pod.ts";
import { connect } from "../kubectl.ts";
import { describePause, findHome, readPause } from "../pause/state.ts";
import { namespaceOf, type ScopeFlags, withSelector } from "../scope.ts";
import { type Colour, paint, print, printJson, table } from "../terminal.ts";
import { cureToAdd } from "./cure.ts";

interface Line {
  namespace: string;
  pod: string;
  container?: string;
  phase: string;
  reason?: Reason | undefined;
  message?: string | undefined;
  resources?: Resource[];
  /** What its spec has now. */
  current?: Resources;
  startup?: Resources;
  postStartup?: Resources;
  startupSeconds?: number | undefined;
  warmUp?: ContainerStatus["warmUp"];
  /** The HorizontalPodAutoscaler that its request follows, or has followed. */
  hpa?: string | undefined;
  /** When the updater gave the pod its plan, if admission had missed it. */
  takenOnAt?: string | undefined;
}

/** A running updater never takes this long to make a resize that is due. */
const OVERDUE_MS = 5000;

const MISSED = "it was created while nothing could be boosted, and is boosted when a container next starts";

/** A first boost that goes as planned has no status. */
function summaryWithoutStatus({ plan, spec, state }: ManagedContainer): { phase: string; reason: Reason } {
  const isAsCreated = RESOURCES.every(
    (resource) => !boosts(plan, resource) || sameSize(sizeOf(spec, resource), sizeOf(templateOf(plan), resource)),
  );
  if (plan.raisedWhenRunning && isAsCreated)
    return { phase: "waiting", reason: state === "running" ? "HeldBack" : "NotRunning" };
  return { phase: isOnlyForHpa(plan) ? "unboosted" : "boosted", reason: "Starting" };
}

/** Uses only the pod, so the result is correct even while the updater is down. */
function linesOf(pod: ManagedPod, now: number, pause: Pause | undefined): Line[] {
  const where = { namespace: pod.namespace, pod: pod.name };
  if (pod.containers.length === 0) {
    if (wasSkippedForNow(pod.plan) && !pause) return [{ ...where, phase: "missed", message: MISSED }];
    const [warning] = pod.plan?.containers.length === 0 ? pod.plan.warnings : [];
    return [warning ? { ...where, phase: "skipped", ...warning } : { ...where, phase: "stuck", reason: "DamagedPlan" }];
  }
  // With `statusFails`, a resize that is due shows even where the updater would write status first.
  const step = stepToward(desiredSizes(advance(pod, undefined, { allowance: NO_MORE, statusFails: true, pause }, now)));
  const late = step.kind === "resize" && now - (step.dueAt ?? now) > OVERDUE_MS ? step.resize.names : [];
  // Only the updater knows the HPA and the samples that such a request follows.
  const followsHpa = pod.status?.containers.some(({ hpa, endedAt }) => hpa && !endedAt);
  const known = (step.kind === "report" && !followsHpa ? step.status : pod.status)?.containers;
  return pod.containers.map((container) => {
    const { name, plan } = container;
    const saved = known?.find((each) => each.name === name);
    const unsaved = summaryWithoutStatus(container);
    const overdue = late.includes(name) && saved?.phase !== "stuck";
    const hasEnded = pod.over && saved?.phase !== "unboosted";
    return {
      ...where,
      container: name,
      phase: overdue ? "overdue" : hasEnded ? "ended" : (saved?.phase ?? unsaved.phase),
      reason: hasEnded ? undefined : (saved?.reason ?? (overdue ? undefined : unsaved.reason)),
      message: overdue ? "the boost should have ended; run doctor to see whether the updater is up" : saved?.message,
      resources: RESOURCES.filter((resource) => boosts(plan, resource)),
      current: container.spec,
      startup: plan.startup,
      postStartup: saved?.postStartup ?? plan.postStartup,
      startupSeconds: saved?.startupSeconds,
      warmUp: saved?.warmUp,
      hpa: saved?.hpa?.name,
      takenOnAt: pod.plan?.takenOnAt,
    };
  });
}

function summarise(pods: ManagedPod[], stored: StoredPause | undefined) {
  const extras = pods.map(extraOf);
  const total = (resource: Resource, field: Field) =>
    formatMilli(extras.reduce((sum, extraIn) => sum + extraIn(resource, field), 0n));
  const totals = (field: Field) => ({ cpu: total("cpu", field), memory: total("memory", field) });
  const order = (line: Line) => `${line.namespace}/${line.pod}`;
  const containers = pods
    .flatMap((pod) => linesOf(pod, Date.now(), stored?.pause))
    .sort((a, b) => order(a).localeCompare(order(b)));
  return {
    containers,
    extra: { requests: totals("requests"), limits: totals("limits") },
    paused: stored?.pause && describePause(stored),
  };
}

const COLOURS: Record<string, Colour> = { stuck: "red", overdue: "red", skipped: "yellow", waiting: "yellow" };

function noteOf({ pod, phase, reason, message }: Line): string {
  const cure = reason && phase !== "overdue" && cureToAdd(reason, message);
  const cause = message ?? (reason && REASONS[reason].cause);
  return paint(COLOURS[phase], printable(`${pod}: ${cause}${cure ? ` (${cure})` : ""}`, 800));
}

/** The seconds until it had started, and those of its warm-up after that. */
const secondsOf = ({ startupSeconds, warmUp }: Line): string =>
  `${startupSeconds ?? "-"}${warmUp?.seconds === undefined ? "" : ` + ${warmUp.seconds}`}`;

/** These have a note under the table, though the pod is not stuck. */
const EXPLAINED: Reason[] = ["FollowsHpa", "Yielded", "HoldPassed", "NeverSettled"];

type Summary = ReturnType<typeof summarise>;

const toText = (summary: Summary, namespace: string | undefined): string =>
  (summary.paused ? `${paint("yellow", `PAUSED: ${summary.paused}.`)}\n\n` : "") + podsText(summary, namespace);

function podsText({ containers, extra }: Summary, namespace: string | undefined): string {
  if (containers.length === 0)
    return `No managed pods in ${namespace ? `namespace ${printable(namespace)}` : "any namespace"}.`;
  const size = (line: Line, resources: Resources | undefined) =>
    line.resources?.map((resource) => `${resource} ${describeSize(sizeOf(resources, resource))}`).join(", ") || "-";
  // A boost may have only a part of its size, or follow an HPA.
  const startupOf = (line: Line) => {
    const [now, startup, postStartup] = [line.current, line.startup, line.postStartup].map((each) => size(line, each));
    const isAtAnEnd = now === startup || (now === postStartup && line.phase === "unboosted");
    return isAtAnEnd ? `${startup}` : `${startup} (now ${now})`;
  };
  const first = namespace ? 1 : 0;
  const rows = containers.map((line) => ({
    colour: COLOURS[line.phase],
    // Capitals make trouble stand out where there is no colour.
    cells: [
      line.namespace,
      line.pod,
      line.container ?? "-",
      COLOURS[line.phase] ? line.phase.toUpperCase() : line.phase,
      startupOf(line),
      size(line, line.postStartup),
      secondsOf(line),
      line.reason ?? "-",
    ].slice(first),
  }));
  const notes = containers
    .filter(
      ({ phase, reason }) =>
        (COLOURS[phase] && phase !== "waiting") || phase === "missed" || (reason && EXPLAINED.includes(reason)),
    )
    .map(noteOf);
  const late = containers.flatMap(({ pod, takenOnAt }) =>
    takenOnAt ? printable(`${pod}: admission had missed it, and it was taken on at ${takenOnAt}`) : [],
  );
  const { requests, limits } = extra;
  return [
    table(
      ["NAMESPACE", "POD", "CONTAINER", "PHASE", "STARTUP", "POST-STARTUP", "SECONDS", "REASON"].slice(first),
      rows,
    ),
    "",
    ...new Set([...notes, ...late]),
    `Extra held now: requests cpu ${requests.cpu}, memory ${requests.memory}; limits cpu ${limits.cpu}, memory ${limits.memory}`,
  ].join("\n");
}

const TICK_MS = 500;
const TICKS_BETWEEN_READS_OF_PAUSE = 10;

export async function status(flags: ScopeFlags & { watch?: boolean }): Promise<number> {
  const api = await connect(flags);
  const namespace = namespaceOf(api, flags);
  const path = collection("/api/v1", "pods", namespace);
  const query = { labelSelector: withSelector(MANAGED_LABEL, flags) };
  const listed: ManagedPod[] = [];
  for await (const page of pages<V1Pod>(api, path, { query }))
    listed.push(...(page.items ?? []).map((pod) => toManagedPod(pod)));

  // Whoever may read only pods gets the rest all the same.
  const home = await findHome(api);
  const pauseIfReadable = () => readPause(api, home).catch(() => undefined);
  let pause = await pauseIfReadable();

  let shown = "";
  const show = (pods: ManagedPod[]) => {
    const summary = summarise(pods, pause);
    if (shown === JSON.stringify(summary)) return;
    if (flags.output === "json") printJson(summary, flags.watch ? 0 : 2);
    else print(`${flags.watch && process.stdout.isTTY ? "\x1b[H\x1b[2J" : shown && "\n"}${toText(summary, namespace)}`);
    shown = JSON.stringify(summary);
  };
  show(listed);
  if (!flags.watch) return 0;

  const pods = new Map<string, ManagedPod>();
  const stop = new AbortController();
  process.stdout.once("error", () => stop.abort());
  for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => stop.abort());
  const observer = { log: pino({ base: null }, process.stderr), watches: new Map(), watchFailed() {} };
  const live = watch(api, observer, stop.signal, {
    name: "pods",
    path,
    query,
    onObject: (key, object) => (object ? pods.set(key, toManagedPod(object as V1Pod)) : pods.delete(key)),
  });
  for (let tick = 1; !stop.signal.aborted; tick++) {
    if (tick % TICKS_BETWEEN_READS_OF_PAUSE === 0) pause = await pauseIfReadable();
    if (live.synced) show([...pods.values()]);
    await sleep(TICK_MS, stop.signal);
  }
  return 0;
}
