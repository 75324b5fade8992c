/**
 * An HPA divides a pod's CPU use by its request. So a raised limit makes it add pods, and a raised request makes it
 * remove them. From Ready on, a boosted container's request is therefore its latest use divided by the HPA's target. The
 * pod then reads at the target, and moves the HPA neither way.
 *
 * Scaling in is an outage, and scaling out only costs money. So where the right request is unclear, it is not raised.
 * Times are in milliseconds, and CPU in millicores.
 */
import { LEAST_SCALE_DOWN_WINDOW } from "../../../shared/kube/hpa.ts";
import { max, min, toMilli } from "../../../shared/kube/quantity.ts";
import { FIELDS, justUnder, requestEqualsLimit, type Size, sizeOf, smaller } from "../../../shared/kube/size.ts";
import { POD_LEVEL } from "../../../shared/names.ts";
import { AUTO_CPU } from "../../../shared/policy/defaults.ts";
import { conditionOf } from "../observe/conditions.ts";
import { isPodLevel, type ManagedContainer } from "../observe/container.ts";
import type { ManagedPod } from "../observe/managed-pod.ts";
import { isFresh, type Sample } from "../observe/usage.ts";
import { type Boost, byOurClock, type ContainerState, type Ending, isOpen } from "./boost.ts";
import { capped, isBoostedByPlan, lowerIntoRanges, type SizedContainer, sizesByName, sizeToCover } from "./sizes.ts";

/** A request follows use for this long once traffic has come. After that, a real rise in load has to show. */
const FOLLOWS_MS = 180_000;
/** Warming up only lowers use. So a rise that comes later than this after the traffic is load, and is left to show. */
const RISES_MS = 60_000;
/** No sample that the HPA counts can come sooner than this after Ready. */
const FIRST_SAMPLE_MS = 10_000;
/** While our requests to the metrics API fail, a sample is relied on for this long. */
const RELIABLE_MS = 60_000;
/** The HPA also counts a pod that has been Ready before and is not now. A restart that takes this long could mislead it. */
const SLOW_RESTART_MS = 120_000;
/** A Guaranteed pod's request is also its limit, so it is never made to read higher than this. */
const MOST_GUARANTEED_SHARE = 0.9;

const steadyRequestOf = ({ plan, stored }: ManagedContainer): number =>
  Number(sizeOf(stored?.postStartup ?? plan.postStartup, "cpu").requests);

/** What the HPA will divide the whole pod's use by, once the boost is over. */
function steadyRequestOfPod(pod: ManagedPod): number {
  const counted = pod.containers.filter((each) => !each.plan.init && isPodLevel(each) === pod.countsAsPod);
  const ofOthers = pod.countsAsPod ? 0n : (pod.stages?.[0]?.others.cpu.requests ?? 0n);
  return counted.reduce((sum, each) => sum + steadyRequestOf(each), Number(ofOthers));
}

/** The lowest target for this container, or with no name for the whole pod, as a share of the request. */
function targetFor({ inputs }: ContainerState, name: string | undefined): number | undefined {
  const percents =
    inputs.hpa?.utilizationTargets.flatMap((each) => (each.container === name ? each.percent : [])) ?? [];
  return percents.length > 0 ? Math.min(...percents) / 100 : undefined;
}

/** Whether this container's CPU request is a part of something that an HPA divides by. */
export function isScaledByHpa(state: ContainerState): boolean {
  const { pod, container, inputs } = state;
  const { plan, frozen, name } = container;
  const isBoosted = !!plan.requestForHpa || FIELDS.some((field) => isBoostedByPlan(plan, "cpu", field));
  if (!isBoosted || plan.init || plan.keepsRequest || frozen.includes("cpu") || steadyRequestOf(container) === 0)
    return false;
  // `spec.resources` has to cover a container that follows a target of its own.
  if (isPodLevel(container)) return pod.countsAsPod && !!inputs.hpa?.utilizationTargets.length;
  return targetFor(state, undefined) !== undefined || targetFor(state, name) !== undefined;
}

export const followsHpa = (state: ContainerState): boolean =>
  isOpen(state.boost) && !!state.boost.hpa && isScaledByHpa(state);

/** The HPA ignores a sample unless its whole window lies after Ready. */
function latestSample({ boost, inputs, now }: ContainerState): Sample | undefined {
  const sample = inputs.usage?.samples.at(-1);
  return sample && boost.hpa && sample.from >= Date.parse(boost.hpa.since) && isFresh(sample, now) ? sample : undefined;
}

/**
 * The requests with which the whole pod, and the container by itself, would read at their targets. Where warm pods read
 * higher, it reads as they do. Its large request would otherwise outweigh them, and keep the HPA from adding pods.
 */
function requestsAtTarget(state: ContainerState, { cpu, warmCpu }: Sample) {
  const { pod, container } = state;
  function requestFor(key: string, target: number | undefined, steadyRequest: number): number {
    const ofWarmPods = Math.min(
      (warmCpu?.[key] ?? 0) / steadyRequest,
      pod.guaranteed ? MOST_GUARANTEED_SHARE : Infinity,
    );
    return target ? (cpu[key] ?? 0) / Math.max(target, ofWarmPods || 0) : 0;
  }
  return {
    ofPod: requestFor(POD_LEVEL, targetFor(state, undefined), steadyRequestOfPod(pod)),
    own: requestFor(container.name, targetFor(state, container.name), steadyRequestOf(container)),
  };
}

