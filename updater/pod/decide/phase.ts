// What status says of one container when no resize is due: its state, unless an obstacle blocks it.
import { RESOURCES, type Resource } from "../../../shared/kube/size.ts";
import { REASONS, type Reason } from "../../../shared/reasons.ts";
import type { ContainerStatus } from "../../../shared/stored/status.ts";
import { conditionOf, isUnschedulable } from "../observe/conditions.ts";
import { waitsOutInit } from "../observe/container.ts";
import type { Refusal } from "../observe/facts.ts";
import { isConfirmed, lacksRoomOnNode } from "../observe/kubelet.ts";
import { isDown } from "../observe/sizes.ts";
import { type Boost, isOpen, isOver, type Open, type Over } from "./boost.ts";
import { isAtFloor, isClosed, isShort, isShortageSettled } from "./loan.ts";
import { awaitsGrant } from "./loan-resizes.ts";
import { isMemoryBlocked, type Resize } from "./resize.ts";
import { adoptsResize, dueAt, earliest, heldUntil, isAllDown, type Situation } from "./situation.ts";
import { awaitsKubelet, isBetweenTries, isDueDown, nextTryAt } from "./unboost.ts";

export const STUCK_AFTER_MS = 60_000;

export interface Outcome {
  /** Undefined while a resize is on its way and there is nothing to report yet. */
  summary?: Pick<ContainerStatus, "phase" | "reason" | "message"> | undefined;
  /** When this may change with no change to the pod. */
  until?: number | undefined;
}

/** The last resize of a container, if the API server has refused it. */
export type Refused = (Refusal & Pick<Resize, "direction">) | undefined;

const outcomeOf = (phase: ContainerStatus["phase"], reason: Reason, message?: string, until?: number): Outcome => ({
  summary: { phase, reason, message },
  until,
});

const NOTHING_YET: Outcome = {};

/** The kubelet's messages change with usage and time. The first is kept, so that they cost no more writes. */
const firstMessage = ({ container: { stored } }: Situation, reason: Reason | undefined, message?: string) =>
  stored && stored.reason === reason ? stored.message : message;

const whyChanged = ({ cause, gaveBack }: Boost) => (cause === "OomKilled" ? cause : (gaveBack ?? cause));

/** Why the request is not what the plan has, if that is so and has been settled. */
function whyShort(situation: Situation<Open>): Reason | undefined {
  const { boost, container } = situation;
  if (boost.cause === "OomKilled" || boost.gaveBack === "StartError" || boost.loan?.state === "refused")
    return undefined;
  if (isClosed(boost.loan)) return "Yielded";
  if (!isShort(situation) || !isShortageSettled(situation)) return undefined;
  if (boost.cause === "OomBump") return "OomBump";
  if (!isAtFloor(situation)) return "Partial";
  // A pod that found no node has given its request back, and keeps that reason until it is raised.
  return container.plan.heldBack || boost.cause || boost.loan ? "HeldBack" : undefined;
}

function openPhase(situation: Situation<Open>, refused: Refused): Outcome {
  const { boost } = situation;
  const short = whyShort(situation);
  const reason =
    short ?? (boost.state === "Holding" ? (boost.gaveBack ?? "Holding") : (whyChanged(boost) ?? "Starting"));
  const message =
    short === "Yielded"
      ? `yielded to ${boost.loan?.to}`
      : (refused?.message ?? firstMessage(situation, short ?? whyChanged(boost)));
  const say = (phase: ContainerStatus["phase"], why = reason) => outcomeOf(phase, why, message, dueAt(situation));
  if (isAllDown(situation)) {
    if (short === "HeldBack") return say("waiting", situation.facts.pause ? "Paused" : reason);
    if (boost.gaveBack) return say("unboosted");
    // A re-boost may find nothing to raise, and must not claim that it did.
    if (boost.cause === "Reboosted") return say("unboosted", boost.postStartup ? "ForeignResize" : "Starting");
  }
  return say(boost.state === "Holding" ? "holding" : "boosted");
}

function whyMemoryStays({ boost }: Situation<Over>): Reason {
  if (boost.start) return "Holding";
  const why = whyChanged(boost);
  if (why === "OomBump" || why === "OomKilled") return why;
  return boost.end.by === "Timeout" ? "Timeout" : "Starting";
}

function whyUnboosted(situation: Situation<Over>): Reason {
  const { boost, container } = situation;
  if (adoptsResize(situation)) return "ForeignResize";
  // A boost that was given back whole has been reported as over, and has no second ending.
  const { phase, reason } = container.stored ?? {};
  if (phase === "unboosted" && reason && reason === boost.gaveBack && REASONS[reason].kind === "trouble") return reason;
  return boost.end.by ?? "StartupComplete";
}

function overPhase(situation: Situation<Over>): Outcome {
  const unboosted = outcomeOf("unboosted", whyUnboosted(situation), situation.boost.start?.warmUp?.outcome);
  if (situation.boost.state === "Unboosted") return unboosted;
  // Its resize is made once another one is confirmed.
  if (situation.boost.state === "Lowering" || RESOURCES.some((resource) => isDueDown(situation, resource)))
    return NOTHING_YET;
  // An OOM bump that was refused has left nothing to wait for.
  if (isAllDown(situation)) return unboosted;
  return outcomeOf("waiting", whyMemoryStays(situation), undefined, heldUntil(situation));
}

