/**
 * Why and when a boost ends. To add an ending, add a function to `ENDINGS`, and its reason to shared/reasons.ts.
 *
 * An ending returns the time at which it applies: a deadline that may lie ahead, or `now` for something that is so
 * already. It returns undefined if it has no time to give.
 */

import { isRule, sourcesOfAmounts } from "../../../shared/boost/auto.ts";
import { FIELDS, RESOURCES, sizeOf } from "../../../shared/kube/size.ts";
import { AUTO_HOLD } from "../../../shared/policy/defaults.ts";
import { enabledByNamespace, hasOptedIn, hasOptedOut, isNamespaceSource } from "../../../shared/policy/namespace.ts";
import { isOnlyForHpa } from "../../../shared/stored/plan.ts";
import { isPodLevel } from "../observe/container.ts";
import { presentInstance } from "../observe/instance.ts";
import { lacksRoomOnNode, pendingResizeOf, runsAsCreated } from "../observe/kubelet.ts";
import {
  byOurClock,
  type ContainerState,
  type Ending,
  type FoundEnding,
  isOpen,
  type Open,
  STUCK_AFTER_MS,
} from "./boost.ts";
import { endOfFollowing, isScaledByHpa } from "./hpa.ts";
import { isBoostedByPlan, postStartupOf } from "./sizes.ts";
import { endOfWarmUp, endOfWarmUpAtTimeout, isWarmingUp } from "./warm-up.ts";

type FindEnding = (state: ContainerState<Open>) => Ending | undefined;

const containerFinished: FindEnding = ({ container, now }) =>
  container.state === "finished" ? { reason: "ContainerFinished", at: now } : undefined;

const holdPassed: FindEnding = (state) => {
  const { boost, container } = state;
  if (boost.state !== "Holding") return undefined;
  const hold = isOnlyForHpa(container.plan) && !isScaledByHpa(state) ? 0 : container.plan.hold;
  if (hold > 0 && isWarmingUp(state)) return endOfWarmUp(state, boost.start);
  const at = hold > 0 ? byOurClock(boost, boost.start.at) + hold * 1000 : boost.start.at;
  return { reason: "StartupComplete", at };
};

/** The timeout counts from the first run with this boost, across crashes. Time spent Pending does not count. */
const timedOut: FindEnding = (state) => {
  const { run, start } = state.boost;
  const { timeout, hold } = state.container.plan;
  // With no hold, a start that is noticed only after the timeout is still a start.
  if (start && hold === 0) return undefined;
  const at = run && timeout !== null ? byOurClock(state.boost, run.at) + timeout * 1000 : undefined;
  // `timeout: never` is for a slow start. A warm-up that never settles must still end.
  if (start && isWarmingUp(state))
    return endOfWarmUpAtTimeout(state, start, at ?? byOurClock(state.boost, start.at) + AUTO_HOLD.timeout * 1000);
  return at === undefined ? undefined : { reason: "Timeout", at };
};

const drained: FindEnding = ({ inputs, now }) => (inputs.drain ? { reason: "Drained", at: now } : undefined);

const endedByPause: FindEnding = ({ inputs, now }) =>
  inputs.pause === "now" ? { reason: "EndedByPause", at: now } : undefined;

/** Someone else has replaced every boosted value with one that is to stay, so nothing is left to take back. */
const resizedByAnother: FindEnding = (state) => {
  const { boost, container, now } = state;
  const isLeft = RESOURCES.some((resource) =>
    FIELDS.some((field) =>
      boost.setByOthers?.includes(`${field}.${resource}`)
        ? sizeOf(container.spec, resource)[field] !== postStartupOf(state, resource)[field]
        : isBoostedByPlan(container.plan, resource, field),
    ),
  );
  return boost.setByOthers && !isLeft ? { reason: "ForeignResize", at: now } : undefined;
};