/** When a slow restart begins to follow, by its node's clock. */
const slowRestartAt = ({ boost, container }: ContainerState): number | undefined =>
  boost.cause && container.runningSince ? container.runningSince + SLOW_RESTART_MS : undefined;

/** The transition that begins the following, and the one that begins its three minutes. */
export function withHpa(state: ContainerState): Boost | undefined {
  const { pod, container, boost, inputs, now } = state;
  if (!isOpen(boost) || !inputs.hpa || container.state !== "running" || !isScaledByHpa(state)) return undefined;
  if (!boost.hpa) {
    const ready = conditionOf(pod, "Ready");
    const since = ready?.isTrue ? Math.max(ready.since ?? now, container.runningSince ?? 0) : slowRestartAt(state);
    const hasBegun = since !== undefined && (ready?.isTrue || now >= byOurClock(boost, since));
    return hasBegun ? { ...boost, hpa: { name: inputs.hpa.name, since: new Date(since).toISOString() } } : undefined;
  }
  if (boost.hpa.name !== inputs.hpa.name) return { ...boost, hpa: { ...boost.hpa, name: inputs.hpa.name } };
  const sample = latestSample(state);
  if (!sample || boost.hpa.trafficAt) return undefined;
  // A canary's light use is far below the target, and its warm-up is still to come.
  const { ofPod, own } = requestsAtTarget(state, sample);
  const hasTraffic = ofPod >= steadyRequestOfPod(pod) / 2 || own >= steadyRequestOf(container) / 2;
  const trafficAt = new Date(sample.seenAt - (sample.to - sample.from)).toISOString();
  return hasTraffic ? { ...boost, hpa: { ...boost.hpa, trafficAt } } : undefined;
}

const afterTraffic = ({ hpa }: Boost, ms: number): number =>
  hpa?.trafficAt ? Date.parse(hpa.trafficAt) + ms : Number.POSITIVE_INFINITY;

/** A hold may outlast the three minutes, and the request is then the post-startup one. */
export const isFollowingNow = (state: ContainerState): boolean =>
  followsHpa(state) && state.now < afterTraffic(state.boost, FOLLOWS_MS);

/** The times at which the request may have to change though no sample has come. */
export function hpaDeadlinesOf(state: ContainerState): number[] {
  const { boost } = state;
  if (!isOpen(boost) || !isScaledByHpa(state)) return [];
  const at = boost.hpa
    ? afterTraffic(boost, FOLLOWS_MS)
    : byOurClock(boost, slowRestartAt(state) ?? Number.POSITIVE_INFINITY);
  return Number.isFinite(at) ? [at] : [];
}

/** Where the limit is raised only with the request, or not at all, nothing is left of the boost after the three minutes. */
export function endOfFollowing(state: ContainerState): Ending | undefined {
  const { pod, container, boost } = state;
  const keepsLimit = !pod.guaranteed && isBoostedByPlan(container.plan, "cpu", "limits");
  if (keepsLimit || !followsHpa(state) || !boost.hpa?.trafficAt) return undefined;
  const outcome = `its request has followed HorizontalPodAutoscaler ${boost.hpa.name} for ${FOLLOWS_MS / 60_000} minutes`;
  return { reason: "HoldPassed", at: afterTraffic(boost, FOLLOWS_MS), warmUp: { outcome } };
}

/** A change of less than a tenth is within the HPA's own tolerance. */
const isNear = (a: number, b: number): boolean => Math.abs(a - b) < b / 10;

/** Whether the HPA would still read this container above its target, if its boost ended now. */
export function wouldMisleadHpa(state: ContainerState): boolean {
  const sample = isFollowingNow(state) && latestSample(state);
  if (!sample) return false;
  const { ofPod, own } = requestsAtTarget(state, sample);
  const isAbove = (needed: number, steady: number) => needed > steady && !isNear(needed, steady);
  return isAbove(ofPod, steadyRequestOfPod(state.pod)) || isAbove(own, steadyRequestOf(state.container));
}

/** What the pod needs above its steady request goes to the containers that follow, in proportion to their use. */
function requestForSample(sized: SizedContainer, all: readonly SizedContainer[], sample: Sample): number {
  const { pod, container } = sized;
  const { ofPod, own } = requestsAtTarget(sized, sample);
  if (isPodLevel(container)) return ofPod;
  if (pod.countsAsPod) return own;
  const useOf = (each: SizedContainer) => sample.cpu[each.container.name] ?? 0;
  const total = all.filter(followsHpa).reduce((sum, each) => sum + useOf(each), 0);
  const share = total > 0 ? useOf(sized) / total : 0;
  return Math.max(own, steadyRequestOf(container) + (ofPod - steadyRequestOfPod(pod)) * share);
}

