/**
 * Step 1: which state is each container's boost in? The transitions lead on from the last state that was decided. They
 * read the container, the kubelet's answers, the inputs and the clock. They never ask what we have resized.
 */
import { min } from "../../../shared/kube/quantity.ts";
import { FIELDS, RESOURCES, type Resource, sameSize, sizeOf, smaller } from "../../../shared/kube/size.ts";
import { SINCE } from "../../../shared/kube/version.ts";
import { boosts, templateOf } from "../../../shared/stored/plan.ts";
import { waitsOutInit } from "../observe/container.ts";
import { presentInstance } from "../observe/instance.ts";
import {
  isAboveItsSpec,
  lacksRoomOnNode,
  pendingResizeOf,
  refusesMemoryLimit,
  resizeErrorOf,
} from "../observe/kubelet.ts";
import type { ManagedPod } from "../observe/managed-pod.ts";
import { firstInstanceHadStarted, untilMetAt } from "../observe/until.ts";
import {
  type Boost,
  byOurClock,
  type ContainerState,
  type FoundEnding,
  isOpen,
  type Open,
  type Run,
  readBoost,
  STUCK_AFTER_MS,
} from "./boost.ts";
import { endingAppliesToNewBoost, firstEnding } from "./endings.ts";
import { withHpa } from "./hpa.ts";
import { allowsRaise, demandsYield, type Inputs, lastingRefusal } from "./inputs.ts";
import { canRaiseNow, findsNoNode, hasYielded, isClosed } from "./loan.ts";
import { toStoredPostStartup, withOthersResize } from "./other-resizes.ts";
import { bumpedMemory, isPlanned, MOST_OOM_BUMPS, postStartupOf } from "./sizes.ts";
import { isWarmingUp, peakOf } from "./warm-up.ts";

/** Returns the next state, or undefined where the transition does not apply. */
type Transition = (state: ContainerState) => Boost | undefined;

// From the first run to the end

/** The time of a pod's init containers counts as part of its first start. */
function runOfInit({ boost, container }: ContainerState): Run | undefined {
  const { initRun, runningSince = Number.POSITIVE_INFINITY } = container;
  return boost.instance === 0 && !boost.cause && initRun && initRun.at <= runningSince ? initRun : undefined;
}

function timedRunOfInit(state: ContainerState): Run | undefined {
  const { container } = state;
  const run = runOfInit(state);
  if (!run || !waitsOutInit(container)) return run;
  const at = container.initRun?.endedAt;
  return at === undefined ? undefined : { at, crashed: false };
}

function ownRun({ boost, container: { exit, runningSince, state } }: ContainerState): Run | undefined {
  const crashedRanAt = exit && exit.instance >= boost.instance ? exit.ranAt : undefined;
  // `spec.resources` is down with any one of its containers, though others may run.
  const at = crashedRanAt ?? (state === "down" ? undefined : runningSince);
  return at === undefined ? undefined : { at, crashed: crashedRanAt !== undefined };
}

/** A kubelet may take some seconds to write a status, so a smaller lag says nothing of its clock. */
const LEAST_CLOCK_LAG_MS = 30_000;

const ran: Transition = (state) => {
  const { pod, boost } = state;
  if (!isOpen(boost) || boost.run) return undefined;
  const first = timedRunOfInit(state) ?? ownRun(state);
  // What ran before the pod had a plan has had none of the boost.
  const run = first && { ...first, at: Math.max(first.at, pod.takenOnAt ?? 0) };
  const clockLag = pod.clockLag >= LEAST_CLOCK_LAG_MS ? Math.round(pod.clockLag / 1000) : undefined;
  return (
    run && (boost.state === "Holding" ? { ...boost, run, clockLag } : { ...boost, state: "Starting", run, clockLag })
  );
};

/** From here on the pod may forget when this boost first ran, so status has to keep that. */
const crashedWhileStarting: Transition = ({ boost, container: { exit } }) =>
  boost.state === "Starting" &&
  !boost.run.crashed &&
  exit &&
  exit.instance >= boost.instance &&
  exit.reason !== "Completed"
    ? { ...boost, run: { ...boost.run, crashed: true } }
    : undefined;

/** The first instance has started and exited, with no updater there to see it or to store it. */
const startedUnseen: Transition = ({ pod, container, boost }) => {
  const { exit } = container;
  if (boost.state !== "Starting" || boost.instance !== 0 || boost.cause || !exit?.at) return undefined;
  if (!firstInstanceHadStarted(pod, container)) return undefined;
  return { ...boost, state: "Holding", start: { at: exit.at, runningSince: exit.ranAt, seconds: undefined } };
};

