/** Checks whether the API server would accept a pod at creation, and at every resize of its unboost. */

import { type LimitRange, refuses } from "../kube/limit-range.ts";
import { requestEqualsLimit, type Size, sameSize } from "../kube/size.ts";
import type { Constraints } from "./constraints.ts";
import { type ContainerSizes, coveringContainers, type PodSizes, totalOf, type WhichSize } from "./sizes.ts";

/** Whether the request differs from the limit at every size. One such container keeps the pod Burstable throughout. */
export const isAlwaysBurstable = ({ template, startup, postStartup }: ContainerSizes): boolean =>
  !requestEqualsLimit(template) && !requestEqualsLimit(startup) && !requestEqualsLimit(postStartup);

function isValidAt(pod: PodSizes, which: WhichSize, guaranteed: boolean): boolean {
  const { all, decideQos, podLevel } = pod;
  const requestsWithinLimits = all.map(which).every(({ requests, limits }) => limits === 0n || requests <= limits);
  const staysGuaranteed = !guaranteed || decideQos.map(which).every(requestEqualsLimit);
  const podLevelCovers = !podLevel || sameSize(which(podLevel), coveringContainers(pod, podLevel, which));
  return requestsWithinLimits && staysGuaranteed && podLevelCovers;
}

/** Kubernetes' own rules for a pod's resources, and for a resize, which may not change the QoS class. */
export const isValid = (pod: PodSizes, { guaranteed, keepsBurstable }: Constraints): boolean =>
  isValidAt(pod, (each) => each.startup, guaranteed) &&
  isValidAt(pod, (each) => each.postStartup, guaranteed) &&
  (!keepsBurstable || pod.decideQos.some(isAlwaysBurstable));

const MAX_ENUMERATED = 8;

/** Returns every total that the pod can have during the unboost, as its containers are resized in any order. */
function totalsAtEachStep(pod: PodSizes): Size[] {
  const moving = pod.all.filter(({ startup, postStartup }) => !sameSize(startup, postStartup));
  if (moving.length > MAX_ENUMERATED) {
    const first = totalOf(pod, (each) => each.startup);
    const last = totalOf(pod, (each) => each.postStartup);
    const worstRatio = { requests: last.requests, limits: first.limits };
    return [first, last, worstRatio];
  }
  // Each bit of `down` says whether one container has been unboosted.
  return Array.from({ length: 2 ** moving.length }, (_, down) =>
    totalOf(pod, (each) => (down & (1 << moving.indexOf(each)) ? each.postStartup : each.startup)),
  );
}

function sizesJudgedBy({ type }: LimitRange, pod: PodSizes): Size[] {
  if (type === "Pod") return totalsAtEachStep(pod);
  return type === "Container" ? pod.containers.flatMap(({ startup, postStartup }) => [startup, postStartup]) : [];
}

/** The first LimitRange that would refuse one of the sizes. */
export const refusingRange = (pod: PodSizes, { limitRanges }: Constraints): LimitRange | undefined =>
  limitRanges.find((range) => sizesJudgedBy(range, pod).some((size) => refuses(range, pod.resource, size)));
