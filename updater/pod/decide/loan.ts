/**
 * A boost only borrows. While it is open, a container's request is as near to its startup value as is free, and goes
 * back towards its floor as far as another pod needs. This file says what a pod has borrowed and asks for. How much is
 * free is worked out in `capacity/`, which answers with an allowance.
 */
import { max, sum } from "../../../shared/kube/quantity.ts";
import { countsScopes } from "../../../shared/kube/quota.ts";
import {
  FIELDS,
  type Field,
  larger,
  mapSize,
  RESOURCES,
  type Resource,
  type Size,
  sizeOf,
} from "../../../shared/kube/size.ts";
import { SINCE } from "../../../shared/kube/version.ts";
import { isUnschedulable } from "../observe/conditions.ts";
import { isPodLevel } from "../observe/container.ts";
import { isWhollyRunning } from "../observe/instance.ts";
import type { ManagedPod } from "../observe/managed-pod.ts";
import { podSizeOf } from "../observe/stages.ts";
import { type Boost, type ContainerState, isOpen, readBoost } from "./boost.ts";
import { type SizedContainer, type Sizes, sizesByName, withSizes } from "./sizes.ts";

/** A pod's loan as its node and its quotas see it, in thousandths. */
export interface Loan {
  /** The CPU that it has at the least. `has` and `whole` are counted from here. */
  floor: Size;
  has: Size;
  whole: Size;
  /** By how much its memory request is to rise. */
  lacksMemory: bigint;
  /** A value can be raised now, and waits for an allowance. */
  asks: boolean;
  /** One such value is a CPU limit that a quota counts. */
  asksForLimit: boolean;
  /** It has a claim to free room, now or once it runs. */
  shares: boolean;
  /** `when-full: wait`: it takes its whole boost or waits for it, and never yields. */
  waitsForRoom: boolean;
}

export const hasYielded = ({ loan }: Boost): boolean => loan?.state === "yielded" || loan?.state === "final";

/** No more CPU is lent during this start. */
export const isClosed = (boost: Boost): boolean => hasYielded(boost) || boost.loan?.state === "refused";

const waitsForRoom = (pod: ManagedPod): boolean => pod.containers.some(({ plan }) => plan.whenFull === "wait");

/** Each scheduler has its own words for why, so the cause is not asked. What is given back can be raised again. */
export const findsNoNode = ({ pod }: ContainerState): boolean =>
  !pod.node && isUnschedulable(pod) && !waitsForRoom(pod);

/** Whether the state is one in which this resource stays boosted. */
export const keepsBoost = ({ boost }: ContainerState, resource: Resource): boolean =>
  boost.gaveBack !== "StartError" && (isOpen(boost) || (boost.state === "Ended" && resource === "memory"));

/** After the end, memory that stays is raised further only for an OOM kill. */
const wantsStartupSize = (state: ContainerState, resource: Resource): boolean =>
  keepsBoost(state, resource) && (isOpen(state.boost) || state.boost.cause === "OomBump");

/**
 * An older kubelet raises the pod's cgroup only for a running container: https://github.com/kubernetes/kubernetes/issues/138760
 * A newer one can also be raised before the first run, once it has admitted the pod. Only then can a plain init
 * container's request be raised together with the regular ones', which it has to come down with.
 */
export function canRaiseNow({ pod, container, inputs }: ContainerState): boolean {
  if ((inputs.node?.kubelet ?? 0) < SINCE.raiseWhileStopped)
    return (
      container.state === "running" && (!container.plan.init || (!!container.plan.raisedWhenRunning && !pod.guaranteed))
    );
  return container.state === "new" ? pod.admitted : container.state !== "finished";
}

/** The kubelet takes about half a second to report that an instance runs, so the raise lands some 2 s after its start. */
const RUNS_UNRAISED_MS = 1500;

/** When the program has had time to size itself by the limit that it was written with. Infinity while it does not run. */
export function hasSizedItselfAt({ container, inputs }: ContainerState): number {
  if (!container.plan.raisedWhenRunning) return 0;
  if (!isWhollyRunning(container)) return Number.POSITIVE_INFINITY;
  return (inputs.seenRunningAt?.[container.name] ?? 0) + RUNS_UNRAISED_MS;
}

/** `pin` cannot reach a pod that was taken on late. But a container that was OOM-killed cannot start as it was written. */
const memoryIsUnpinned = ({ pod, boost }: ContainerState): boolean => !!pod.takenOnAt && isOpen(boost) && !boost.oom;

/** Whether this resource has to stay as it was written for now, because the next or the present instance will read it. */
export const staysAsWritten = (state: ContainerState, resource: Resource): boolean =>
  state.now < hasSizedItselfAt(state) && (resource === "cpu" || memoryIsUnpinned(state));

