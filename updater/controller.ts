// watches --> cache --> work queue --> reconcile(key): read the cache, decide, write --> { requeueAfter }
import { type CertificateNames, certificateKeeper } from "../certs/keeper.ts";
import { ALL_NAMESPACES, Cache } from "./cache/cache.ts";
import { nodeReconciler } from "./capacity/node-reconciler.ts";
import { quotaReconciler } from "./capacity/quota-reconciler.ts";
import type { Dependencies } from "./dependencies.ts";
import { eventRecorder } from "./pod/events.ts";
import { missedPodReconcilers } from "./pod/missed-reconciler.ts";
import { podReconciler } from "./pod/reconciler.ts";
import { usageReconciler } from "./pod/usage-reconciler.ts";
import { type Reconciler, requeueAt, WorkQueue } from "./runtime/work-queue.ts";

const SHUTDOWN_POLL_MS = 20;

function certificateReconciler(dependencies: Dependencies, queue: WorkQueue, names: CertificateNames): Reconciler {
  const { now } = dependencies.clock;
  const reconcileAt = certificateKeeper(dependencies, names, () => queue.add("certificate", names.tlsSecret));
  return { lane: "read", reconcile: async () => requeueAt(await reconcileAt(now()), now()) };
}

export function startController(dependencies: Dependencies, certificate?: CertificateNames) {
  const { clock, log, metrics, settings } = dependencies;
  const queue = new WorkQueue(clock, log, settings.concurrency);
  const cache = new Cache(dependencies, queue);
  const events = eventRecorder(dependencies, queue);
  queue.register("event", events);
  queue.register("pod", podReconciler(dependencies, cache, events.emit));
  queue.register("node", nodeReconciler(dependencies, cache));
  queue.register("quota", quotaReconciler(dependencies, cache));
  queue.register("usage", usageReconciler(dependencies, cache));
  if (!settings.drain) {
    const { search, takeOn } = missedPodReconcilers(dependencies, cache, queue);
    queue.register("search", search);
    queue.register("missed", takeOn);
  }
  const searchForMissedPods = () => queue.add("search", ALL_NAMESPACES);
  searchForMissedPods();
  if (certificate) queue.register("certificate", certificateReconciler(dependencies, queue, certificate));
  metrics.countFrom(() => ({
    pods: cache.pods.all(),
    queuedWrites: queue.queuedWrites,
    pause: cache.pause?.current(),
    now: clock.now(),
  }));

  /** Begins no more writes to pods, since another updater may soon lead. Writes under way and events may finish. */
  async function stop(timeoutMs: number): Promise<void> {
    queue.shutDownAllBut("event");
    metrics.countFrom(undefined);
    const deadline = clock.monotonic() + timeoutMs;
    while (!queue.isIdle && clock.monotonic() < deadline) await clock.sleep(SHUTDOWN_POLL_MS);
  }

  return { cache, queue, stop, searchForMissedPods };
}
