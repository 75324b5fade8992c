import { LONGEST_TIMER_MS, sleep } from "../../shared/runtime/sleep.ts";

/** The updater's only source of time, so that tests can supply their own. Times are in milliseconds. */
export interface Clock {
  /** Since the epoch. */
  now(): number;
  /** For measuring how long something takes. It never jumps, as the time of day may. */
  monotonic(): number;
  /** Calls back after a delay, of 24 days at most. Returns a function that cancels the call. */
  after(ms: number, callback: () => void): () => void;
  /** Waits, or returns early once the signal aborts. */
  sleep(ms: number, signal?: AbortSignal): Promise<void>;
}

export const systemClock: Clock = {
  now: () => Date.now(),
  monotonic: () => performance.now(),
  after(ms, callback) {
    const timer = setTimeout(callback, Math.min(ms, LONGEST_TIMER_MS));
    return () => clearTimeout(timer);
  },
  sleep,
};
