import { setTimeout } from "node:timers/promises";

/** Node fires a longer timer at once. */
export const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** Waits, or returns early once the signal aborts. */
export async function sleep(ms: number, signal?: AbortSignal): Promise<void> {
  await setTimeout(Math.min(Math.max(ms, 0), LONGEST_TIMER_MS), undefined, { signal }).catch(() => undefined);
  if (ms > LONGEST_TIMER_MS && !signal?.aborted) await sleep(ms - LONGEST_TIMER_MS, signal);
}

export const sleepUntil = (time: number, signal?: AbortSignal): Promise<void> => sleep(time - Date.now(), signal);
