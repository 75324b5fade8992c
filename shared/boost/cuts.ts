import type { LimitRange } from "../kube/limit-range.ts";
import { formatMilli, max, toMilli } from "../kube/quantity.ts";
import { FIELDS } from "../kube/size.ts";
import type { Warn } from "../reasons.ts";
import type { Constraints } from "./constraints.ts";
import { lowerEach, lowerSums, lowerTotal } from "./lower.ts";
import { type PodSizes, totalOf } from "./sizes.ts";

/**
 * Lowers the startup sizes to one maximum, and warns if any changed. A cut only lowers, so no cut undoes another. It
 * may leave a request inconsistent with its limit, which `normalize` fixes afterwards.
 */
type Cut = (pod: PodSizes, constraints: Constraints, warn: Warn) => void;

const toCap: Cut = ({ resource, all }, { cap }, warn) => {
  if (cap !== undefined && lowerEach(all, ({ current }, field) => max(cap, current[field]))) {
    warn("Capped", `the ${resource} boost is cut to ${formatMilli(cap)} by --max-${resource}`);
  }
};

const requestsOnNamedNode: Cut = ({ resource, all }, { spec }, warn) => {
  if (spec.nodeName && lowerSums([all], "requests", 0n)) {
    warn("NodeName", `the ${resource} request is not boosted: with nodeName set, a full node would fail the pod`);
  }
};

const requestsCountedByKueue: Cut = ({ resource, all }, { countedByKueue }, warn) => {
  if (countedByKueue && lowerSums([all], "requests", 0n))
    warn("KueueQuota", `the ${resource} request is not boosted: Kueue has admitted the template's`);
};

const requestsThatVpaEvictsFor: Cut = ({ resource, all }, { evictedForRequest }, warn) => {
  if (evictedForRequest && lowerSums([all], "requests", 0n))
    warn("VpaMayEvict", `the ${resource} request is not boosted: a VerticalPodAutoscaler may evict the pod for it`);
};

/**
 * Avoids preempting a pod for a boosted memory request. CPU can be raised after scheduling, but memory is needed from
 * the start, so the memory request is not boosted at all.
 */
const memoryThatCouldPreempt: Cut = ({ resource, all }, { avoidsPreemption, guaranteed }, warn) => {
  if (resource !== "memory" || !avoidsPreemption) return;
  if (!guaranteed && lowerSums([all], "requests", 0n))
    warn("CouldPreempt", "the memory request is not boosted, since another pod could be evicted for it");
  if (guaranteed && all.some(({ startup, floor }) => startup.requests > floor.requests))
    warn("MemoryMayPreempt", "a pod of lower priority may be evicted for this Guaranteed pod's boosted memory");
};

/**
 * The kubelet marks a change to the memory request as Infeasible if the container may swap. Guaranteed pods never swap.
 * https://github.com/kubernetes/kubernetes/issues/130659
 */
const memoryThatMaySwap: Cut = ({ resource, all }, { swaps, guaranteed }, warn) => {
  if (resource !== "memory" || !swaps || guaranteed) return;
  for (const sizes of all) {
    const { floor, startup, postStartup } = sizes;
    if (startup.requests === floor.requests && postStartup.requests === floor.requests) continue;
    sizes.startup = { ...startup, requests: floor.requests };
    sizes.postStartup = postStartup.limits > floor.requests ? { ...postStartup, requests: floor.requests } : floor;
    warn("Swap", `the memory request stays as it is: node ${swaps} has swap, and could not resize it`);
  }
};

function lowerToRangeMax(pod: PodSizes, type: LimitRange["type"], most: bigint): boolean {
  if (type === "Pod") return FIELDS.map((field) => lowerTotal(pod, field, most)).includes(true);
  return type === "Container" && lowerEach(pod.containers, () => most);
}

const toLimitRangeMax: Cut = (pod, { limitRanges }, warn) => {
  const { resource } = pod;
  for (const { name, type, max: maxima } of limitRanges) {
    if (maxima?.[resource] === undefined) continue;
    const most = toMilli(maxima[resource]);
    if (lowerToRangeMax(pod, type, most)) {
      warn("LimitRange", `the ${resource} boost is cut by LimitRange ${name}: ${type} max is ${formatMilli(most)}`);
    }
  }
};

const toQuotaHeadroom: Cut = (pod, { spec, quotas, quotaShare }, warn) => {
  const overhead = toMilli(spec.overhead?.[pod.resource]);
  const unboosted = totalOf(pod, (each) => each.floor);
  for (const { name, hardLimits } of quotas) {
    for (const { resource, field, hard, used } of hardLimits) {
      const free = hard - used - overhead - unboosted[field];
      const lent = { none: 0n, half: free / 2n, all: free }[quotaShare];
      if (resource !== pod.resource || !lowerTotal(pod, field, unboosted[field] + lent)) continue;
      const quota = `ResourceQuota ${name} (${field}.${resource})`;
      if (quotaShare === "none")
        warn("Quota", `a rule's boost of a pod with no controller takes nothing from ${quota}`);
      else
        warn(
          "Quota",
          `the ${resource} boost is cut to ${quotaShare === "half" ? "half " : ""}the headroom of ${quota}`,
        );
    }
  }
};

const toNodeSize: Cut = (pod, { spec, allocatable }, warn) => {
  const overhead = toMilli(spec.overhead?.[pod.resource]);
  if (allocatable !== undefined && lowerTotal(pod, "requests", allocatable - overhead)) {
    warn(
      "NodeSize",
      `the ${pod.resource} request is cut to fit the largest node it may land on (${formatMilli(allocatable)} allocatable)`,
    );
  }
};

/** The cuts, in the order in which they apply. A cut that lowers nothing adds no warning. */
export const CUTS: readonly Cut[] = [
  toCap,
  requestsOnNamedNode,
  requestsCountedByKueue,
  requestsThatVpaEvictsFor,
  memoryThatMaySwap,
  memoryThatCouldPreempt,
  toLimitRangeMax,
  toQuotaHeadroom,
  toNodeSize,
];