/** A container that starts only after its boost has ended still has a start, and its memory waits for that. */
const metUntil: Transition = (state) => {
  const { pod, container, boost, now } = state;
  const at = boost.start ? undefined : untilMetAt(pod, container, now);
  if (at === undefined) return undefined;
  const { runningSince, restartCount: instance } = container;
  const since = (instance === 0 && runOfInit(state)?.at) || runningSince;
  const isTimed = since !== undefined && since >= (pod.takenOnAt ?? 0);
  const start = { at, runningSince, seconds: isTimed ? Math.max(0, Math.round((at - since) / 100) / 10) : undefined };
  return isOpen(boost) ? { ...boost, state: "Holding", instance, start } : { ...boost, instance, start };
};

/** Only the latest samples are kept, so status has to keep the peak. */
const reachedNewPeak: Transition = (state) => {
  const { boost } = state;
  if (boost.state !== "Holding" || !isWarmingUp(state)) return undefined;
  const peakMillicores = peakOf(state, boost.start);
  if (peakMillicores === boost.start.warmUp?.peakMillicores) return undefined;
  return { ...boost, start: { ...boost.start, warmUp: { peakMillicores } } };
};

function endWith(state: ContainerState<Open>, ending: FoundEnding, endedAt: number, instance: number): Boost {
  const { boost } = state;
  const { start } = boost;
  return {
    ...boost,
    state: "Ended",
    instance,
    start: start && ending.warmUp ? { ...start, warmUp: { ...start.warmUp, ...ending.warmUp } } : start,
    end: { ...ending, endedAt },
    postStartup: toStoredPostStartup(state, (resource) => postStartupOf(state, resource)),
    setByOthers: undefined,
  };
}

const ended: Transition = (state) => {
  const { boost, container, now } = state;
  if (!isOpen(boost)) return undefined;
  const ending = firstEnding({ ...state, boost });
  return ending && ending.at <= now ? endWith({ ...state, boost }, ending, now, container.restartCount) : undefined;
};

/** When memory that has outlasted the end goes back too, if the container has started. */
export function memoryEndsAt({ boost, container, inputs }: ContainerState): number | undefined {
  const { start } = boost;
  if (!start) return undefined;
  const hasHeld = inputs.pause === "now" || !!start.warmUp?.outcome || container.plan.hold === 0;
  return hasHeld ? 0 : byOurClock(boost, start.at) + container.plan.hold * 1000;
}

/** Less CPU only slows a container that is still starting. Less memory would kill it. */
const needsNoMoreMemory: Transition = (state) => {
  const { boost, container, inputs, now } = state;
  if (boost.state !== "Ended") return undefined;
  const startupIsOver = now >= (memoryEndsAt(state) ?? Number.POSITIVE_INFINITY) || container.state === "finished";
  return startupIsOver || inputs.drain || !isPlanned(state, "memory") ? { ...boost, state: "Lowering" } : undefined;
};

// Restarts

/**
 * Whether the container has a later instance than the one that its boost refers to. The restart count alone cannot say,
 * because it begins again at 0 after a reboot that loses the logs: https://github.com/kubernetes/kubernetes/pull/99748
 */
function hasLaterInstance({ container, boost }: ContainerState): boolean {
  const { restartCount, state, runningSince = 0 } = container;
  if (restartCount > boost.instance) return true;
  const beganLater = runningSince > (boost.start?.runningSince ?? runningSince);
  return state === "running" && (restartCount < boost.instance || beganLater);
}

/** The boost was due to end before the restart. It ends at that time, so that the next instance gets one of its own. */
const endedBeforeRestart: Transition = (state) => {
  const { boost, container } = state;
  const isDown = container.state === "down";
  if (!isOpen(boost) || !(isDown || hasLaterInstance(state))) return undefined;
  const restartedAt = (isDown ? container.exit?.at : container.runningSince) ?? 0;
  const ending = firstEnding({ ...state, boost });
  if (!ending?.showsOnPod || ending.at > Math.min(byOurClock(boost, restartedAt), state.now)) return undefined;
  const instance = boost.start ? boost.instance : Math.max(boost.instance, container.restartCount - (isDown ? 0 : 1));
  return endWith({ ...state, boost }, ending, ending.at, instance);
};