/** A container that has started as it was written loses nothing on a node that cannot resize it, and must not get stuck there. */
const raiseNotApplied: FindEnding = (state) => {
  const { pod, container, inputs, now } = state;
  if (!container.plan.raisedWhenRunning || !runsAsCreated(container) || lacksRoomOnNode(state)) return undefined;
  const at = pendingResizeOf(pod)?.isInfeasible ? now : (pod.resizedAt ?? inputs.seenAt ?? now) + STUCK_AFTER_MS;
  return { reason: "RaiseNotApplied", at };
};

const pinFailed: FindEnding = ({ container, now }) =>
  container.failedForPin ? { reason: "PinFailed", at: now } : undefined;

/** It comes before any other ending, as this instance has had no boost to end. */
const wasAlreadyWarm: FindEnding = ({ container: { plan, runningSince } }) =>
  plan.warmInstance && Date.parse(plan.warmInstance) === runningSince ? { reason: "AlreadyWarm", at: 0 } : undefined;

/** The webhook may have seen a namespace's new label a moment before we do. */
const LABEL_LAG_MS = 5000;

/** A namespace's label switches off only what it, or a rule, has switched on. A pod's own settings stand. */
const switchedOff: FindEnding = ({ pod, container: { name, plan, enabled }, inputs, now }) => {
  const { namespace, knowsNamespaces } = inputs;
  if (enabled === false) return { reason: "SwitchedOff", at: now };
  if (!knowsNamespaces) return undefined;
  const sources = sourcesOfAmounts(plan.sources);
  const areAll = (test: (source: string) => boolean) => sources.length > 0 && sources.every(test);
  const isOff = hasOptedIn(namespace)
    ? (enabled ?? enabledByNamespace(namespace, name)) === false
    : areAll(hasOptedOut(namespace) ? isRule : isNamespaceSource);
  return isOff ? { reason: "SwitchedOff", at: Math.max(now, pod.createdAt + LABEL_LAG_MS) } : undefined;
};

/** The earliest wins. Of two with the same time, the first in this list does. */
const ENDINGS: FindEnding[] = [
  containerFinished,
  wasAlreadyWarm,
  holdPassed,
  endOfFollowing,
  timedOut,
  drained,
  endedByPause,
  switchedOff,
  resizedByAnother,
  raiseNotApplied,
  pinFailed,
];

/** Whether the boost has to stay open, whatever the endings say, until that of another container has ended. */
function waitsForOtherContainers({ container, earlier }: ContainerState): boolean {
  if (isPodLevel(container)) return earlier.some(({ boost }) => isOpen(boost));
  if (!container.plan.init || container.state !== "finished") return false;
  // The node keeps a finished init container's request reserved, until a running container of the pod is resized.
  const boostsCpu = ({ plan }: ContainerState["container"]) =>
    FIELDS.some((field) => isBoostedByPlan(plan, "cpu", field));
  const regular = earlier.filter((each) => each.container.isRegular && boostsCpu(each.container));
  return boostsCpu(container) && regular.length > 0 && regular.every(({ boost }) => isOpen(boost) && !boost.cause);
}

/** The ending that comes first. If its time lies ahead, the pod is reconciled again then. */
export function firstEnding(state: ContainerState<Open>): FoundEnding | undefined {
  if (waitsForOtherContainers(state)) return undefined;
  return earliestEnding(state);
}

/** A plain boost ends in one of these ways, and is spared the write of status that comes before any other's resize. */
const PLAIN_ENDINGS = [containerFinished, holdPassed, timedOut];

function earliestEnding(state: ContainerState<Open>): FoundEnding | undefined {
  const found = ENDINGS.flatMap((find) => {
    const ending = find(state);
    return ending ? { ...ending, showsOnPod: PLAIN_ENDINGS.includes(find) && !ending.warmUp } : [];
  });
  return found.sort((a, b) => a.at - b.at)[0];
}

/** No boost begins, and none gets more memory, while an ending would or may apply to a new one for the next instance. */
export function endingAppliesToNewBoost(state: ContainerState): boolean {
  if (state.inputs.awaitsNode) return true;
  const instance = presentInstance(state.container);
  const container = { ...state.container, restartCount: instance };
  const ending = earliestEnding({ ...state, container, boost: { state: "Waiting", instance } });
  return !!ending && ending.at <= state.now;
}
