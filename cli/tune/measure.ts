import type { V1Pod } from "@kubernetes/client-node";
import { codeOf, collection, orMissing } from "../../shared/runtime/api.ts";
import { sleep } from "../../shared/runtime/sleep.ts";
import { messageOf } from "../../shared/text.ts";
import { createOwner, type Run, removeCopies, removeOwner } from "./clean-up.ts";
import { activityOf, type Outcome, outcomeOf, statusOf, waitedMs } from "./outcome.ts";

export interface Bench extends Run {
  container: string;
  signal: AbortSignal;
}

type Progress = (text: string) => void;

const POLL_MS = 100;

/** Polls a copy until it has an outcome. */
async function timeStart(
  { api, container, timeout, signal }: Bench,
  url: string,
  progress: Progress,
): Promise<Outcome> {
  const createdAt = performance.now();
  let runningAt: number | undefined;
  while (!signal.aborted) {
    const pod = await orMissing(api.send<V1Pod>("GET", url));
    const now = performance.now();
    if (statusOf({ pod, container })?.state?.running) runningAt ??= now;
    const observation = { pod, container, createdAt, runningAt, now, timeoutSeconds: timeout };
    const outcome = outcomeOf(observation);
    if (outcome) return outcome;
    progress(`${activityOf(observation)}, ${Math.floor(waitedMs(observation) / 1000)} s`);
    await sleep(POLL_MS, signal);
  }
  return { problem: "was interrupted" };
}

/** Whether a ResourceQuota or a LimitRange rejected this size. Another size may still be accepted. */
const refusesSize = (error: unknown): boolean =>
  codeOf(error) === 403 && /quota|usage per|ratio/.test(messageOf(error));

/** Creates a copy, times its start, and removes it. */
export async function measure(bench: Bench, copy: V1Pod, progress: Progress): Promise<Outcome> {
  const pods = collection("/api/v1", "pods", bench.namespace);
  const owner = await createOwner(bench, copy);
  try {
    const body = { ...copy, metadata: { ...copy.metadata, ownerReferences: owner && [owner] } };
    const { metadata } = await bench.api.send<V1Pod>("POST", pods, { body });
    return await timeStart(bench, `${pods}/${metadata?.name}`, progress);
  } catch (error) {
    if (refusesSize(error)) return { problem: `does not fit: ${messageOf(error)}` };
    throw error;
  } finally {
    if (owner) await removeOwner(bench, owner);
    await removeCopies(bench);
  }
}