/** The kubelet forgets its back-off once an instance has run for this long, so a crash after that is no crash loop. */
const NO_CRASH_LOOP_AFTER_MS = 600_000;

/** The next instance has to start, and hold, anew. In a crash loop it is still the same boost, so the timeout runs on. */
const restartedDuringHold: Transition = (state) => {
  const { boost, container } = state;
  if (boost.state !== "Holding" || !(container.state === "down" || hasLaterInstance(state))) return undefined;
  const next = { ...boost, instance: presentInstance(container), start: undefined, hpa: undefined };
  const ranFor = (container.exit?.at ?? 0) - (container.exit?.ranAt ?? 0);
  if (ranFor >= NO_CRASH_LOOP_AFTER_MS && mayReboost(state))
    return { ...next, state: "Waiting", run: undefined, cause: boost.cause ?? "Reboosted" };
  return boost.run
    ? { ...next, state: "Starting", run: { ...boost.run, crashed: true } }
    : { ...next, state: "Waiting" };
};

/** Whether a later restart could begin another boost. */
export const mayReboost = ({ pod, container }: ContainerState): boolean =>
  !pod.neverRaised && container.plan.reboost && container.mayRestart && container.state !== "finished";

/** A new boost, for the instance that runs or for the next one. It keeps only what outlives a boost. */
const restartedAfterTheEnd: Transition = (state) => {
  const { boost, container, inputs } = state;
  if (isOpen(boost)) return undefined;
  // A boost that has ended between two instances gives its CPU back until the next one runs.
  const exitedAfterTheEnd =
    container.state === "down" && (!!boost.start || (container.exit?.at ?? 0) > boost.end.endedAt);
  if (!exitedAfterTheEnd && !hasLaterInstance(state)) return undefined;
  if (inputs.pause || !mayReboost(state) || !canRaiseNow(state) || endingAppliesToNewBoost(state)) return undefined;
  const instance = presentInstance(container);
  const wasJustKilled = !!boost.oom && boost.oom.instance === container.exit?.instance;
  // The restart count may have begun again, and later OOM kills must still count as new.
  const oom = boost.oom && { ...boost.oom, instance: Math.min(boost.oom.instance, instance) };
  const { postStartup, correctedFrom } = boost;
  const cause = (wasJustKilled && boost.cause) || "Reboosted";
  return { state: "Waiting", instance, cause, oom, postStartup, correctedFrom };
};

/** The instance that was killed while it was starting, unless it has been counted or a later one has started. */
function uncountedOomKill({ boost, container: { exit, started } }: ContainerState): number | undefined {
  if (exit?.reason !== "OOMKilled" || started || exit.instance <= (boost.oom?.instance ?? -1)) return undefined;
  const hadStarted = exit.instance < boost.instance || (exit.instance === boost.instance && !!boost.start);
  return hadStarted ? undefined : exit.instance;
}

/** Whether one more kill gets the container more startup memory. */
function earnsBump(state: ContainerState, kills: number): boolean {
  const { pod, container, boost, inputs } = state;
  if (!container.plan.oomBump || pod.neverRaised || inputs.pause || kills > MOST_OOM_BUMPS) return false;
  if (!isOpen(boost) && (boost.start || endingAppliesToNewBoost(state))) return false;
  const [before, after] = [bumpedMemory(container.plan, kills - 1), bumpedMemory(container.plan, kills)];
  return FIELDS.some((field) => min(after[field], inputs.max?.memory ?? after[field]) > before[field]);
}

const oomKilledWhileStarting: Transition = (state) => {
  const { boost, container, inputs } = state;
  const instance = uncountedOomKill(state);
  if (instance === undefined || inputs.drain) return undefined;
  if (!container.plan.oomBump && !boosts(container.plan, "memory")) return undefined;
  const oom = { kills: (boost.oom?.kills ?? 0) + 1, instance };
  if (!earnsBump(state, oom.kills)) return { ...boost, oom, cause: "OomKilled" };
  if (!canRaiseNow(state)) return undefined;
  // The new size has not been refused yet, whatever became of the last one.
  const bumped = { oom, cause: "OomBump", loan: boost.loan?.state === "refused" ? undefined : boost.loan } as const;
  return isOpen(boost) ? { ...boost, ...bumped } : { ...boost, ...bumped, state: "Ended", memoryRetryAt: undefined };
};

