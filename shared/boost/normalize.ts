import { type LimitRange, limitWithinRatio, raiseIntoRange } from "../kube/limit-range.ts";
import { min } from "../kube/quantity.ts";
import { justUnder, mapSize, requestEqualsLimit, sameSize, smaller } from "../kube/size.ts";
import type { Constraints } from "./constraints.ts";
import { lowerEach, lowerSums, lowerTo } from "./lower.ts";
import { type ContainerSizes, coveringContainers, type PodSizes } from "./sizes.ts";
import { isAlwaysBurstable } from "./valid.ts";

function lowerRequestsToLimits(pod: PodSizes): void {
  lowerEach(pod.all, ({ startup }) => startup.limits || startup.requests);
}

function lowerLimitsToRequests(pod: PodSizes): void {
  lowerEach(pod.decideQos, ({ startup }) => startup.requests);
}

/** A pod is Burstable if one container's request is under its limit. Prefers a container where that is already so. */
const containerToKeepBurstable = ({ decideQos }: PodSizes): ContainerSizes | undefined =>
  decideQos.find(isAlwaysBurstable) ?? decideQos.find(({ template }) => !requestEqualsLimit(template));

function keepStartupBurstable(sizes: ContainerSizes): void {
  if (requestEqualsLimit(sizes.startup)) lowerTo(sizes, "requests", justUnder(sizes.startup.limits, sizes.resource));
}

function keepPostStartupBurstable(sizes: ContainerSizes): void {
  const { resource, startup, postStartup } = sizes;
  if (!requestEqualsLimit(postStartup)) return;
  sizes.postStartup = { ...postStartup, requests: min(startup.requests, justUnder(postStartup.limits, resource)) };
}

function lowerContainersToPodLevel({ podLevel, containers, stages }: PodSizes): void {
  if (podLevel?.startup.limits) lowerEach(containers, () => podLevel.startup.limits);
  if (podLevel?.startup.requests) lowerSums(stages, "requests", podLevel.startup.requests);
}

/**
 * Lowers the startup limit to the LimitRange's ratio, and raises the post-startup size until the LimitRange allows it.
 * Returns whether either changed.
 */
function moveIntoRange(sizes: ContainerSizes, range: LimitRange): boolean {
  const { resource } = sizes;
  const allowed = raiseIntoRange(range, resource, smaller(sizes.postStartup, sizes.startup));
  const lowered = lowerTo(sizes, "limits", limitWithinRatio(range, resource, sizes.startup));
  const raises = sizes.resizable && !sameSize(allowed, smaller(sizes.postStartup, sizes.startup));
  if (raises) sizes.postStartup = allowed;
  return lowered || raises;
}

function moveContainersIntoRanges(pod: PodSizes, limitRanges: readonly LimitRange[]): Set<string> {
  const movedBy = new Set<string>();
  for (const sizes of pod.containers) {
    for (const range of limitRanges) {
      if (range.type === "Container" && moveIntoRange(sizes, range)) movedBy.add(range.name);
    }
  }
  return movedBy;
}

function lowerPostStartupToStartup(sizes: ContainerSizes): void {
  sizes.postStartup = smaller(sizes.postStartup, sizes.startup);
}

function coverContainersAfterStartup(pod: PodSizes, guaranteed: boolean): void {
  const { podLevel } = pod;
  if (!podLevel) return;
  const needed = coveringContainers(pod, podLevel, (each) => each.postStartup);
  podLevel.postStartup = guaranteed ? mapSize(() => needed.limits) : needed;
  lowerPostStartupToStartup(podLevel);
}

/**
 * Makes requests and limits consistent again after the cuts. Returns the names of the LimitRanges that changed a size.
 */
export function normalize(pod: PodSizes, { guaranteed, keepsBurstable, limitRanges }: Constraints): Set<string> {
  lowerRequestsToLimits(pod);
  if (guaranteed) lowerLimitsToRequests(pod);
  const burstable = keepsBurstable ? containerToKeepBurstable(pod) : undefined;
  if (burstable) keepStartupBurstable(burstable);
  lowerContainersToPodLevel(pod);
  const movedBy = moveContainersIntoRanges(pod, limitRanges);

  // The startup sizes are now final. The post-startup sizes are adjusted to them.
  pod.containers.forEach(lowerPostStartupToStartup);
  coverContainersAfterStartup(pod, guaranteed);
  if (burstable) keepPostStartupBurstable(burstable);
  return movedBy;
}
