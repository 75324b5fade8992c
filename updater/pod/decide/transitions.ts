// Which state is each container in? Status holds the last one that was written, and the transitions lead on from there.
import { RESOURCES } from "../../../shared/kube/size.ts";
import type { Reason } from "../../../shared/reasons.ts";
import { isPodLevel, waitsOutInit } from "../observe/container.ts";
import type { Facts } from "../observe/facts.ts";
import { isConfirmed, lacksRoomOnNode, refusesMemoryLimit } from "../observe/kubelet.ts";
import type { ManagedPod } from "../observe/managed-pod.ts";
import { mayBeBrokenByRaise } from "../observe/restarts.ts";
import { isDown } from "../observe/sizes.ts";
import { untilMetAt } from "../observe/until.ts";
import { carried, isOpen, isOver, type Run, readBoost, runOf, type Start, startOf } from "./boost.ts";
import { ENDINGS } from "./endings.ts";
import { nodeHasNoRoom, requestWasGivenBack, requestWasRaisedAgain, restored, yielded } from "./loan.ts";
import {
  hasRestarted,
  oomKilledWhileStarting,
  raisedWithoutStatus,
  restartedAfterItWasDue,
  restartedAfterLowering,
  restartedAfterTheEnd,
  restartedDuringHold,
} from "./restarts.ts";
import {
  hasPassed,
  heldUntil,
  isAllDown,
  isWarmingUp,
  restoresResize,
  type Situation,
  type Transition,
  withBoost,
} from "./situation.ts";
import { peakOf, type WarmUpEnd } from "./warm-up.ts";

/** The time of a pod's init containers counts as part of its first start. */
function runOfInit({ boost, container }: Situation): Run | undefined {
  const { initRun, runningSince = Number.POSITIVE_INFINITY } = container;
  return boost.instance === 0 && !boost.cause && initRun && initRun.at <= runningSince ? initRun : undefined;
}

function timedRunOfInit(situation: Situation): Run | undefined {
  const { container } = situation;
  const run = runOfInit(situation);
  if (!run || !waitsOutInit(container)) return run;
  const at = container.initRun?.endedAt;
  return at === undefined ? undefined : { at, crashed: false };
}

function ownRun({ boost, container: { exit, runningSince, state } }: Situation): Run | undefined {
  const crashedRanAt = exit && exit.instance >= boost.instance ? exit.ranAt : undefined;
  // `spec.resources` is down with any one of its containers, though others may run.
  const at = crashedRanAt ?? (state === "down" ? undefined : runningSince);
  return at === undefined ? undefined : { at, crashed: crashedRanAt !== undefined };
}

const ran: Transition = (situation) => {
  const { boost } = situation;
  const run = isOpen(boost) && !runOf(boost) && (timedRunOfInit(situation) ?? ownRun(situation));
  if (!run) return undefined;
  return boost.state === "Holding" ? { ...boost, run } : { ...boost, state: "Starting", run };
};

/** A container that starts only after its boost has ended still has a start, and its memory waits for that. */
const metUntil: Transition = (situation) => {
  const { pod, container, boost, now } = situation;
  if (boost.state === "Restarting" || startOf(boost)) return undefined;
  const at = untilMetAt(pod, container, now);
  if (at === undefined) return undefined;
  const { runningSince, restartCount: instance } = container;
  const since = (instance === 0 && runOfInit(situation)?.at) || runningSince;
  const start = { at, runningSince, seconds: since && Math.max(0, Math.round((at - since) / 100) / 10) };
  if (isOver(boost)) return { ...boost, instance, start };
  return { ...boost, state: "Holding", instance, run: runOf(boost), start };
};

const raiseKeepsItFromStarting: Transition = ({ boost, container, facts }) =>
  isOpen(boost) && boost.cause && boost.gaveBack !== "StartError" && mayBeBrokenByRaise(container, facts)
    ? { ...boost, gaveBack: "StartError" }
    : undefined;

/** The node keeps a finished init container's request reserved, until a running container of the pod is resized. */
function waitsForRegularContainer(situation: Situation): boolean {
  const { container, precedes } = situation;
  const areAllOpen = precedes.length > 0 && precedes.every(({ boost }) => isOpen(boost) && !boost.cause);
  return container.state === "finished" && areAllOpen && !isAllDown(situation);
}

