import type { Logger } from "pino";
import { type Api, orMissing, WEBHOOK_CONFIGURATIONS } from "../shared/runtime/api.ts";
import { type Retrying, retrying } from "../shared/runtime/retry.ts";
import { sleep } from "../shared/runtime/sleep.ts";
import { InputError } from "../shared/text.ts";
import { isAllDown } from "./pod/decide/situation.ts";
import { situationsOf } from "./pod/decide/transitions.ts";
import type { ManagedPod } from "./pod/observe/managed-pod.ts";

/** Longer than the webhook's timeout, so that a pod that was being admitted has arrived. */
const ADMISSIONS_SETTLE_MS = 5000;

/** Removes the webhook's configuration, so that no pod is boosted behind the drain's back. */
export async function stopAdmissions(api: Api, name: string, signal: AbortSignal): Promise<void> {
  const url = `${WEBHOOK_CONFIGURATIONS}/${encodeURIComponent(name)}`;
  let hasFailed = false;
  const mayRetry: Retrying["mayRetry"] = (error, { believed }) => {
    hasFailed = true;
    return !believed && !(error instanceof InputError);
  };
  const deleted = await retrying(() => orMissing(api.send("DELETE", url, { once: true })), { mayRetry, signal });
  // A try that was not answered may have been the one that deleted it.
  if (deleted || hasFailed) await sleep(ADMISSIONS_SETTLE_MS, signal);
}

const isLowered = (pod: ManagedPod): boolean =>
  pod.over || situationsOf(pod, { drain: true }, Date.now()).every(isAllDown);

/** A pod leaves the watch once it is confirmed. Of a blocked or stuck one, only the kubelet can do more. */
const isSettled = (pod: ManagedPod): boolean =>
  pod.over ||
  pod.containers.length === 0 ||
  !!pod.status?.containers.some(
    ({ phase, reason }) =>
      reason === "ResizeRefused" || (isLowered(pod) && (phase === "stuck" || reason === "MemoryInUse")),
  );

export interface Draining {
  pods(): Iterable<ManagedPod>;
  /** Whether every pod has been listed and no write is under way. */
  isQuiet(): boolean;
}

/** Waits for the drain. Says whether every pod's spec is at its post-startup size. */
export async function drained({ pods, isQuiet }: Draining, log: Logger, signal: AbortSignal): Promise<boolean> {
  while (!signal.aborted && !(isQuiet() && [...pods()].every(isSettled))) await sleep(100, signal);
  const left = [...pods()].filter((pod) => !pod.over);
  for (const pod of left) {
    const reasons = pod.status?.containers.map(({ reason }) => reason);
    log.warn(
      { pod: `${pod.namespace}/${pod.name}`, reasons },
      isLowered(pod) ? "resized, but not confirmed by its node" : "still boosted",
    );
  }
  return isQuiet() && left.every(isLowered);
}
