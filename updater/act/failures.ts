import { ApiError } from "../../shared/runtime/api.ts";
import { type Failing, failedAgain } from "../../shared/runtime/retry.ts";
import { STUCK_AFTER_MS } from "../pod/decide/phase.ts";
import type { Report } from "../pod/decide/report.ts";
import type { Resize } from "../pod/decide/resize.ts";
import { earliest } from "../pod/decide/situation.ts";
import type { Refusal } from "../pod/observe/facts.ts";

export type Write = { kind: "resize"; resize: Resize } | Report;

interface Failure extends Failing {
  write: "report" | Resize["direction"];
  /** It has gone on for as long as makes a pod stuck. */
  lasts: boolean;
}

const keyOf = (write: Write) => (write.kind === "resize" ? write.resize.key : write.kind);

/** One that has not been tried again for this long was no longer wanted. */
const isOver = ({ retryAt }: Failure, now: number) => now > retryAt + STUCK_AFTER_MS;

/** A resize down that keeps failing is as good as refused. A raise is not, or an outage would cost a re-boost. */
const countsAsRefused = ({ write, refusedSince, lasts }: Failure) =>
  write !== "report" && (refusedSince !== undefined || (lasts && write !== "up"));

/** One pod's writes that have failed, or have been undone, and have not been stored for good since. */
export class Failures {
  readonly #byKey = new Map<string, Failure>();
  /** A refusal is of one size. Any other fault holds back every write of its kind. */
  readonly #notBefore = { resize: 0, report: 0 };

  /** `dueSince` is when the write began to wait for its turn. */
  failed(write: Write, error: unknown, dueSince: number, now: number): void {
    const failure = this.#add(write, error, dueSince, now);
    if (!countsAsRefused(failure)) this.#notBefore[write.kind] = failure.retryAt;
  }

  /** The write was stored, but had to be made because the last one like it had been undone. */
  repeated(write: Write, now: number): void {
    const error = new ApiError(422, "something else keeps undoing the write");
    this.#notBefore[write.kind] = this.#add(write, error, now, now).retryAt;
  }

  stored(write: Write): void {
    this.#byKey.delete(keyOf(write));
  }

  #add(write: Write, error: unknown, dueSince: number, now: number): Failure {
    const before = this.#byKey.get(keyOf(write));
    const failing = failedAgain(before && !isOver(before, now) ? before : { since: dueSince }, error, now);
    const failure: Failure = {
      ...failing,
      write: write.kind === "resize" ? write.resize.direction : write.kind,
      lasts: now - failing.since >= STUCK_AFTER_MS,
    };
    this.#byKey.set(keyOf(write), failure);
    return failure;
  }

  notBefore(kind: Write["kind"]): number {
    return this.#notBefore[kind];
  }

  /** When a raise that has failed and is not given up, or one that another resize's failure holds back, may be tried. */
  nextRaiseAt(now: number): number | undefined {
    const raises = [...this.#byKey.values()].filter(({ write, believed }) => write === "up" && !believed);
    return earliest([this.#notBefore.resize, ...raises.map(({ retryAt }) => retryAt)].filter((time) => time > now));
  }

  refusals(): Map<string, Refusal> {
    const refused = [...this.#byKey].filter(([, failure]) => countsAsRefused(failure));
    return new Map(
      refused.map(([key, { write, since, retryAt, message, believed, lasts }]) => [
        key,
        { since, retryAt, message, doubted: !believed && (write === "up" || !lasts) },
      ]),
    );
  }

  /** The message of a lasting failure that status cannot tell of: its own, or that of a raise that was not refused. */
  untold(now: number, isReportDue: boolean): string | undefined {
    const isUntold = ({ write, believed, lasts }: Failure) =>
      write === "report" ? isReportDue && (believed || lasts) : write === "up" && lasts && !believed;
    return [...this.#byKey.values()].find((failure) => isUntold(failure) && !isOver(failure, now))?.message;
  }
}
