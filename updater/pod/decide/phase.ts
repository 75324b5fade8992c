// What status tells people of one container: its state, unless an obstacle blocks it. No decision reads this.
import { FIELDS, RESOURCES, type Resource, sameSize } from "../../../shared/kube/size.ts";
import { REASONS, type Reason } from "../../../shared/reasons.ts";
import type { ContainerStatus } from "../../../shared/stored/status.ts";
import { conditionOf, isUnschedulable } from "../observe/conditions.ts";
import { waitsOutInit } from "../observe/container.ts";
import { lacksRoomOnNode, pendingResizeOf, reportsSpec, resizeErrorOf } from "../observe/kubelet.ts";
import { memoryEndsAt } from "./advance.ts";
import { type Boost, type End, isOpen, STUCK_AFTER_MS } from "./boost.ts";
import type { Target } from "./desired-size.ts";
import { followsHpa } from "./hpa.ts";
import { lastingRefusal, type Refusal } from "./inputs.ts";
import { asksForRoom, hasYielded, isClosed, isShortOf, keepsBoost, staysAsWritten } from "./loan.ts";
import { isAtPostStartup, type SizedContainer } from "./sizes.ts";

export interface Outcome {
  /** Undefined while a resize is on its way and there is nothing to report yet. */
  summary?: Pick<ContainerStatus, "phase" | "reason" | "message"> | undefined;
  /** When this may change with no change to the pod. */
  until?: number | undefined;
}

const outcomeOf = (phase: ContainerStatus["phase"], reason: Reason, message?: string, until?: number): Outcome => ({
  summary: { phase, reason, message },
  until,
});

const NOTHING_YET: Outcome = {};

export const isConfirmed = (sized: SizedContainer, resource: Resource): boolean =>
  !sized.sizes[resource].isPlanned || reportsSpec(sized, resource, sized.sizes[resource]);

/** The spec has been lowered, and the kubelet has not confirmed that yet. */
export const awaitsKubelet = (sized: SizedContainer, resource: Resource): boolean =>
  !keepsBoost(sized, resource) && isAtPostStartup(sized, resource) && !isConfirmed(sized, resource);

export const isAllDown = (sized: SizedContainer): boolean =>
  RESOURCES.every((resource) => isAtPostStartup(sized, resource));

const isAtDesiredSize = ({ desired, sizes }: Target): boolean =>
  RESOURCES.every((resource) => sameSize(desired[resource], sizes[resource].spec));

/** The kubelet's messages change with usage and time. The first is kept, so that they cost no more writes. */
const firstMessage = ({ container: { stored } }: Target, reason: Reason | undefined, message?: string) =>
  stored && stored.reason === reason ? stored.message : message;

const whyChanged = ({ cause, gaveBack }: Boost) => (cause === "OomKilled" ? cause : (gaveBack ?? cause));

const shortResourcesOf = (target: Target): Resource[] =>
  RESOURCES.filter(
    (resource) => !staysAsWritten(target, resource) && FIELDS.some((field) => isShortOf(target, resource, field)),
  );

export const isShort = (target: Target): boolean => shortResourcesOf(target).length > 0;

/** It has none of the boost of a request that it is short of, or of the limit if it is short only of that. */
const isAtFloor = (target: Target): boolean =>
  shortResourcesOf(target).every((resource) => {
    const field = isShortOf(target, resource, "requests") ? "requests" : "limits";
    const { spec, floor } = target.sizes[resource];
    return spec[field] <= floor[field];
  });

/** Most containers are raised within a moment, so a shortage is reported only once the pod has had an answer. */
const isShortageSettled = ({ pod, container, inputs }: Target): boolean =>
  !!inputs.allowance || !!inputs.pause || (pod.neverRaised && container.state === "running");

/** Why the container has less than its startup size, unless `gaveBack` or `cause` says so already. */
function whyShort(target: Target): Reason | undefined {
  const { boost } = target;
  if (boost.cause === "OomKilled" || boost.gaveBack === "StartError" || boost.loan?.state === "refused")
    return undefined;
  if (hasYielded(boost)) return "Yielded";
  // A pod that found no node has given its request back, and keeps that reason until it is raised.
  if (!isShort(target) || (boost.gaveBack && !boost.loan)) return undefined;
  if (boost.cause === "OomBump") return "OomBump";
  return isAtFloor(target) ? "HeldBack" : "Partial";
}