/** The request that keeps the HPA where it is. It may be below the post-startup request, or above what is allowed. */
function requestForHpa(sized: SizedContainer, all: readonly SizedContainer[]): number {
  const { pod, container, boost, inputs, sizes, now } = sized;
  const present = Number(sizes.cpu.spec.requests);
  const highest = Number(sizes.cpu.startup.limits || toMilli(container.plan.requestForHpa) || AUTO_CPU.target);
  const scalesInQuickly = (inputs.hpa?.scaleDownWindow ?? 0) < LEAST_SCALE_DOWN_WINDOW;
  if (scalesInQuickly || now >= afterTraffic(boost, FOLLOWS_MS)) return 0;

  const sample = latestSample(sized);
  // If we get no metrics and the HPA does, it would see a request that nobody corrects.
  if (inputs.usage?.problem && now > (sample?.seenAt ?? 0) + RELIABLE_MS)
    return pod.guaranteed && inputs.hpa?.isInactive ? present : 0;
  if (!sample) {
    // The HPA may read the first sample before we do, so the request begins high. A new leader leaves it as it is.
    const hasJustBegun = now < byOurClock(boost, Date.parse(boost.hpa?.since ?? "")) + FIRST_SAMPLE_MS;
    const counts = !pod.countsAsPod || isPodLevel(container) || targetFor(sized, container.name) !== undefined;
    return hasJustBegun && counts ? highest : present;
  }

  // A throttled container's use says nothing of its need. Nor does the next sample, which began before its raise.
  const wasThrottled = inputs.usage?.samples.slice(-2).some(({ throttled }) => throttled?.includes(container.name));
  const wanted = pod.guaranteed && wasThrottled ? highest : requestForSample(sized, all, sample);
  const mayRise = now < afterTraffic(boost, RISES_MS);
  return isNear(wanted, present) || (wanted > present && !mayRise) ? present : Math.ceil(wanted);
}

/** Sets a request within the container's bounds. Only a Guaranteed pod's limit has to follow it. */
function sizeWithRequest(sized: SizedContainer, wanted: bigint): Size {
  const { pod, container, sizes } = sized;
  const { spec, startup, postStartup } = sizes.cpu;
  const staysEqual = pod.guaranteed && requestEqualsLimit(startup);
  const underLimit =
    startup.limits > 0n ? min(wanted, max(startup.requests, justUnder(startup.limits, "cpu"))) : wanted;
  // With `when-full: wait` a raise would not wait for free room, so such a request only falls.
  const allowed =
    container.plan.whenFull === "wait" ? min(underLimit, spec.requests) : capped(sized, "cpu", "requests", underLimit);
  const requests = max(allowed, postStartup.requests);
  const size = lowerIntoRanges(sized, "cpu", { requests, limits: staysEqual ? requests : startup.limits });
  return { requests: max(size.requests, postStartup.requests), limits: max(size.limits, postStartup.limits) };
}

function boostedTo(sized: SizedContainer, startup: Size): SizedContainer {
  const { cpu } = sized.sizes;
  return {
    ...sized,
    sizes: { ...sized.sizes, cpu: { ...cpu, startup, startupAsAdmitted: startup, floor: smaller(cpu.floor, startup) } },
  };
}

function withOwnRequest(sized: SizedContainer, all: readonly SizedContainer[]): SizedContainer {
  const { container, boost } = sized;
  if (!isOpen(boost) || !boost.hpa || boost.setByOthers?.includes("requests.cpu")) return sized;
  // If the HPA has gone, the container goes back to the boost that it was planned with.
  const planned = sizeOf(container.plan.startup, "cpu").requests;
  return boostedTo(sized, sizeWithRequest(sized, followsHpa(sized) ? BigInt(requestForHpa(sized, all)) : planned));
}

/** Replaces the startup CPU size of each container whose request follows an HPA. It may then be below the spec's. */
export function withRequestsForHpa(all: SizedContainer[]): SizedContainer[] {
  if (!all.some(({ boost }) => boost.hpa)) return all;
  const containers = all.filter(({ container }) => !isPodLevel(container)).map((each) => withOwnRequest(each, all));
  const given = all.find(({ container }) => isPodLevel(container));
  if (!given || !followsHpa(given)) return given ? [...containers, withOwnRequest(given, all)] : containers;
  // `spec.resources` covers its containers' requests, and their limits stay within its own.
  const startups = sizesByName(containers, ({ boost, sizes }) =>
    isOpen(boost) ? sizes.cpu.startup : sizes.cpu.postStartup,
  );
  const needed = sizeToCover(given, "cpu", startups).requests;
  const podLevel = boostedTo(given, sizeWithRequest(given, max(needed, BigInt(requestForHpa(given, all)))));
  const { limits } = podLevel.sizes.cpu.startup;
  const within = (each: SizedContainer) => {
    const { startup, postStartup } = each.sizes.cpu;
    return followsHpa(each) && limits > 0n
      ? boostedTo(each, { ...startup, limits: max(min(startup.limits, limits), postStartup.limits) })
      : each;
  };
  return [...containers.map(within), podLevel];
}
