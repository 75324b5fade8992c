/**
 * Step 3: which one write takes the pod toward its desired size? This file only picks the values that go into the next
 * resize, and what has to wait. The kubelet's and the quota's quirks decide that.
 */
import { formatMilli } from "../../../shared/kube/quantity.ts";
import {
  describeSize,
  FIELDS,
  RESOURCES,
  type Resource,
  sameSize,
  sizeOf,
  toResources,
} from "../../../shared/kube/size.ts";
import type { Reason } from "../../../shared/reasons.ts";
import { isPodLevel } from "../observe/container.ts";
import { lacksRoomOnNode, pendingResizeOf } from "../observe/kubelet.ts";
import { type Boost, isOpen, readBoost } from "./boost.ts";
import type { DesiredPod, Target } from "./desired-size.ts";
import { firstEnding } from "./endings.ts";
import { followsHpa, hpaDeadlinesOf } from "./hpa.ts";
import { type Direction, demandsYield, type Refusal } from "./inputs.ts";
import { findsNoNode, hasSizedItselfAt, keepsBoost, staysAsWritten } from "./loan.ts";
import { awaitsKubelet, isConfirmed } from "./phase.ts";
import { type PodEvent, type Report, reasonEvent, reportOn, reportSkipped } from "./report.ts";
import { sizesByName, sizeToCover } from "./sizes.ts";

/** One write to `pods/resize`. */
export interface Resize {
  direction: Direction;
  /** The new values, by JSON Pointer. */
  values: Record<string, string>;
  /** The containers that it moves, and in which resources. */
  names: string[];
  resources: Resource[];
  /** For the log: what it does to each container, and why. */
  changes: { container: string; resource: Resource; from: string; to: string; reason: Reason }[];
  /** The same for the same values, so that a refusal can be recognised. */
  key: string;
}

export interface ResizeStep {
  kind: "resize";
  resize: Resize;
  /** When the boost that it takes back was due to end. */
  dueAt: number | undefined;
}

/** Times are in milliseconds. `until` is when to reconcile again even if the pod has not changed. */
export type Step = (ResizeStep | Report | { kind: "alert"; event: PodEvent } | { kind: "wait" }) & {
  until?: number | undefined;
};

export function earliest(times: (number | undefined)[]): number | undefined {
  const known = times.filter((time) => time !== undefined);
  return known.length > 0 ? Math.min(...known) : undefined;
}

/** One resource of one container that is not at its desired size. */
interface Move {
  target: Target;
  resource: Resource;
  direction: Direction;
}

const rises = ({ desired, sizes }: Target, resource: Resource) =>
  FIELDS.some((field) => desired[resource][field] > sizes[resource].spec[field]);

function directionOf(target: Target, resource: Resource): Direction {
  const { boost, inputs } = target;
  if (inputs.owesRecount) return "up";
  if (keepsBoost(target, resource)) {
    if (rises(target, resource)) return "up";
    if (staysAsWritten(target, resource)) return "down";
    if (findsNoNode(target) || lacksRoomOnNode(target)) return "shrink";
    return boost.hpa && !inputs.shrinkTo && !demandsYield(inputs.allowance, target.now) ? "down" : "yield";
  }
  const wasRefused = boost.withdrawn || (resource === "memory" && boost.memoryRetryAt !== undefined);
  return wasRefused && !inputs.drain ? "retry" : "down";
}

const movesOf = (targets: readonly Target[]): Move[] =>
  targets.flatMap((target) =>
    RESOURCES.filter((resource) => !sameSize(target.desired[resource], target.sizes[resource].spec)).map(
      (resource) => ({ target, resource, direction: directionOf(target, resource) }),
    ),
  );

/** The kubelet refuses a memory limit below what is in use: https://github.com/kubernetes/kubernetes/pull/133012 */
function mayBeBlocked({ target, resource, direction }: Move): boolean {
  // A container that cannot start uses no memory, and gives all back at once.
  const usesMemory = !!target.pod.node && (target.boost.gaveBack !== "StartError" || isPodLevel(target.container));
  return (
    resource === "memory" && usesMemory && (direction === "down" || direction === "retry") && !target.boost.withdrawn
  );
}

/** A refused limit goes back into the spec with whichever resize comes next, since it would hold that one up. */
const putsLimitBack = (move: Move): boolean =>
  mayBeBlocked(move) && move.direction === "retry" && rises(move.target, "memory");

/** Picks the moves of one resize. */
type Picker = (moves: Move[], targets: readonly Target[]) => Move[];

const lowerCpu: Picker = (moves) => moves.filter((move) => move.direction !== "up" && !mayBeBlocked(move));

const raise: Picker = (moves) => moves.filter(({ direction }) => direction === "up");

/**
 * The kubelet applies a resize as a whole, so a memory limit that it refuses would keep the CPU boosted too. Memory
 * therefore waits until the kubelet has confirmed the CPU, and containers lower theirs one at a time.
 */
