import { bestRoom, type Placement } from "../kube/nodes.ts";
import type { PodSpec } from "../kube/pod.ts";
import { canPreempt } from "../kube/priority.ts";
import { min, toMilli } from "../kube/quantity.ts";
import { countsPod, type Quota } from "../kube/quota.ts";
import { type Caps, larger, RESOURCES, type Resource, requestEqualsLimit, sameSize } from "../kube/size.ts";
import type { Warn } from "../reasons.ts";
import { removeUnboostedRequests } from "./added-request.ts";
import { applyPolicies, type PolicyContext } from "./apply-policies.ts";
import type { Cluster } from "./cluster.ts";
import type { Constraints } from "./constraints.ts";
import { fit } from "./fit.ts";
import { holdBack, markRaisedWhenRunning, mustHoldBack, waitsForCapacity } from "./hold-back.ts";
import { keepInitRequestsUndoable } from "./init-containers.ts";
import { boundLaterRaises } from "./later-raise.ts";
import { type ContainerSizes, type PodSizes, type SizesByResource, totalOf, type WhichSize } from "./sizes.ts";
import { isAlwaysBurstable } from "./valid.ts";

export interface Sizing extends PolicyContext {
  spec: PodSpec;
  /** The pod has been created, so only the updater can raise it. */
  exists: boolean;
  /** The key of the DaemonSet that owns the pod, if one does. */
  daemonSet: string | undefined;
  countedByKueue: boolean;
  mayUseQuota: boolean;
  evictedForRequest: Record<Resource, boolean>;
  max: Caps | undefined;
  /** From `--auto-cpu`. */
  target: bigint;
  cluster: Cluster;
  placement: Placement;
  /** Whether some containers, and whether all that boost CPU, use `cpu: auto`. */
  auto: { some: boolean; all: boolean };
}

/** Returns the allocatable resources of the node that fits the unboosted pod and the largest part of its boost. */
function bestAllocatable(sizes: SizesByResource, { spec, placement, policies, daemonSet }: Sizing) {
  const requestsAt = (which: WhichSize) => {
    const total = (resource: Resource) => totalOf(sizes[resource], which).requests + toMilli(spec.overhead?.[resource]);
    return { cpu: total("cpu"), memory: total("memory") };
  };
  const least = requestsAt((each) => each.floor);
  const wanted = requestsAt((each) => each.startup);
  // A pod with `when-full: wait` stays Pending until its whole request fits, and DaemonSets never free their share.
  const rooms = waitsForCapacity(policies) ? placement.roomsBesideDaemonSets(daemonSet) : placement.rooms;
  return bestRoom(rooms, least, wanted);
}

const staysAtTemplate = ({ template, startup, postStartup, restoreTo }: ContainerSizes): boolean =>
  !restoreTo && sameSize(startup, template) && sameSize(postStartup, template);

/**
 * Whether the other resource keeps the pod Burstable. CPU is preferred for that, as it costs 1m and memory costs 1Mi.
 */
function otherKeepsBurstable(resource: Resource, { cpu, memory }: SizesByResource): boolean {
  if (resource === "memory") return cpu.decideQos.some(({ template }) => !requestEqualsLimit(template));
  return memory.decideQos.some(isAlwaysBurstable);
}

function fitCpu(cpu: PodSizes, constraints: Constraints, sizing: Sizing): void {
  const { spec, policies, cluster, auto, warn } = sizing;
  const cuts: Parameters<Warn>[] = [];
  const noteCut: Warn = (...cut) => void cuts.push(cut);
  const hidesRequests =
    !waitsForCapacity(policies) && ((auto.some && constraints.guaranteed) || mustHoldBack(spec, cluster));
  function fitAndHoldBack(): void {
    fit(cpu, constraints, noteCut);
    keepInitRequestsUndoable(cpu, constraints, policies, noteCut);
    removeUnboostedRequests(cpu);
    if (hidesRequests || cpu.all.some(({ raisedWhenRunning }) => raisedWhenRunning))
      holdBack(cpu, constraints, hidesRequests);
  }
  fitAndHoldBack();
  if (constraints.cap === undefined && boundLaterRaises(cpu, policies, sizing.target, warn)) fitAndHoldBack();
  // `auto` means as much as is available, so a cut is reported only if it leaves no boost at all.
  if (!auto.all || cpu.all.every(staysAtTemplate)) for (const cut of cuts) warn(...cut);
}

