import type { V1Pod } from "@kubernetes/client-node";
import { STATUS_ANNOTATION } from "../../shared/names.ts";
import type { Reason } from "../../shared/reasons.ts";
import { ApiError } from "../../shared/runtime/api.ts";
import { causeOf, type Failing, failedAgain } from "../../shared/runtime/retry.ts";
import type { Status } from "../../shared/stored/status.ts";
import { STUCK_AFTER_MS } from "./decide/boost.ts";
import type { Refusal } from "./decide/inputs.ts";
import type { Report } from "./decide/report.ts";
import type { Resize, ResizeStep, Step } from "./decide/step.ts";
import type { ManagedPod } from "./observe/managed-pod.ts";

export type Write = ResizeStep | Report;

interface Failure extends Failing {
  /** Undefined for a write of status. */
  resize: Resize | undefined;
  /** It has gone on for as long as makes a pod stuck. */
  isLong: boolean;
}

const keyOf = (write: Write) => (write.kind === "resize" ? write.resize.key : write.kind);

/** A write that has not been tried again for this long is no longer wanted. */
const isOver = ({ retryAt }: Failure, now: number) => now > retryAt + STUCK_AFTER_MS;

/** A resize down that keeps failing is as good as refused. A raise is not, or an outage would cost a re-boost. */
const countsAsRefused = ({ resize, refusedSince, isLong }: Failure) =>
  !!resize && (refusedSince !== undefined || (isLong && resize.direction !== "up"));

/**
 * How the writes to one pod have gone. The work queue backs off a whole key, which is too coarse here: a refused size
 * is followed at once by a smaller one, and status must still be written while resizes fail. Losing this costs a retry.
 */
export class WriteHistory {
  #failures: Map<string, Failure> | undefined;
  /** A refusal is of one size. Any other failure holds back every write of its kind. */
  readonly notBefore = { resize: 0, report: 0 };
  /** The key of the last resize that was stored, and the status that the last report replaced. */
  readonly #last: { resize?: string | undefined; report?: string | undefined } = {};
  /** Since when a resize other than a raise has been the next step. */
  #resizeDueSince: number | undefined;
  #unwrittenStatus: Status | undefined;
  /** A quota has refused the last write, which was an allowed raise. */
  owesRecount = false;
  /** The reason of the last event that no status went with. */
  alerted: Reason | undefined;

  decided(step: Step, now: number): void {
    const lowers = step.kind === "resize" && step.resize.direction !== "up";
    this.#resizeDueSince = lowers ? (this.#resizeDueSince ?? now) : undefined;
    if (step.kind !== "resize") this.#unwrittenStatus = step.kind === "report" ? step.status : undefined;
  }

  /** The same resize twice, or two reports over the same status, mean that something has undone the first. */
  repeats(write: Write, { statusText = "" }: ManagedPod): boolean {
    return this.#last[write.kind] === (write.kind === "resize" ? write.resize.key : statusText);
  }

  /** `before` is the pod that the write was decided from. A write that changes nothing would be made for ever. */
  stored(write: Write, before: ManagedPod, { metadata }: V1Pod, now: number): void {
    const statusText = metadata?.annotations?.[STATUS_ANNOTATION];
    if (this.repeats(write, before) || metadata?.resourceVersion === before.resourceVersion) {
      const error = new ApiError(422, "something else keeps undoing the write");
      this.notBefore[write.kind] = this.#add(write, error, now, now).retryAt;
    } else this.#failures?.delete(keyOf(write));
    if (write.kind === "resize") this.#last.resize = write.resize.key;
    else this.#last.report = statusText === before.statusText ? undefined : (before.statusText ?? "");
    this.#resizeDueSince = undefined;
  }

  failed(write: Write, error: unknown, now: number): void {
    // Where writes hang, the time spent waiting for a worker counts too.
    const since = (causeOf(error) === "transient" && this.#resizeDueSince) || now;
    const failure = this.#add(write, error, since, now);
    if (!countsAsRefused(failure)) this.notBefore[write.kind] = failure.retryAt;
  }

  refusals(): Map<string, Refusal> {
    const refusals = new Map<string, Refusal>();
    for (const [key, failure] of this.#failures ?? []) {
      const { resize, since, retryAt, message, persistent, isLong } = failure;
      if (!resize || !countsAsRefused(failure)) continue;
      const { direction, names, resources } = resize;
      const maybeTransient = !persistent && (direction === "up" || !isLong);
      refusals.set(key, { direction, names, resources, since, retryAt, message, maybeTransient });
    }
    return refusals;
  }

  /** The message of a lasting failure that status cannot report: its own, or that of a raise that was not refused. */
  unreportedFailure(now: number, isReportDue: boolean): string | undefined {
    const isUnreported = ({ resize, persistent, isLong }: Failure) =>
      resize ? resize.direction === "up" && isLong && !persistent : isReportDue && (persistent || isLong);
    return [...(this.#failures?.values() ?? [])].find((each) => isUnreported(each) && !isOver(each, now))?.message;
  }

  /** Why the pod is stuck, whether or not its status could be written to say so. */
  stuckReason(pod: ManagedPod, now: number): Reason | undefined {
    if (!pod.plan) return "DamagedPlan";
    if (now - (this.#resizeDueSince ?? now) >= STUCK_AFTER_MS) return "ResizeRefused";
    const stuck = (this.#unwrittenStatus ?? pod.status)?.containers.find(({ phase }) => phase === "stuck");
    return stuck?.reason ?? (this.unreportedFailure(now, !!this.#unwrittenStatus) ? "WriteFails" : undefined);
  }

  #add(write: Write, error: unknown, since: number, now: number): Failure {
    this.#failures ??= new Map();
    const before = this.#failures.get(keyOf(write));
    const failing = failedAgain(before && !isOver(before, now) ? before : { since }, error, now);
    const failure: Failure = {
      ...failing,
      resize: write.kind === "resize" ? write.resize : undefined,
      isLong: now - failing.since >= STUCK_AFTER_MS,
    };
    this.#failures.set(keyOf(write), failure);
    return failure;
  }
}