const lowerMemory: Picker = (moves, targets) => {
  if (lowerCpu(moves, targets).length > 0) return [];
  const due = moves.filter((move) => mayBeBlocked(move) && !putsLimitBack(move));
  if (targets[0]?.inputs.drain) return due;
  const isUnderWay = targets.some((each) =>
    RESOURCES.some(
      (resource) => awaitsKubelet(each, resource) && sameSize(each.desired[resource], each.sizes[resource].spec),
    ),
  );
  const ofContainers = due.filter(({ target }) => !isPodLevel(target.container));
  const next = ofContainers.find(({ direction }) => direction === "down") ?? due[0];
  const waitsForPutBack = !!next && isPodLevel(next.target.container) && moves.some(putsLimitBack);
  return next && !isUnderWay && !waitsForPutBack ? [next] : moves.filter(putsLimitBack);
};

/** A resize that serves several ends is named for the first of these. */
const DIRECTIONS: Direction[] = ["up", "yield", "shrink", "down", "retry"];

function valuesOf({ target: { container, sizes, desired }, resource, direction }: Move): [string, string][] {
  const size = desired[resource];
  const text = toResources(() => size, direction === "up" ? container.plan.startup : container.plan.postStartup);
  return FIELDS.filter((field) => size[field] !== sizes[resource].spec[field]).map((field) => [
    `${container.path}/${field}/${resource}`,
    text[field][resource] ?? formatMilli(size[field]),
  ]);
}

function reasonFor({ target, resource, direction }: Move): Reason {
  const { boost } = target;
  if (direction === "yield") return "Yielded";
  if (direction === "shrink") return "NoRoom";
  if (direction === "retry") return boost.withdrawn ? "ResizeError" : "MemoryInUse";
  if (direction === "down" && boost.end) return boost.end.reason;
  if (direction === "down" && boost.gaveBack === "StartError") return "StartError";
  if (direction === "down" && staysAsWritten(target, resource)) return "NotRunning";
  return resource === "cpu" && followsHpa(target) ? "FollowsHpa" : (boost.cause ?? "Starting");
}

function changeOf(move: Move): Resize["changes"][number] {
  const { target, resource } = move;
  const [from, to] = [describeSize(target.sizes[resource].spec), describeSize(target.desired[resource])];
  return { container: target.container.name, resource, from, to, reason: reasonFor(move) };
}

/** The API server is certain to refuse containers that are larger than `spec.resources`, so such a raise is not sent. */
function exceedsPodLevel(targets: readonly Target[], moves: readonly Move[]): boolean {
  const podLevel = targets.find(({ container }) => isPodLevel(container));
  if (!podLevel) return false;
  return RESOURCES.some((resource) => {
    const sizeAfter = (target: Target) =>
      moves.some((move) => move.target === target && move.resource === resource)
        ? target.desired[resource]
        : target.sizes[resource].spec;
    const containers = sizesByName(
      targets.filter((each) => each !== podLevel),
      sizeAfter,
    );
    const [size, needed] = [sizeAfter(podLevel), sizeToCover(podLevel, resource, containers)];
    return FIELDS.some((field) => size[field] > 0n && needed[field] > size[field]);
  });
}

function resizeOf(targets: readonly Target[], pick: Picker): Resize | undefined {
  const all = movesOf(targets);
  const picked = pick(all, targets);
  const direction = DIRECTIONS.find((each) => picked.some((move) => move.direction === each));
  if (!direction || (direction === "up" && exceedsPodLevel(targets, picked))) return undefined;
  const moves = [...new Set([...picked, ...all.filter(putsLimitBack)])];
  const values = Object.fromEntries(moves.flatMap(valuesOf));
  const names = [...new Set(picked.map(({ target }) => target.container.name))];
  const resources = [...new Set(picked.map(({ resource }) => resource))];
  return { direction, values, names, resources, changes: moves.map(changeOf), key: JSON.stringify(values) };
}

/** The resizes that are due, best first. Each later one is what to do if those before it are refused. */
function dueResizes({ containers, fallbacks, inputs }: DesiredPod): Resize[] {
  const moves = movesOf(containers);
  return [lowerCpu, raise, lowerMemory].flatMap((pick) => {
    if (moves.length === 0 || pick(moves, containers).length === 0) return [];
    const best = resizeOf(containers, pick);
    if (best && !inputs.refusals?.has(best.key)) return [best];
    return [best, ...fallbacks().map((targets) => resizeOf(targets, pick))].filter((resize) => resize !== undefined);
  });
}

/** Whether a raise is due, though it may have to wait for another write or for its retry. */
export const isRaiseDue = (desired: DesiredPod): boolean =>
  dueResizes(desired).some(({ direction }) => direction === "up");

const KUBELET_TIMEOUT_MS = 15_000;

function hasUnreportedRaise(target: Target): boolean {
  const { pod, container, sizes } = target;
  // A container that is not created yet has no size in its status.
  if (!container.actual) return pod.kubeletIsBehind && sizes.cpu.spec.requests > sizes.cpu.floor.requests;
  return RESOURCES.some((resource) => {
    const actual = sizeOf(container.actual, resource);
    return !isConfirmed(target, resource) && FIELDS.some((field) => sizes[resource].spec[field] > actual[field]);
  });
}

