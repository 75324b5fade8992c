// The sizes between which a container may be moved. Caps, LimitRanges, OOM bumps and VPAs are settled here.
import { startupFrom } from "../../../shared/boost/startup-size.ts";
import { limitWithinRatio, raiseIntoRange } from "../../../shared/kube/limit-range.ts";
import { max, min, toMilli } from "../../../shared/kube/quantity.ts";
import {
  FIELDS,
  type Field,
  justUnder,
  larger,
  mapResources,
  mapSize,
  type Resource,
  requestEqualsLimit,
  type Size,
  sameSize,
  sizeOf,
  smaller,
} from "../../../shared/kube/size.ts";
import { raise } from "../../../shared/policy/amount.ts";
import { parseSetting } from "../../../shared/policy/policy.ts";
import { recommendedCpu } from "../../../shared/policy/vpa.ts";
import { type ContainerPlan, templateOf } from "../../../shared/stored/plan.ts";
import { isPodLevel } from "../observe/container.ts";
import { podSizeOf } from "../observe/stages.ts";
import { type ContainerState, isOpen } from "./boost.ts";

/** One resource of one container. A value that is not ours to move is the spec's in all of these. */
export interface Sizes {
  /** Whether the plan moves this resource at all. */
  isPlanned: boolean;
  spec: Size;
  /** Where a raise takes it: never below `spec`, and never above a cap or a LimitRange unless `spec` is. For a request that follows an HPA, `hpa.ts` replaces it. */
  startup: Size;
  /** The same, if it had never grown past the size that admission found acceptable. */
  startupAsAdmitted: Size;
  /** The least that a yield leaves it with: the larger of the template and the post-startup size. */
  floor: Size;
  /** What it asks a scheduler for that has no room for the boost. */
  template: Size;
  /** Where the unboost takes it. */
  postStartup: Size;
}

export type SizedContainer = ContainerState & { sizes: Record<Resource, Sizes> };

export function isBoostedByPlan(plan: ContainerPlan, resource: Resource, field: Field): boolean {
  const startup = sizeOf(plan.startup, resource)[field];
  return [plan.postStartup, templateOf(plan)].some((other) => sizeOf(other, resource)[field] !== startup);
}

/** Whether this value is one that we may resize. */
function isMovedByPlan({ container, boost }: ContainerState, resource: Resource, field: Field): boolean {
  const { plan, spec, frozen, exit } = container;
  const isSet = sizeOf(spec, resource)[field] > 0n && sizeOf(plan.postStartup, resource)[field] > 0n;
  if (!isSet || frozen.includes(resource)) return false;
  const followsVpa = resource === "cpu" && !!plan.vpa;
  const followsHpa = resource === "cpu" && field === "requests" && !!boost.hpa;
  const mayBeBumped = resource === "memory" && !!plan.oomBump && !!(boost.oom ?? exit);
  // A value that we have raised is ours to lower, also if nothing shows any more why we did.
  const isSetByUs = container.setByUs.includes(`${field}.${resource}`);
  return followsVpa || followsHpa || mayBeBumped || isSetByUs || isBoostedByPlan(plan, resource, field);
}

export const isPlanned = (state: ContainerState, resource: Resource): boolean =>
  FIELDS.some((field) => isMovedByPlan(state, resource, field));

const isSetByOthers = ({ boost }: ContainerState, resource: Resource, field: Field): boolean =>
  !!boost.setByOthers?.includes(`${field}.${resource}`);

/** The size that the boost is to end at. An open boost follows a VPA's recommendation, and its end fixes that. */
export function postStartupOf(state: ContainerState, resource: Resource): Size {
  const { boost, container, inputs } = state;
  const { plan, name } = container;
  const stored = sizeOf(boost.postStartup ?? plan.postStartup, resource);
  const vpa = resource === "cpu" && isOpen(boost) && plan.vpa ? inputs.vpas?.get(plan.vpa) : undefined;
  if (!vpa || FIELDS.some((field) => isSetByOthers(state, resource, field))) return stored;
  return recommendedCpu(vpa, name, sizeOf(templateOf(plan), resource));
}