function mayEverRaise(state: ContainerState, resource: Resource): boolean {
  const { pod, boost, inputs } = state;
  const isLoanClosed = resource === "cpu" ? isClosed(boost) : boost.loan?.state === "refused";
  return wantsStartupSize(state, resource) && !pod.neverRaised && !inputs.pause && !isLoanClosed;
}

export const mayRaise = (state: ContainerState, resource: Resource): boolean =>
  mayEverRaise(state, resource) && canRaiseNow(state) && !staysAsWritten(state, resource);

/** A request takes room on the node. A limit takes none, unless a quota counts it. */
export function takesRoom({ pod, inputs }: ContainerState, resource: Resource, field: Field): boolean {
  if (field === "requests") return true;
  const counting = (inputs.quotas ?? []).filter((quota) => countsScopes(quota, pod.scopes));
  const countsLimit = counting.some(({ hardLimits }) =>
    hardLimits.some((each) => each.resource === "cpu" && each.field === "limits"),
  );
  return resource === "cpu" && countsLimit;
}

export function isShortOf(sized: SizedContainer, resource: Resource, field: Field): boolean {
  const { spec, startup } = sized.sizes[resource];
  return spec[field] < startup[field] && wantsStartupSize(sized, resource);
}

const asksFor = (sized: SizedContainer, resource: Resource, field: Field): boolean =>
  isShortOf(sized, resource, field) && mayRaise(sized, resource) && takesRoom(sized, resource, field);

export const asksForRoom = (sized: SizedContainer, resource: Resource): boolean =>
  FIELDS.some((field) => asksFor(sized, resource, field));

/** Returns undefined for a pod whose boosts are all over. */
export function loanOf(pod: ManagedPod, containers: readonly SizedContainer[]): Loan | undefined {
  const asks = containers.some((each) => RESOURCES.some((resource) => asksForRoom(each, resource)));
  const borrowing = containers.filter(({ boost, sizes }) => isOpen(boost) && sizes.cpu.isPlanned);
  if (!asks && borrowing.length === 0) return undefined;
  const stages = pod.countsAsPod ? undefined : pod.stages;
  const counted = (stages ? containers : borrowing).filter(
    ({ container }) => isPodLevel(container) === pod.countsAsPod,
  );
  const cpuAt = (size: (sizes: Sizes) => Size) =>
    podSizeOf(
      stages,
      "cpu",
      sizesByName(counted, (each) => (borrowing.includes(each) ? size(each.sizes.cpu) : each.sizes.cpu.spec)),
    );
  const floor = cpuAt((sizes) => sizes.floor);
  const aboveFloor = (size: (sizes: Sizes) => Size) => {
    const total = cpuAt((sizes) => larger(size(sizes), sizes.floor));
    return mapSize((field) => total[field] - floor[field]);
  };
  const lacking = containers.filter((each) => asksForRoom(each, "memory"));
  const lack = ({ sizes: { memory } }: SizedContainer) => memory.startup.requests - memory.spec.requests;
  const podLevel = lacking.find(({ container }) => isPodLevel(container));
  return {
    floor,
    has: aboveFloor(({ spec }) => spec),
    whole: aboveFloor(({ startup }) => startup),
    lacksMemory: podLevel ? lack(podLevel) : sum(lacking.map(lack)),
    asks,
    asksForLimit: !pod.guaranteed && containers.some((each) => asksFor(each, "cpu", "limits")),
    shares: borrowing.some((each) => mayEverRaise(each, "cpu")),
    waitsForRoom: waitsForRoom(pod),
  };
}

/** What a pod holds above its post-startup size, in thousandths, until the kubelet has let go of it. */
export function extraOf(pod: ManagedPod): (resource: Resource, field: Field) => bigint {
  const holding = pod.containers.filter(({ stored }) => !pod.over && stored?.phase !== "unboosted");
  const states = holding.map((container) => ({
    pod,
    container,
    boost: readBoost(container.stored),
    inputs: {},
    now: 0,
    earlier: [],
  }));
  const sized = withSizes(states);
  return (resource, field) => {
    const extraIn = ({ container, sizes }: SizedContainer) => {
      const { isPlanned, spec, postStartup } = sizes[resource];
      return isPlanned ? max(0n, max(spec[field], sizeOf(container.actual, resource)[field]) - postStartup[field]) : 0n;
    };
    const podLevel = pod.containers.find((each) => isPodLevel(each) && each.spec[field]?.[resource]);
    const stages = podLevel
      ? [{ names: [podLevel.name] }]
      : (pod.stages ?? [{ names: holding.map(({ name }) => name) }]);
    const extraAmong = (names: string[]) =>
      sum(sized.filter(({ container }) => names.includes(container.name)).map(extraIn));
    return stages.map(({ names }) => extraAmong(names)).reduce(max);
  };
}