/** `usual` is what would be reported with nothing in the way, while the boost is open. */
type Obstacle = (situation: Situation, usual: Outcome | undefined, refused: Refused) => Outcome | undefined;

function stuckAfterWait(situation: Situation, since: number, reason: Reason, message: string, meanwhile?: Outcome) {
  const stuckAt = since + STUCK_AFTER_MS;
  if (situation.now >= stuckAt) return outcomeOf("stuck", reason, firstMessage(situation, reason, message));
  return { summary: meanwhile?.summary, until: earliest([stuckAt, meanwhile?.until]) };
}

const resizeRefused: Obstacle = (situation, usual, refused) => {
  if (!refused || refused.direction === "up") return undefined;
  const meanwhile = refused.direction === "yield" ? undefined : usual;
  return stuckAfterWait(situation, refused.since, "ResizeRefused", refused.message, meanwhile);
};

const noRoom: Obstacle = (situation, usual) =>
  lacksRoomOnNode(situation) ? (usual ?? outcomeOf("waiting", "NoRoom")) : undefined;

/** The resources whose last resize the kubelet has not confirmed. */
function unconfirmed(situation: Situation): Resource[] {
  const { pod, boost, container } = situation;
  if (isOver(boost)) return RESOURCES.filter((resource) => awaitsKubelet(situation, resource));
  const wasResized = boost.cause || (pod.admitted && container.own.length > 0);
  return wasResized ? RESOURCES.filter((resource) => !isConfirmed(situation, resource)) : [];
}

const onNode = ({ pod }: Situation, message = "") => `node ${pod.node}: ${message}`;

const resizeInfeasible: Obstacle = (situation) => {
  const pending = conditionOf(situation.pod, "PodResizePending");
  if (pending?.reason !== "Infeasible" || unconfirmed(situation).length === 0) return undefined;
  return outcomeOf("stuck", "ResizeInfeasible", onNode(situation, pending.message));
};

const memoryInUse: Obstacle = (situation) => {
  const [first] = unconfirmed(situation);
  const said = conditionOf(situation.pod, "PodResizeInProgress")?.message;
  const message = firstMessage(situation, "MemoryInUse", said);
  if (first === "memory" && isMemoryBlocked(situation)) return outcomeOf("waiting", "MemoryInUse", message);
  return !first && isBetweenTries(situation)
    ? outcomeOf("waiting", "MemoryInUse", message, nextTryAt(situation))
    : undefined;
};

const kubeletIsBehind: Obstacle = (situation, usual) => {
  if (unconfirmed(situation).length === 0) return undefined;
  const { pod, facts, now } = situation;
  const since = pod.resizedAt ?? facts.seenAt ?? now;
  const [pending, progress] = [conditionOf(pod, "PodResizePending"), conditionOf(pod, "PodResizeInProgress")];
  // With `when-full: wait`, a deferred raise is what was asked for.
  if (pending && usual) return outcomeOf("waiting", "ResizeDeferred", undefined, usual.until);
  if (pending) return stuckAfterWait(situation, since, "ResizeDeferred", onNode(situation, pending.message));
  if (progress?.reason === "Error")
    return stuckAfterWait(situation, since, "ResizeError", onNode(situation, progress.message), usual);
  return stuckAfterWait(situation, since, "ResizeUnconfirmed", `node ${pod.node}`, usual);
};

const waitsForNode: Obstacle = ({ pod, sizes }, usual) => {
  const insistsOnMore = RESOURCES.some((resource) => sizes[resource].spec.requests > sizes[resource].template.requests);
  return usual && !pod.node && isUnschedulable(pod) && insistsOnMore
    ? outcomeOf("waiting", "WaitingForRoom")
    : undefined;
};

/** The timeout begins only when something runs, so a boost that holds a node without that needs a deadline of its own. */
const neverRan: Obstacle = (situation, usual) => {
  const { pod, container, boost, now } = situation;
  const { timeout, quiet } = container.plan;
  // What `auto` has is a limit, or a loan that goes to whoever needs it.
  const holdsNode = pod.node && !quiet && !isAllDown(situation);
  if (boost.state !== "Waiting" || container.state === "running" || !holdsNode || timeout === null) return undefined;
  if (waitsOutInit(container) && isDown(situation.sizes.memory)) return undefined;
  const scheduledAt = conditionOf(pod, "PodScheduled")?.since ?? pod.createdAt;
  const overdueAt = Math.max(scheduledAt, container.exit?.at ?? 0) + timeout * 1000;
  return now >= overdueAt ? outcomeOf("stuck", "NeverRan") : { summary: usual?.summary, until: overdueAt };
};

/** The first that applies is what status reports. */
const OBSTACLES: Obstacle[] = [
  resizeRefused,
  noRoom,
  resizeInfeasible,
  memoryInUse,
  kubeletIsBehind,
  waitsForNode,
  neverRan,
];

export function phaseOf(situation: Situation, refused: Refused): Outcome {
  const { boost } = situation;
  if (boost.state === "Restarting" || awaitsGrant(situation)) return NOTHING_YET;
  const usual = isOpen(boost) ? openPhase({ ...situation, boost }, refused) : overPhase({ ...situation, boost });
  for (const obstacle of OBSTACLES) {
    const outcome = obstacle(situation, isOpen(boost) ? usual : undefined, refused);
    if (outcome) return outcome;
  }
  return usual;
}