export const MOST_OOM_BUMPS = 3;

/** The plan's startup memory after so many OOM kills. Anyone who can edit the pod may have damaged the setting. */
export function bumpedMemory(plan: ContainerPlan, kills: number): Size {
  let size = sizeOf(plan.startup, "memory");
  try {
    const amounts = (plan.oomBump && parseSetting("oom-bump", plan.oomBump)["oom-bump"]) || [];
    for (let bump = 0; bump < Math.min(kills, MOST_OOM_BUMPS); bump++)
      size = amounts.map((amount) => raise(size, amount, "memory")).reduce(larger, size);
    return size;
  } catch {
    return sizeOf(plan.startup, "memory");
  }
}

const plannedStartup = ({ container: { plan }, boost }: ContainerState, resource: Resource): Size =>
  resource === "memory" && boost.oom ? bumpedMemory(plan, boost.oom.kills) : sizeOf(plan.startup, resource);

/** A re-boost starts from the size that the container has been given since its admission, if that makes it larger. */
export function presentStartup(state: ContainerState, resource: Resource): Size {
  const { boost, container } = state;
  const planned = plannedStartup(state, resource);
  const since = sizeOf(boost.postStartup ?? container.plan.postStartup, resource);
  if (!boost.cause || sameSize(since, sizeOf(container.plan.postStartup, resource))) return planned;
  return larger(planned, startupFrom(container.plan, since, resource));
}

/** The LimitRanges that apply to each container by itself. */
const rangesFor = ({ container, inputs }: ContainerState) =>
  isPodLevel(container) ? [] : (inputs.limitRanges ?? []).filter(({ type }) => type === "Container");

/** Lowers a boosted size until no LimitRange's maximum or ratio refuses it. */
export function lowerIntoRanges(state: ContainerState, resource: Resource, size: Size): Size {
  return rangesFor(state).reduce((fitting, range) => {
    const most = toMilli(range.max?.[resource]);
    const capped = most > 0n ? mapSize((field) => min(fitting[field], most)) : fitting;
    return { ...capped, limits: capped.requests > 0n ? limitWithinRatio(range, resource, capped) : capped.limits };
  }, size);
}

/** Raises a size that we are to lower to until no LimitRange's minimum or ratio refuses it. */
function raiseIntoRanges(state: ContainerState, resource: Resource, size: Size): Size {
  // A size that the spec has already needs no resize, so a LimitRange is no reason to make one.
  if (sameSize(size, sizeOf(state.container.spec, resource))) return size;
  return rangesFor(state).reduce((fitting, range) => raiseIntoRange(range, resource, fitting), size);
}

/** `--max-cpu` and `--max-memory` bound every raise, whatever a plan or a status says. They lower nothing. */
export function capped({ container, inputs }: ContainerState, resource: Resource, field: Field, value: bigint): bigint {
  return min(value, max(inputs.max?.[resource] ?? value, sizeOf(container.spec, resource)[field]));
}

/** A value that someone else has set during this boost stays as they wrote it while the boost lasts. */
function movingOurValues(state: ContainerState, resource: Resource, value: (field: Field) => bigint): Size {
  const spec = sizeOf(state.container.spec, resource);
  const isOurs = (field: Field) => isMovedByPlan(state, resource, field) && !isSetByOthers(state, resource, field);
  return mapSize((field) => (isOurs(field) ? value(field) : spec[field]));
}

function raisedTo(state: ContainerState, resource: Resource, startup: Size): Size {
  const spec = sizeOf(state.container.spec, resource);
  const wanted = movingOurValues(state, resource, (field) => capped(state, resource, field, startup[field]));
  const raised = larger(spec, lowerIntoRanges(state, resource, larger(spec, wanted)));
  return raised.limits > 0n && raised.requests > raised.limits ? { ...raised, requests: spec.requests } : raised;
}