function openPhase(target: Target): Outcome {
  const { container, boost, inputs, now } = target;
  // A container that runs is raised within a moment.
  if (staysAsWritten(target, "cpu") && container.state === "running") return NOTHING_YET;
  if (staysAsWritten(target, "cpu") && isAllDown(target) && whyChanged(boost) !== "OomKilled")
    return outcomeOf("waiting", "NotRunning");
  const short = whyShort(target);
  if (followsHpa(target) && !isClosed(boost)) {
    const phase = boost.state === "Holding" ? "holding" : "boosted";
    return outcomeOf(phase, "FollowsHpa", `its CPU request follows HorizontalPodAutoscaler ${boost.hpa?.name}`);
  }
  if (short && short !== "Yielded" && !isShortageSettled(target)) return NOTHING_YET;
  const reason =
    short ?? (boost.state === "Holding" ? (boost.gaveBack ?? "Holding") : (whyChanged(boost) ?? "Starting"));
  const refusal = lastingRefusal(inputs, container.name, "up", now);
  const message =
    short === "Yielded"
      ? `yielded to ${boost.loan?.to}`
      : firstMessage(target, short ?? whyChanged(boost), refusal?.message);
  if (isAllDown(target)) {
    if (short === "HeldBack") return outcomeOf("waiting", inputs.pause ? "Paused" : reason, message);
    if (boost.gaveBack) return outcomeOf("unboosted", reason, message);
    // A re-boost may find nothing to raise, and must not claim that it did.
    if (boost.cause === "Reboosted") return outcomeOf("unboosted", boost.postStartup ? "ForeignResize" : "Starting");
  }
  return outcomeOf(boost.state === "Holding" ? "holding" : "boosted", reason, message);
}

function whyMemoryStays(boost: Boost, end: End): Reason {
  if (boost.start) return "Holding";
  const why = whyChanged(boost);
  if (why === "OomBump" || why === "OomKilled") return why;
  return REASONS[end.reason].kind === "trouble" ? end.reason : "Starting";
}

function whyUnboosted({ boost, container }: Target, end: End): Reason {
  if (boost.correctedFrom) return "ForeignResize";
  // A boost that was given back whole has been reported as over, and has no second ending.
  const { phase, reason } = container.stored ?? {};
  return phase === "unboosted" && reason && reason === boost.gaveBack ? reason : end.reason;
}

function endedPhase(target: Target, end: End): Outcome {
  const { boost, inputs } = target;
  if (asksForRoom(target, "memory") && !inputs.allowance) return NOTHING_YET;
  if (isAllDown(target)) return outcomeOf("unboosted", whyUnboosted(target, end), boost.start?.warmUp?.outcome);
  // `spec.resources` may still be waiting for its containers.
  if (boost.state !== "Ended" || !isAtPostStartup(target, "cpu")) return NOTHING_YET;
  return outcomeOf("waiting", whyMemoryStays(boost, end), undefined, memoryEndsAt(target));
}

/** `usual` is what would be reported with nothing in the way, while the boost is open. */
type Obstacle = (target: Target, usual: Outcome | undefined, refused: Refusal | undefined) => Outcome | undefined;

function stuckAfterWait(target: Target, since: number, reason: Reason, message: string, meanwhile?: Outcome): Outcome {
  const stuckAt = since + STUCK_AFTER_MS;
  if (target.now >= stuckAt) return outcomeOf("stuck", reason, firstMessage(target, reason, message));
  return { summary: meanwhile?.summary, until: stuckAt };
}

const resizeRefused: Obstacle = (target, usual, refused) => {
  if (!refused || refused.direction === "up") return undefined;
  return stuckAfterWait(target, refused.since, "ResizeRefused", refused.message, usual);
};

const onNode = ({ pod }: Target, message = "") => `node ${pod.node}: ${message}`;

/** Once the unboost is out of the spec, the kubelet no longer says why it failed. */
const unboostWithdrawn: Obstacle = (target) => {
  const { pod, container, boost, inputs } = target;
  if (!boost.withdrawn || inputs.drain) return undefined;
  if (container.stored?.phase === "stuck") return NOTHING_YET;
  const pending = pendingResizeOf(pod);
  return outcomeOf(
    "stuck",
    pending ? "ResizeInfeasible" : "ResizeError",
    onNode(target, (pending ?? resizeErrorOf(pod))?.message),
  );
};

const noRoom: Obstacle = (target, usual) => (lacksRoomOnNode(target) ? usual : undefined);