/** If an older kubelet has been raised too late, the container cannot start until the raise is taken back. */
const raiseKeepsItFromStarting: Transition = ({ boost, container, inputs }) => {
  const isOlderKubelet = (inputs.node?.kubelet ?? 0) < SINCE.raiseWhileStopped;
  const cannotStart = isOlderKubelet && container.state === "down" && container.exit?.reason === "StartError";
  return cannotStart && boost.cause && boost.gaveBack !== "StartError"
    ? { ...boost, gaveBack: "StartError" }
    : undefined;
};

// Loans

const foundNoNode: Transition = (state) => {
  const { boost, container } = state;
  if (!isOpen(boost) || boost.gaveBack || !findsNoNode(state)) return undefined;
  const [created, template] = [container.plan.heldBack ?? container.plan.startup, templateOf(container.plan)];
  const askedForMore = RESOURCES.some((each) => sizeOf(created, each).requests > sizeOf(template, each).requests);
  return askedForMore ? { ...boost, gaveBack: "NoRoom" } : undefined;
};

const foundRoom: Transition = ({ pod, boost, inputs, now }) =>
  pod.node && isOpen(boost) && boost.gaveBack === "NoRoom" && !isClosed(boost) && allowsRaise(inputs.allowance, now)
    ? { ...boost, gaveBack: undefined }
    : undefined;

const yielded: Transition = (state) => {
  const { boost, container, inputs, now } = state;
  const to = inputs.allowance?.yieldsTo;
  if (!isOpen(boost) || !demandsYield(inputs.allowance, now) || (hasYielded(boost) && boost.loan?.to === to))
    return undefined;
  const [spec, post] = [sizeOf(container.spec, "cpu"), postStartupOf(state, "cpu")];
  if (!isPlanned(state, "cpu") || sameSize(smaller(spec, post), spec)) return undefined;
  const isFirst = !boost.loan || boost.loan.state === "yielded";
  return { ...boost, gaveBack: boost.gaveBack ?? "NoRoom", loan: { state: isFirst ? "yielded" : "final", to } };
};

/** A yield that has not helped expires, and the pod may borrow again. */
const yieldExpired: Transition = ({ boost, inputs: { allowance }, now }) =>
  isOpen(boost) && boost.loan?.state === "yielded" && allowance?.yieldsTo && now >= allowance.until
    ? { ...boost, loan: { state: "restored" } }
    : undefined;

/** The kubelet has deferred a raise because a neighbour came first, or the API server goes on refusing one. */
const raiseWasRefused: Transition = (state) => {
  const { boost, container, inputs, now } = state;
  if (!(isOpen(boost) || boost.state === "Ended") || isClosed(boost)) return undefined;
  const isRefused = lacksRoomOnNode(state) || !!lastingRefusal(inputs, container.name, "up", now);
  return isRefused ? { ...boost, gaveBack: boost.gaveBack ?? "NoRoom", loan: { state: "refused" } } : undefined;
};

// What stands in the way of an unboost

/** A VPA's recommendation that is refused gives way to the plan's size, and one that is deferred to the present size. */
const recommendationWasRefused: Transition = (state) => {
  const { boost, container, inputs, now } = state;
  if (isOpen(boost) || !container.plan.vpa || boost.correctedFrom) return undefined;
  const recommended = postStartupOf(state, "cpu");
  const isRefused = lastingRefusal(inputs, container.name, "down", now)?.resources.includes("cpu");
  const allowed = isRefused ? sizeOf(container.plan.postStartup, "cpu") : recommended;
  const cpu = lacksRoomOnNode(state) && container.actual ? smaller(allowed, sizeOf(container.actual, "cpu")) : allowed;
  const size = (resource: Resource) => (resource === "cpu" ? cpu : postStartupOf(state, resource));
  return sameSize(cpu, recommended) ? undefined : { ...boost, postStartup: toStoredPostStartup(state, size) };
};

const MEMORY_RETRY_MS = { least: 10_000, most: 300_000 };

/**
 * After a restart the kubelet finds no usage to compare with, unless the runtime lists the dead instance before the live
 * one. That order is chance, with containerd 1.6 as with 2.4, so at first tries follow closely.
 */
const WITHOUT_USAGE_MS = { least: 2000, lasts: 600_000 };