/** A cap can put the request above the limit, or make the pod Guaranteed. */
function keptApart(size: Size, resource: Resource, asked: Size): Size {
  const clashes = size.requests > size.limits || (requestEqualsLimit(size) && !requestEqualsLimit(asked));
  return size.limits > 0n && clashes ? { ...size, requests: justUnder(size.limits, resource) } : size;
}

function unboosted(state: ContainerState, resource: Resource): Size {
  const { container, boost } = state;
  const [spec, asked] = [sizeOf(container.spec, resource), postStartupOf(state, resource)];
  const size = mapSize((field) => {
    const key = `${field}.${resource}` as const;
    const isCorrected = !!boost.correctedFrom && container.setByVpa.includes(key);
    if (!isMovedByPlan(state, resource, field) && !isCorrected) return spec[field];
    // Only a recommendation, or a value of someone else's that is not to stay, can make the way down lead upwards.
    const mayRise = (resource === "cpu" && !!container.plan.vpa) || container.setByOthers.includes(key);
    return mayRise ? capped(state, resource, field, asked[field]) : min(asked[field], spec[field]);
  });
  return raiseIntoRanges(state, resource, sameSize(size, spec) ? size : keptApart(size, resource, asked));
}

/** The least that `spec.resources` may have beside containers of these sizes, or the API server refuses it. */
export function sizeToCover({ pod }: ContainerState, resource: Resource, containers: ReadonlyMap<string, Size>): Size {
  const { requests } = podSizeOf(pod.stages, resource, containers);
  return { requests, limits: [...containers.values()].reduce((most, { limits }) => max(most, limits), requests) };
}

export const sizesByName = <Each extends ContainerState>(containers: readonly Each[], size: (each: Each) => Size) =>
  new Map(containers.map((each) => [each.container.name, size(each)]));

/** Keeps a size that `spec.resources` is to be lowered to from going below its containers'. */
export function covering(state: ContainerState, resource: Resource, size: Size, containers: ReadonlyMap<string, Size>) {
  const spec = sizeOf(state.container.spec, resource);
  const covered = larger(size, smaller(spec, sizeToCover(state, resource, containers)));
  return state.pod.guaranteed ? mapSize(() => max(covered.requests, covered.limits)) : covered;
}

function sizesOf(state: ContainerState, resource: Resource, earlier: readonly SizedContainer[]): Sizes {
  const spec = sizeOf(state.container.spec, resource);
  if (!isPlanned(state, resource))
    return {
      isPlanned: false,
      spec,
      startup: spec,
      startupAsAdmitted: spec,
      floor: spec,
      template: spec,
      postStartup: spec,
    };
  const [template, post] = [sizeOf(templateOf(state.container.plan), resource), postStartupOf(state, resource)];
  const startup = raisedTo(state, resource, presentStartup(state, resource));
  const lowest = (value: (field: Field) => bigint) =>
    raiseIntoRanges(state, resource, movingOurValues(state, resource, value));
  const containers = () => sizesByName(earlier, ({ sizes }) => sizes[resource].postStartup);
  const postStartup = unboosted(state, resource);
  return {
    isPlanned: true,
    spec,
    startup,
    startupAsAdmitted: raisedTo(state, resource, plannedStartup(state, resource)),
    floor: smaller(
      startup,
      lowest((field) => max(template[field], post[field])),
    ),
    template: smaller(
      spec,
      lowest((field) => template[field]),
    ),
    postStartup: isPodLevel(state.container) ? covering(state, resource, postStartup, containers()) : postStartup,
  };
}

export function withSizes(states: readonly ContainerState[]): SizedContainer[] {
  const sized: SizedContainer[] = [];
  for (const state of states)
    sized.push({ ...state, sizes: mapResources((resource) => sizesOf(state, resource, sized)) });
  return sized;
}

export const isAtPostStartup = ({ sizes }: SizedContainer, resource: Resource): boolean =>
  sameSize(sizes[resource].spec, sizes[resource].postStartup);