/**
 * The time before which a resize must not take back a raise that the kubelet has yet to report.
 *
 * A yield's room is taken at once, and a raise that the kubelet applied only after that would fail the pod that took it.
 * And a quota is charged for a raise at once, but counted again only when the kubelet reports another size. So a raise
 * that is never reported would keep pods out for five minutes: https://github.com/kubernetes/kubernetes/issues/127132
 */
function notBefore({ direction }: Resize, { pod, containers, inputs }: DesiredPod): number | undefined {
  const hasQuota = inputs.quotas?.some(({ hardLimits }) => hardLimits.length > 0);
  // The kubelet will not report a raise that it has deferred.
  if (direction === "up" || (direction !== "yield" && !hasQuota) || pendingResizeOf(pod)) return undefined;
  const raisedAt = inputs.seenAt ?? pod.resizedAt;
  return raisedAt && containers.some(hasUnreportedRaise) ? raisedAt + KUBELET_TIMEOUT_MS : undefined;
}

/**
 * Whether the state has something that status lacks, and that another updater could not work out from the pod. That
 * updater would then want another size, so this is stored before the resize that it leads to.
 */
function mustBeStored({ boost, container, inputs }: Target): boolean {
  const stored: Boost = readBoost(container.stored);
  const isNew = (value: (each: Boost) => unknown) =>
    !!value(boost) && JSON.stringify(value(boost)) !== JSON.stringify(value(stored));
  const endsMemoryEarly = !!(inputs.drain || inputs.pause) && boost.state === "Lowering" && stored.state === "Ended";
  return (
    (!boost.end?.showsOnPod && isNew(({ end }) => end?.endedAt)) ||
    endsMemoryEarly ||
    isNew(({ loan }) => loan) ||
    isNew(({ gaveBack }) => gaveBack === "StartError") ||
    isNew(({ correctedFrom }) => correctedFrom) ||
    isNew(({ memoryRetryAt }) => memoryRetryAt !== undefined) ||
    isNew(({ withdrawn }) => withdrawn)
  );
}

function hasPendingStatus({ pod, inputs: { pendingStatus } }: DesiredPod): boolean {
  return !!pendingStatus && JSON.stringify({ ...pod.status }) !== JSON.stringify({ ...pod.status, ...pendingStatus });
}

/** The times at which a container's state or its desired size changes, though nothing else does. */
function deadlinesOf(target: Target): number[] {
  const { boost } = target;
  const ending = isOpen(boost) ? firstEnding({ ...target, boost }) : undefined;
  const raisableAt = isOpen(boost) ? hasSizedItselfAt(target) : undefined;
  return [ending?.at, raisableAt, ...hpaDeadlinesOf(target)].filter((time): time is number => Number.isFinite(time));
}

/** Another pod may be waiting for the resize, which is made without its status if that takes longer. */
const BEFORE_A_RESIZE = { urgent: true, timeoutMs: 2000 };

/** The next write: a status that must come first, else a resize if one is due, else a status if there is news. */
export function stepToward(desired: DesiredPod): Step {
  const { pod, containers, inputs, now } = desired;
  if (pod.over) return { kind: "wait" };
  if (pod.plan?.containers.length === 0) return reportSkipped(pod, now);
  // Status is left as it is, since a later release may be able to read the plan.
  if (containers.length === 0) return { kind: "alert", event: reasonEvent("DamagedPlan") };

  const resizes = dueResizes(desired);
  const refusalOf = ({ key }: Resize) => inputs.refusals?.get(key);
  const resize = resizes.find((each) => now >= (refusalOf(each)?.retryAt ?? 0));
  const isUnsaved = hasPendingStatus(desired) || containers.some(mustBeStored);
  const retryAt = earliest(resizes.map((each) => refusalOf(each)?.retryAt));
  const changesAt = earliest(containers.flatMap(deadlinesOf).filter((time) => time > now));

  // Where status fails, only a raise waits for it. That one could overwrite the only record of someone else's resize.
  if (resize && !(isUnsaved && (!inputs.statusFails || resize.direction === "up"))) {
    const until = notBefore(resize, desired);
    if (until && now < until) return { kind: "wait", until };
    const dueAt = containers.find(({ container }) => resize.names.includes(container.name))?.boost.end?.at;
    return { kind: "resize", resize, dueAt, until: changesAt };
  }
  const isUndecided = !!resize || resizes.some((each) => refusalOf(each)?.maybeTransient);
  if (isUndecided && !isUnsaved) return { kind: "wait", until: earliest([retryAt, changesAt]) };

  const lastOf = ({ container }: Target) => resizes.findLast(({ names }) => names.includes(container.name));
  const refusedOf = (target: Target): Refusal | undefined => {
    const last = isUndecided ? undefined : lastOf(target);
    return last && refusalOf(last);
  };
  const { report, deadlines } = reportOn(desired, refusedOf, isUnsaved);
  const until = earliest([retryAt, changesAt, ...deadlines].filter((time) => time !== undefined && time > now));
  return report ? { ...report, ...(resize && BEFORE_A_RESIZE), until } : { kind: "wait", until };
}
