// `updater --drain` runs the same controller, with every boost ending at once, and waits for the pods to come down.
import type { V1Scale } from "@kubernetes/client-node";
import { leasesPath, listAll, orMissing, path, WEBHOOK_CONFIGURATIONS } from "../shared/runtime/api.ts";
import { type Retrying, retrying } from "../shared/runtime/retry.ts";
import { InputError } from "../shared/text.ts";
import { type Cache, UNFINISHED } from "./cache/cache.ts";
import type { CachedPod } from "./cache/pods.ts";
import { startController } from "./controller.ts";
import type { Dependencies } from "./dependencies.ts";
import { advance } from "./pod/decide/advance.ts";
import { isAllDown } from "./pod/decide/phase.ts";
import { withSizes } from "./pod/decide/sizes.ts";

/** Longer than the webhook's timeout, so that a pod that was being admitted has arrived. */
const ADMISSIONS_SETTLE_MS = 5000;
/** After this long, their Lease would have expired anyway. */
const UPDATERS_STOP_MS = 15_000;
const POLL_MS = 100;

/** Removes the webhook's configuration, so that no pod is boosted behind the drain's back. */
async function stopAdmissions({ api, clock }: Dependencies, name: string, signal: AbortSignal): Promise<void> {
  const url = `${WEBHOOK_CONFIGURATIONS}/${encodeURIComponent(name)}`;
  let hasFailed = false;
  const mayRetry: Retrying["mayRetry"] = (error, { persistent }) => {
    hasFailed = true;
    return !persistent && !(error instanceof InputError);
  };
  const deleted = await retrying(() => orMissing(api.send("DELETE", url, { once: true })), { mayRetry, signal, clock });
  // A try that got no response may have been the one that deleted it.
  if (deleted || hasFailed) await clock.sleep(ADMISSIONS_SETTLE_MS, signal);
}

function isLowered(cache: Cache, cached: CachedPod, now: number): boolean {
  const { containers } = advance(cached.pod, cached.decided, cache.inputsFor(cached, now), now);
  return withSizes(containers).every(isAllDown);
}

/** A pod leaves the watch once it is confirmed. Of a stuck one, only the kubelet or an admin can do more. */
function isSettled(cache: Cache, cached: CachedPod, now: number): boolean {
  const { pod, history } = cached;
  if (pod.containers.length === 0) return true;
  const isRefused = [...(history?.refusals().values() ?? [])].some(({ maybeTransient }) => !maybeTransient);
  const isStuck = !!pod.status?.containers.some(({ phase }) => phase === "stuck");
  return isStuck && (isRefused || isLowered(cache, cached, now));
}

export interface DrainOptions {
  webhookConfiguration?: string | undefined;
  timeoutMs: number;
  stopping: AbortSignal;
}

/** Scales their Deployment to zero, if it is still there. Returns whether its pods have gone. */
async function stopUpdaters({ api, clock }: Pick<Dependencies, "api" | "clock">, namespace: string, name: string) {
  const url = path`/apis/apps/v1/namespaces/${namespace}/deployments/${name}/scale`;
  const scale = await orMissing(api.send<V1Scale>("PATCH", url, { body: { spec: { replicas: 0 } } }));
  if (!scale?.status?.selector) return true;
  const query = { labelSelector: scale.status.selector, fieldSelector: UNFINISHED };
  const deadline = clock.monotonic() + UPDATERS_STOP_MS;
  while ((await listAll(api, path`/api/v1/namespaces/${namespace}/pods`, query)).length > 0) {
    if (clock.monotonic() >= deadline) return false;
    await clock.sleep(POLL_MS);
  }
  return true;
}

/**
 * An uninstall removes the updaters' rights before it stops them, so their leader cannot release its Lease, and a new
 * install would wait for that to expire. Returns whether the Lease is gone.
 */
export async function removeLease(
  dependencies: Pick<Dependencies, "api" | "clock">,
  { namespace, deployment, lease }: { namespace: string; deployment: string; lease: string },
): Promise<boolean> {
  if (!(await stopUpdaters(dependencies, namespace, deployment))) return false;
  await orMissing(dependencies.api.send("DELETE", leasesPath(namespace) + path`/${lease}`));
  return true;
}

/** Returns whether every pod's spec is at its post-startup size. */
export async function drain(dependencies: Dependencies, options: DrainOptions): Promise<boolean> {
  const { clock, log } = dependencies;
  const timeout = new AbortController();
  void clock.sleep(options.timeoutMs, timeout.signal).then(() => timeout.abort());
  const signal = AbortSignal.any([timeout.signal, options.stopping]);
  if (options.webhookConfiguration) await stopAdmissions(dependencies, options.webhookConfiguration, signal);

  const { cache, queue } = startController(dependencies);
  const pods = () => [...cache.pods.all()].filter(({ pod }) => !pod.over);
  const isDone = () =>
    cache.podWatch.synced && queue.isIdle && pods().every((each) => isSettled(cache, each, clock.now()));
  while (!signal.aborted && !isDone()) await clock.sleep(POLL_MS, signal);
  timeout.abort();

  for (const cached of pods()) {
    const { pod } = cached;
    const reasons = pod.status?.containers.map(({ reason }) => reason);
    const problem = isLowered(cache, cached, clock.now()) ? "resized, but not confirmed by its node" : "still boosted";
    log.warn({ pod: `${pod.namespace}/${pod.name}`, reasons }, problem);
  }
  return cache.podWatch.synced && pods().every((each) => isLowered(cache, each, clock.now()));
}
