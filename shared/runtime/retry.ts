// The one policy for every call that fails: when to try again, and when a refusal counts as persistent.
import { messageOf } from "../text.ts";
import { ApiError, codeOf } from "./api-error.ts";
import { sleep } from "./sleep.ts";

export type Cause = "conflict" | "refused" | "transient";

const REFUSALS = [400, 403, 404, 405, 413, 415, 422];

export function causeOf(error: unknown): Cause {
  const code = codeOf(error);
  // A failed guard and a failed validation are both 422, but only validation says what is wrong.
  const isFailedGuard = code === 422 && /^(the server rejected our request|testing value)/.test(messageOf(error));
  if (code === 409 || isFailedGuard) return "conflict";
  return REFUSALS.includes(code) ? "refused" : "transient";
}

/** A call that has failed once or more in a row. Times are in milliseconds. */
export interface Failing {
  count: number;
  since: number;
  /** Since when every failure has been a refusal. */
  refusedSince: number | undefined;
  /** The refusal has lasted. An API server that is starting refuses everything for some seconds. */
  persistent: boolean;
  retryAt: number;
  message: string;
}

const FIRST_WAIT_MS = 100;
const LONGEST_TRANSIENT_WAIT_MS = 5000;
const LONGEST_WAIT_MS = 300_000;
const PERSISTENT_AFTER_MS = 10_000;

/** Waits double up to 5 s. After that only a refusal's grow, to a tenth of the time that it has lasted. */
function waitAfter({ count, since, refusedSince }: Pick<Failing, "count" | "since" | "refusedSince">, now: number) {
  const short = Math.min(Math.max(FIRST_WAIT_MS * 2 ** (count - 1), (now - since) / 10), LONGEST_TRANSIENT_WAIT_MS);
  const long = (now - (refusedSince ?? now)) / 10;
  // Calls that failed together are not to be retried together.
  return Math.min(Math.max(short, long), LONGEST_WAIT_MS) * (0.5 + Math.random() / 2);
}

/** Adds a failure to those before it. */
export function failedAgain(before: Partial<Failing> | undefined, error: unknown, now = Date.now()): Failing {
  const count = (before?.count ?? 0) + 1;
  const since = before?.since ?? now;
  const refusedSince = causeOf(error) === "refused" ? (before?.refusedSince ?? now) : undefined;
  const asked = error instanceof ApiError ? Math.min(error.retryAfterMs, LONGEST_WAIT_MS) : 0;
  return {
    count,
    since,
    refusedSince,
    persistent: refusedSince !== undefined && now - refusedSince >= PERSISTENT_AFTER_MS,
    retryAt: now + Math.max(waitAfter({ count, since, refusedSince }, now), asked),
    message: messageOf(error),
  };
}

export interface Retrying {
  /** Whether to go on after this failure. */
  mayRetry(error: unknown, failing: Failing): boolean;
  signal?: AbortSignal | undefined;
  /** By default the system's. */
  clock?: { now(): number; sleep(ms: number, signal?: AbortSignal): Promise<void> };
}

/** Repeats a call until it succeeds. Throws its last error once that is not to be retried, or the signal has aborted. */
export async function retrying<T>(call: () => Promise<T>, options: Retrying): Promise<T> {
  const { mayRetry, signal, clock = { now: Date.now, sleep } } = options;
  for (let failing: Failing | undefined; ; ) {
    try {
      return await call();
    } catch (error) {
      failing = failedAgain(failing, error, clock.now());
      if (signal?.aborted || !mayRetry(error, failing)) throw error;
      await clock.sleep(failing.retryAt - clock.now(), signal);
      if (signal?.aborted) throw error;
    }
  }
}
