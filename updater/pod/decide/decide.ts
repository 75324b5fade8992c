import type { Facts, Refusal } from "../observe/facts.ts";
import type { ManagedPod } from "../observe/managed-pod.ts";
import { dueResizes } from "./due-resizes.ts";
import { type PodEvent, reasonEvent } from "./event.ts";
import { type Loan, loanOf } from "./loan-of-pod.ts";
import type { Refused } from "./phase.ts";
import { recordFirst } from "./record-first.ts";
import { earliestLowering } from "./recount.ts";
import { type Report, reportOn, reportSkipped, type Wait } from "./report.ts";
import type { Resize } from "./resize.ts";
import { dueAt, earliest, hasPassed, isWarmingUp, type Situation } from "./situation.ts";
import { situationsOf } from "./transitions.ts";

export interface ResizeStep {
  kind: "resize";
  resize: Resize;
  dueAt: number | undefined;
}

/** Times are in milliseconds. `until` is when to reconcile again even if the pod has not changed. */
export type Step = ResizeStep | Report | { kind: "alert"; event: PodEvent } | Wait;

export interface Decision {
  step: Step;
  /** What the pod has borrowed and would borrow. Undefined once its boosts are over. */
  loan: Loan | undefined;
  /** A raise is due, though it may have to wait for another write or for its retry. */
  isRaiseDue: boolean;
  /** A container is holding with `hold: auto`. */
  needsUsage: boolean;
}

/** Returns the next step for a pod, from its state alone: a resize if one is due, else a report if there is news. */
export const decide = (pod: ManagedPod, now: number, facts: Facts = {}): Step => decideWithLoan(pod, now, facts).step;

export function decideWithLoan(pod: ManagedPod, now: number, facts: Facts): Decision {
  const situations = pod.over ? [] : situationsOf(pod, facts, now);
  const resizes = dueResizes(pod, situations, facts);
  return {
    step: nextStep(pod, situations, resizes, now, facts),
    loan: loanOf(pod, situations),
    isRaiseDue: resizes.some(({ direction }) => direction === "up"),
    needsUsage: situations.some(isWarmingUp),
  };
}

/** A raise that the API server is certain to refuse is not sent. */
const ABOVE_POD_LEVEL: Refusal = { since: 0, retryAt: undefined, message: "it would not fit in spec.resources" };

const isToBeTried = (refusal: Refusal | undefined, now: number): boolean => !refusal || hasPassed(refusal.retryAt, now);

function nextStep(pod: ManagedPod, situations: Situation[], resizes: Resize[], now: number, facts: Facts): Step {
  if (pod.over) return { kind: "wait", until: undefined };
  if (pod.plan?.containers.length === 0) return reportSkipped(pod, now);
  // Status is left as it is, since a later release may be able to read the plan.
  if (pod.containers.length === 0) return { kind: "alert", event: reasonEvent("DamagedPlan") };

  const refusalOf = (resize: Resize) => (resize.exceedsPodLevel ? ABOVE_POD_LEVEL : facts.refusals?.get(resize.key));
  const moves = (resize: Resize, { container }: Situation) => resize.names.includes(container.name);

  const resize = resizes.find((each) => isToBeTried(refusalOf(each), now));
  const record = recordFirst(pod, situations, facts, !!resize);
  if (record) return record;
  if (resize) {
    // A yield's room is taken at once. If the kubelet reported the raise only after that, it would fail the pod that took it.
    const awaitsReport = resize.direction === "yield" || (resize.direction !== "up" && facts.hasQuota);
    const notBefore = awaitsReport ? earliestLowering(pod, situations, facts) : undefined;
    if (notBefore && now < notBefore) return { kind: "wait", until: notBefore };
    const first = situations.find((each) => moves(resize, each));
    return { kind: "resize", resize, dueAt: first && dueAt(first) };
  }

  // Every resize that is due has been refused.
  const retryAt = earliest(resizes.map((each) => refusalOf(each)?.retryAt));
  if (resizes.some((each) => refusalOf(each)?.maybeTransient)) return { kind: "wait", until: retryAt };

  // A recommended CPU size gives way to the plan's own.
  const lowersCpu = ({ direction, resources }: Resize) => direction === "down" && resources.includes("cpu");
  if (facts.vpas && resizes.some(lowersCpu)) return decide(pod, now, { ...facts, vpas: undefined });

  const refusedOf = (situation: Situation): Refused => {
    const last = resizes.findLast((each) => moves(each, situation));
    const refusal = last && refusalOf(last);
    return refusal && { ...refusal, direction: last.direction };
  };
  const step = reportOn(pod, situations, refusedOf, now);
  return { ...step, until: earliest([step.until, retryAt]) };
}
