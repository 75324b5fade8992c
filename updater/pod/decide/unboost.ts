/**
 * The resizes on the way down.
 *
 * Memory waits for CPU. The kubelet applies a resize as a whole, and refuses a memory limit below what is in use, page
 * cache included. Sent together, a blocked limit would keep the CPU boosted too. For the same reason containers lower
 * their memory one at a time, and a limit that is blocked is put back between its tries.
 * The check of usage came with https://github.com/kubernetes/kubernetes/pull/133012.
 */
import { type Resource, sizeOf } from "../../../shared/kube/size.ts";
import { isConfirmed, refusesMemoryLimit } from "../observe/kubelet.ts";
import { isDown } from "../observe/sizes.ts";
import { isOver } from "./boost.ts";
import { isKnownBlocked, type Resize, resizeTo, type Target, withLimitPutBack } from "./resize.ts";
import type { Situation } from "./situation.ts";
import { cannotStart, wanted } from "./wanted.ts";

export const down: Target = (situation, resource) =>
  wanted(situation, resource) === "down" ? situation.sizes[resource].down : undefined;

export const isDueDown = (situation: Situation, resource: Resource): boolean =>
  wanted(situation, resource) === "down" && !isDown(situation.sizes[resource]);

/** The spec has been lowered, and the kubelet has not confirmed that yet. */
export const awaitsKubelet = (situation: Situation, resource: Resource): boolean =>
  wanted(situation, resource) === "down" && isDown(situation.sizes[resource]) && !isConfirmed(situation, resource);

/** `spec.resources` may not go below its containers, whose blocked limits may have to be put back. */
const waitsForContainers = ({ covers }: Situation, resource: Resource): boolean =>
  covers.some((each) =>
    resource === "memory"
      ? !isDown(each.sizes.memory) || awaitsKubelet(each, "memory")
      : !isDown(each.sizes.cpu) && wanted(each, "cpu") !== "down",
  );

const memoryOf =
  (chosen: readonly Situation[], size: (situation: Situation) => ReturnType<Target>): Target =>
  (situation, resource) =>
    resource === "memory" && chosen.includes(situation) ? size(situation) : undefined;

const memoryDown = (situation: Situation) => down(situation, "memory");

function lowerCpu(situations: readonly Situation[]): Resize[] {
  return resizeTo(situations, "down", (situation, resource) => {
    // A container that cannot start uses no memory, and gives all back at once.
    const goesNow = resource === "cpu" || cannotStart(situation);
    return goesNow && !waitsForContainers(situation, resource) ? down(situation, resource) : undefined;
  });
}

/** Its memory limit has been put back, and waits for the next try. */
export const isBetweenTries = (situation: Situation): boolean =>
  isKnownBlocked(situation) && isDueDown(situation, "memory");

const RETRY_MS = { least: 10_000, most: 300_000 };

/**
 * After a restart the kubelet finds no usage to compare with, unless the runtime lists the dead instance before the live
 * one. That order is chance, with containerd 1.6 as with 2.4, so at first tries follow closely.
 */
const CHANCE_FAILURE = { message: /missing container .*memory usage/, lastsMs: 600_000, leastMs: 2000 };

/** Each wait is as long as the limit has been blocked so far, so the tries grow rarer. */
export function nextTryAt({ pod, container, boost, now }: Situation): number {
  const lastAt = pod.resizedAt ?? pod.createdAt;
  const isChance = CHANCE_FAILURE.message.test(container.stored?.message ?? "");
  const blockedFor = lastAt - (isOver(boost) ? boost.end.at : now) - (isChance ? CHANCE_FAILURE.lastsMs : 0);
  return lastAt + Math.min(Math.max(blockedFor, isChance ? CHANCE_FAILURE.leastMs : RETRY_MS.least), RETRY_MS.most);
}

/** Leaves no failed resize standing. Where a LimitRange's ratio refuses the low request, that goes back too. */
function putBack(situations: readonly Situation[], blocked: Situation[]): Resize[] {
  const withRequest = (situation: Situation) => ({
    ...withLimitPutBack(situation),
    requests: situation.sizes.memory.up.requests,
  });
  return [withLimitPutBack, withRequest].flatMap((size) => resizeTo(situations, "retry", memoryOf(blocked, size)));
}

/** While the limits of its containers are blocked, `spec.resources` gives back its request, which is what nodes count. */
function lowerPodLevelRequest(situations: readonly Situation[]): Resize[] {
  const podLevel = situations.filter(
    (each) => !each.pod.guaranteed && isDueDown(each, "memory") && each.covers.some(isBetweenTries),
  );
  const requestOnly = ({ sizes: { memory }, covers }: Situation) => {
    const allAreBack = covers.every(({ sizes }) => sizes.memory.spec.requests === sizes.memory.down.requests);
    return allAreBack ? { ...memory.spec, requests: memory.down.requests } : undefined;
  };
  return resizeTo(situations, "down", memoryOf(podLevel, requestOnly));
}

function tryAgain(situations: readonly Situation[], waiting: Situation[]): Resize[] {
  // A try takes two resizes, so the pod's generation rotates among several limits.
  const index = Math.floor((situations[0]?.pod.generation ?? 0) / 2) % waiting.length;
  const next = waiting[index];
  return next && next.now >= nextTryAt(next) ? resizeTo(situations, "retry", memoryOf([next], memoryDown)) : [];
}

function lowerMemory(situations: readonly Situation[]): Resize[] {
  const underWay = situations.filter((each) => awaitsKubelet(each, "memory"));
  // Status has to show a block before its limit is put back, or the next reconcile would lower it again at once.
  if (!underWay.every(isKnownBlocked)) return [];
  const due = situations.filter((each) => isDueDown(each, "memory") && !waitsForContainers(each, "memory"));
  const first = due.find((each) => !isKnownBlocked(each));
  if (first) return resizeTo(situations, "down", memoryOf([first], memoryDown));
  if (underWay.length > 0) return putBack(situations, underWay.filter(refusesMemoryLimit));
  return [...lowerPodLevelRequest(situations), ...tryAgain(situations, due)];
}

/**
 * An unboost that a node cannot make stays in the spec, so that it happens once the node is fixed. But some operators
 * recreate a pod that shows a failed resize. There it is withdrawn, and the pod stays stuck until a restart or a drain.
 */
const isGivenUp = ({ pod, boost, container: { stored }, facts }: Situation): boolean =>
  pod.rolledOnFailedResize &&
  !facts.drain &&
  isOver(boost) &&
  (stored?.reason === "ResizeInfeasible" || stored?.reason === "ResizeError");

export const withdrawals = (situations: readonly Situation[]): Resize[] =>
  resizeTo(situations.filter(isGivenUp), "retry", ({ container, sizes }, resource) =>
    sizes[resource].planned && container.actual ? sizeOf(container.actual, resource) : undefined,
  );

export function unboosts(all: readonly Situation[], drain: boolean | undefined): Resize[] {
  const situations = all.filter((each) => !isGivenUp(each));
  const cpu = lowerCpu(situations);
  if (cpu.length > 0) return cpu;
  // After a drain no one would try again, so every limit goes down and stays there for the kubelet to retry.
  if (drain) return resizeTo(situations, "down", memoryOf(situations, memoryDown));
  return situations.some((each) => awaitsKubelet(each, "cpu")) ? [] : lowerMemory(situations);
}