/** Only the latest samples are kept, so status has to keep the peak. */
const reachedNewPeak: Transition = (situation) => {
  const { boost } = situation;
  if (boost.state !== "Holding" || !isWarmingUp(situation)) return undefined;
  const peakMillicores = peakOf(situation, boost.start);
  if (peakMillicores === boost.start.warmUp?.peakMillicores) return undefined;
  return { ...boost, start: { ...boost.start, warmUp: { peakMillicores } } };
};

function withWarmUpEnd(start: Start | undefined, found: Reason | WarmUpEnd): Start | undefined {
  if (!start || typeof found === "string") return start;
  return { ...start, warmUp: { ...start.warmUp, seconds: found.seconds, outcome: found.message } };
}

const ended: Transition = (situation) => {
  const { boost, container, covers, now } = situation;
  // `spec.resources` stays boosted while one of its containers is.
  if (!isOpen(boost) || covers.some((each) => isOpen(each.boost))) return undefined;
  if (waitsForRegularContainer(situation)) return undefined;
  for (const ending of ENDINGS) {
    const found = ending({ ...situation, boost });
    if (!found) continue;
    const by = typeof found === "string" ? found : found.reason;
    const [run, start, end] = [runOf(boost), withWarmUpEnd(startOf(boost), found), { at: now, by, stored: false }];
    return { ...carried(boost), state: "Ended", instance: container.restartCount, run, start, end };
  }
  return undefined;
};

/** Less CPU only slows a container that is still starting. Less memory would kill it. */
const needsNoMoreMemory: Transition = (situation) => {
  const { boost, container, sizes, facts, now } = situation;
  if (boost.state !== "Ended") return undefined;
  const hasHeld = boost.end.by === "EndedByPause" ? !!boost.start : hasPassed(heldUntil(situation), now);
  const startupIsOver = hasHeld || container.state === "finished" || facts.drain;
  const hasNone = isDown(sizes.memory) && !(boost.toRaise && boost.end.stored);
  return startupIsOver || hasNone ? { ...boost, state: "Lowering" } : undefined;
};

const kubeletConfirmed: Transition = (situation) => {
  const { boost } = situation;
  if (boost.state !== "Lowering" || !isAllDown(situation) || lacksRoomOnNode(situation)) return undefined;
  return RESOURCES.every((resource) => isConfirmed(situation, resource)) ? { ...boost, state: "Unboosted" } : undefined;
};

/** A size that is above the post-startup one again, or a limit that the kubelet turns out to have refused. */
const isNotDownAfterAll: Transition = (situation) => {
  const { boost, sizes, facts } = situation;
  if (boost.state !== "Unboosted") return undefined;
  const mustAllComeDown = facts.drain || hasRestarted({ ...situation, boost });
  const isUp = RESOURCES.some(
    (resource) =>
      !isDown(sizes[resource]) &&
      (sizes[resource].raisedByUs ||
        sizes[resource].carriesBoost ||
        restoresResize(situation, resource) ||
        mustAllComeDown),
  );
  return isUp || refusesMemoryLimit(situation) ? { ...boost, state: "Ended" } : undefined;
};

/** The first that applies is taken, again and again until none does. */
const TRANSITIONS: Transition[] = [
  restartedAfterTheEnd,
  raisedWithoutStatus,
  oomKilledWhileStarting,
  ran,
  restartedAfterItWasDue,
  restartedDuringHold,
  metUntil,
  yielded,
  restored,
  requestWasGivenBack,
  requestWasRaisedAgain,
  raiseKeepsItFromStarting,
  reachedNewPeak,
  ended,
  restartedAfterLowering,
  nodeHasNoRoom,
  needsNoMoreMemory,
  kubeletConfirmed,
  isNotDownAfterAll,
];

/** No history needs nearly this many. A status that someone has edited must not keep us going in a circle. */
const MOST_TRANSITIONS = 32;

function advance(situation: Situation, taken = 0): Situation {
  if (taken > MOST_TRANSITIONS)
    throw new Error(`the boost of ${situation.container.name} never reaches a stable state`);
  for (const transition of TRANSITIONS) {
    const next = transition(situation);
    if (next) return advance(withBoost(situation, next), taken + 1);
  }
  return situation;
}

export function situationsOf(pod: ManagedPod, facts: Facts, now: number): Situation[] {
  const situations: Situation[] = [];
  for (const container of pod.containers) {
    const covers = isPodLevel(container) ? [...situations] : [];
    const precedes = situations.filter(
      (each) => container.plan.init && each.container.isRegular && each.sizes.cpu.planned,
    );
    situations.push(advance(withBoost({ pod, container, facts, now, covers, precedes }, readBoost(container.stored))));
  }
  return situations;
}