/** The resources whose last resize the kubelet has not confirmed. */
function unconfirmed(target: Target): Resource[] {
  const { pod, boost, container } = target;
  if (!isOpen(boost)) return RESOURCES.filter((resource) => awaitsKubelet(target, resource));
  const wasResized = boost.cause || (pod.admitted && container.setByUs.length > 0);
  return wasResized ? RESOURCES.filter((resource) => !isConfirmed(target, resource)) : [];
}

const resizeInfeasible: Obstacle = (target) => {
  const pending = pendingResizeOf(target.pod);
  if (!pending?.isInfeasible || unconfirmed(target).length === 0) return undefined;
  return outcomeOf("stuck", "ResizeInfeasible", onNode(target, pending.message));
};

const memoryInUse: Obstacle = (target) => {
  const { pod, boost } = target;
  const error = resizeErrorOf(pod);
  const isStillUp = !isAtPostStartup(target, "memory") || !isConfirmed(target, "memory");
  if (boost.memoryRetryAt === undefined || !isStillUp || (error && !error.blamesMemory)) return undefined;
  return outcomeOf("waiting", "MemoryInUse", firstMessage(target, "MemoryInUse", error?.message), boost.memoryRetryAt);
};

const kubeletIsBehind: Obstacle = (target, usual) => {
  if (unconfirmed(target).length === 0) return undefined;
  const { pod, boost, inputs, now } = target;
  // The generations that the kubelet has yet to see of an unboosted container may be someone else's resizes.
  const lastResizeAt = boost.state === "Unboosted" ? inputs.seenAt : (pod.resizedAt ?? inputs.seenAt);
  const since = lastResizeAt ?? now;
  const [pending, error] = [pendingResizeOf(pod), resizeErrorOf(pod)];
  // With `when-full: wait`, a deferred raise is what was asked for.
  if (pending && usual) return outcomeOf("waiting", "ResizeDeferred");
  if (pending) return stuckAfterWait(target, since, "ResizeDeferred", onNode(target, pending.message));
  if (error) return stuckAfterWait(target, since, "ResizeError", onNode(target, error.message), usual);
  return stuckAfterWait(target, since, "ResizeUnconfirmed", `node ${pod.node}`, usual);
};

const waitsForNode: Obstacle = (target, usual) => {
  const { pod, sizes } = target;
  const asksForMore = RESOURCES.some((resource) => sizes[resource].spec.requests > sizes[resource].template.requests);
  const waits = !pod.node && isUnschedulable(pod) && asksForMore && isAtDesiredSize(target);
  return usual && waits ? outcomeOf("waiting", "WaitingForRoom") : undefined;
};

/** The timeout begins only when something runs, so a boost that holds a node without that needs a deadline of its own. */
const neverRan: Obstacle = (target, usual) => {
  const { pod, container, boost, now } = target;
  const { timeout, quiet } = container.plan;
  // What `auto` has is a limit, or a loan that goes to whoever needs it.
  const holdsNode = pod.node && !quiet && !isAllDown(target);
  if (boost.state !== "Waiting" || container.state === "running" || !holdsNode || timeout === null) return undefined;
  if (waitsOutInit(container) && isAtPostStartup(target, "memory")) return undefined;
  const scheduledAt = conditionOf(pod, "PodScheduled")?.since ?? pod.createdAt;
  const overdueAt = Math.max(scheduledAt, container.exit?.at ?? 0) + timeout * 1000;
  return now >= overdueAt ? outcomeOf("stuck", "NeverRan") : { summary: usual?.summary, until: overdueAt };
};

/** The first that applies is what status reports. */
const OBSTACLES: Obstacle[] = [
  resizeRefused,
  unboostWithdrawn,
  noRoom,
  resizeInfeasible,
  memoryInUse,
  kubeletIsBehind,
  waitsForNode,
  neverRan,
];

/** `refused` is the container's last resize, if the API server has refused all that are due. */
export function phaseOf(target: Target, refused: Refusal | undefined): Outcome {
  const { end } = target.boost;
  // No size is reported before it is in the spec.
  const isReportable = isAtDesiredSize(target) || refused?.direction === "up";
  const usual = !isReportable ? NOTHING_YET : end ? endedPhase(target, end) : openPhase(target);
  for (const obstacle of OBSTACLES) {
    const outcome = obstacle(target, end ? undefined : usual, refused);
    if (outcome) return outcome;
  }
  return usual;
}