/** Each wait is as long as the limit has been blocked so far, so the tries grow rarer. */
const memoryLimitWasRefused: Transition = (state) => {
  const { pod, boost, now } = state;
  if (isOpen(boost) || boost.state === "Ended" || now < (boost.memoryRetryAt ?? 0)) return undefined;
  if (!isPlanned(state, "memory") || !refusesMemoryLimit(state)) return undefined;
  const { least, lasts } = resizeErrorOf(pod)?.lacksMemoryUsage ? WITHOUT_USAGE_MS : { ...MEMORY_RETRY_MS, lasts: 0 };
  const wait = Math.min(Math.max(now - boost.end.endedAt - lasts, least), MEMORY_RETRY_MS.most);
  return { ...boost, state: "Lowering", memoryRetryAt: now + wait };
};

/**
 * An unboost that a node cannot make stays in the spec, so that it happens once the node is fixed. But some operators
 * recreate a pod that shows a failed resize. There it is withdrawn, and the pod stays stuck until a restart or a drain.
 */
const unboostFailedUnderOperator: Transition = ({ pod, container, boost, inputs, now }) => {
  if (isOpen(boost) || boost.withdrawn || !pod.rolledOnFailedResize || inputs.drain) return undefined;
  const error = resizeErrorOf(pod);
  const keepsFailing = !!error && !error.blamesMemory && now >= (pod.resizedAt ?? now) + STUCK_AFTER_MS;
  const hasFailed = pendingResizeOf(pod)?.isInfeasible || keepsFailing;
  return hasFailed && isAboveItsSpec(container) ? { ...boost, withdrawn: true } : undefined;
};

/** The first that applies is taken, again and again until none does. */
const TRANSITIONS: Transition[] = [
  withOthersResize,
  ran,
  crashedWhileStarting,
  startedUnseen,
  oomKilledWhileStarting,
  restartedAfterTheEnd,
  endedBeforeRestart,
  restartedDuringHold,
  metUntil,
  raiseKeepsItFromStarting,
  reachedNewPeak,
  ended,
  withHpa,
  needsNoMoreMemory,
  foundNoNode,
  foundRoom,
  yielded,
  yieldExpired,
  raiseWasRefused,
  recommendationWasRefused,
  memoryLimitWasRefused,
  unboostFailedUnderOperator,
];

/** No history needs nearly this many. A status that someone has edited must not keep us going in a circle. */
const MOST_TRANSITIONS = 32;

function advanceContainer(state: ContainerState, taken = 0): ContainerState {
  if (taken > MOST_TRANSITIONS) throw new Error(`the boost of ${state.container.name} never reaches a stable state`);
  for (const transition of TRANSITIONS) {
    const boost = transition(state);
    if (boost) return advanceContainer({ ...state, boost }, taken + 1);
  }
  return state;
}

/** The states that were last decided for a pod, by container, and the status annotation that it had then. */
export interface Decided {
  statusText: string | undefined;
  boosts: ReadonlyMap<string, Boost>;
}

export interface PodState {
  pod: ManagedPod;
  inputs: Inputs;
  now: number;
  /** A pod that is over has none. */
  containers: ContainerState[];
}

/** It goes on from `last`, so that a status that cannot be written loses nothing. A newer status replaces that. */
export function advance(pod: ManagedPod, last: Decided | undefined, inputs: Inputs, now: number): PodState {
  const decided = last && (last.statusText === pod.statusText || !pod.status) ? last.boosts : undefined;
  const containers: ContainerState[] = [];
  for (const container of pod.over ? [] : pod.containers) {
    const boost = decided?.get(container.name) ?? readBoost(container.stored);
    containers.push(advanceContainer({ pod, container, boost, inputs, now, earlier: [...containers] }));
  }
  return { pod, inputs, now, containers };
}

/** What to remember for the next `advance`. A pod that status shows as unboosted needs nothing remembered. */
export function decidedIn({ pod, containers }: PodState): Decided | undefined {
  if (containers.every(({ boost }) => boost.state === "Unboosted" && !boost.correctedFrom)) return undefined;
  return {
    statusText: pod.statusText,
    boosts: new Map(containers.map(({ container, boost }) => [container.name, boost])),
  };
}

/** For the log: the containers that are in another state than at the last reconcile. */
export const stateChanges = (last: Decided | undefined, { containers }: PodState) =>
  containers.flatMap(({ container, boost }) => {
    const from = (last?.boosts.get(container.name) ?? readBoost(container.stored)).state;
    const reason = boost.end?.reason ?? boost.cause;
    return from === boost.state ? [] : { container: container.name, from, to: boost.state, reason };
  });