function fitMemory(memory: PodSizes, constraints: Constraints, { exists, policies, warn }: Sizing): void {
  function fitAndHoldBack(): void {
    fit(memory, constraints, warn);
    if (exists)
      for (const each of memory.all) each.heldBack = sameSize(each.floor, each.startup) ? undefined : each.floor;
  }
  fitAndHoldBack();
  if (constraints.cap === undefined && boundLaterRaises(memory, policies, 0n, warn)) fitAndHoldBack();
}

/** A quota's use includes a pod that exists. The cuts expect the use of all other pods. */
function withoutOwnUse(quota: Quota, sizes: SizesByResource, { overhead }: PodSpec): Quota {
  const hardLimits = quota.hardLimits.map((each) => {
    const own =
      totalOf(sizes[each.resource], ({ current }) => current)[each.field] + toMilli(overhead?.[each.resource]);
    return { ...each, used: each.used - min(own, each.used) };
  });
  return { ...quota, hardLimits };
}

/** The updater lends such a pod whatever its quotas have free at the time. */
const isAllRaisedLater = ({ all }: PodSizes): boolean =>
  all.every(
    (each) =>
      (each.raisedWhenRunning && sameSize(larger(each.floor, each.postStartup), each.floor)) || staysAtTemplate(each),
  );

/** A CPU boost leaves half for other pods. Less memory than was asked for could keep the container from starting. */
function quotaShareOf(resource: Resource, { mayUseQuota, policies }: Sizing): Constraints["quotaShare"] {
  if (!mayUseQuota) return "none";
  return resource === "cpu" && !waitsForCapacity(policies) ? "half" : "all";
}

/** Memory is fitted first, because CPU must keep the pod Burstable if memory's final sizes do not. */
const FITTING_ORDER = ["memory", "cpu"] as const;

/** Works out every startup and post-startup size: first as the policies ask, then as the cluster allows. */
export function sizePod(sizes: SizesByResource, sizing: Sizing): void {
  const { spec, policies, guaranteed, max, cluster, placement } = sizing;
  for (const resource of RESOURCES) applyPolicies(sizes[resource], sizing);
  if (sizing.exists) for (const each of sizes.cpu.all) each.raisedWhenRunning = true;
  else markRaisedWhenRunning(sizes.cpu, policies);

  const allocatable = bestAllocatable(sizes, sizing);
  const quotas = (cluster.quotas ?? [])
    .filter((quota) => countsPod(quota, spec))
    .map((quota) => (sizing.exists ? withoutOwnUse(quota, sizes, spec) : quota));
  for (const resource of FITTING_ORDER) {
    if (sizes[resource].all.every(staysAtTemplate)) continue;
    const constraints = {
      spec,
      guaranteed,
      keepsBurstable: !guaranteed && !otherKeepsBurstable(resource, sizes),
      avoidsPreemption: !waitsForCapacity(policies) && canPreempt(spec, cluster.priorityClasses),
      countedByKueue: sizing.countedByKueue,
      evictedForRequest: sizing.evictedForRequest[resource],
      swaps: placement.swaps,
      cap: max?.[resource],
      allocatable: allocatable?.[resource],
      limitRanges: cluster.limitRanges ?? [],
      quotas: isAllRaisedLater(sizes[resource]) ? [] : quotas,
      quotaShare: quotaShareOf(resource, sizing),
    };
    if (resource === "memory") fitMemory(sizes.memory, constraints, sizing);
    else fitCpu(sizes.cpu, constraints, sizing);
  }
}
