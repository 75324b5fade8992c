/**
 * Someone else's resize is known by its field manager. Each value that they have written becomes the post-startup
 * value, and a value that they have not written stays ours.
 *
 * The VerticalPodAutoscaler is the exception. It keeps the ratio of limit to request that it finds, so it makes 100m/8
 * of a boosted 50m/4. Its CPU counts as what it would have made of the unboosted container.
 */
import {
  FIELDS,
  type Field,
  justUnder,
  mapSize,
  RESOURCES,
  type Resource,
  type Resources,
  requestEqualsLimit,
  type Size,
  sameRatio,
  sameSize,
  sizeOf,
  toResources,
  withRequestRoundedDown,
} from "../../../shared/kube/size.ts";
import { type Boost, type ContainerState, isOpen } from "./boost.ts";
import { isPlanned } from "./sizes.ts";

/** The VPA reads the size that the kubelet reports, and from a cache. So it can see a boost that has just ended. */
const STALE_READ_MS = 60_000;

const mayHaveSeenBoost = ({ boost, container }: ContainerState): boolean =>
  boost.state !== "Unboosted" || (container.resizedByVpaAt ?? 0) <= boost.end.endedAt + STALE_READ_MS;

/** CSA, which we replace, still owns the values that it had set when we adopted its pod. */
function isLeftByCsa({ pod, container: { plan, spec }, boost }: ContainerState, resource: Resource, field: Field) {
  const planned = boost.state === "Unboosted" ? [plan.postStartup] : [plan.postStartup, plan.startup];
  return !!pod.csa && planned.some((size) => sizeOf(size, resource)[field] === sizeOf(spec, resource)[field]);
}

/** The values in the spec that others have written, with 0 for the rest. */
function writtenByOthers(state: ContainerState, resource: Resource): Size {
  const { spec, setByOthers } = state.container;
  const isTheirs = (field: Field) =>
    setByOthers.includes(`${field}.${resource}`) && isPlanned(state, resource) && !isLeftByCsa(state, resource, field);
  return mapSize((field) => (isTheirs(field) ? sizeOf(spec, resource)[field] : 0n));
}

/** The highest request under a limit that leaves the pod's QoS class as it is. */
function highestRequest({ container: { plan, spec } }: ContainerState, resource: Resource, limit: bigint): bigint {
  const other = resource === "cpu" ? "memory" : "cpu";
  const otherKeepsBurstable = [spec, plan.postStartup].every((each) => !requestEqualsLimit(sizeOf(each, other)));
  return otherKeepsBurstable || requestEqualsLimit(sizeOf(plan.postStartup, resource))
    ? limit
    : justUnder(limit, resource);
}

/** What the VPA would have made of a container that had its post-startup size. */
function asOnUnboostedCpu(state: ContainerState, before: Size, written: Size): Size {
  const requests = written.requests || before.requests;
  if (written.limits > 0n) {
    const theirs = { requests, limits: written.limits };
    return sameRatio(theirs, before) ? theirs : withRequestRoundedDown(before, requests, "cpu");
  }
  // With `RequestsOnly`, the VPA stops at the limit. Only the boosted limit has let a larger request in.
  const highest = before.limits > 0n ? highestRequest(state, "cpu", before.limits) : requests;
  return { ...before, requests: requests > highest ? highest : requests };
}

/** `written` has the values that are new, with 0 for the rest. */
function postStartupAfter(state: ContainerState, resource: Resource, written: Size): Size {
  const { boost, container } = state;
  const before = sizeOf(boost.postStartup ?? container.plan.postStartup, resource);
  const isByVpa = (field: Field) => container.setByVpa.includes(`${field}.${resource}`);
  const isCorrected = (field: Field) => resource === "cpu" && isByVpa(field) && mayHaveSeenBoost(state);
  const standing = mapSize((field) => (isCorrected(field) ? 0n : written[field]));
  const toCorrect = mapSize((field) => written[field] - standing[field]);
  const corrected = toCorrect.requests + toCorrect.limits > 0n ? asOnUnboostedCpu(state, before, toCorrect) : before;
  const size = mapSize((field) => standing[field] || corrected[field]);
  // If our limit cannot come down past their request, it stays where they found it.
  const blocksLimit =
    standing.requests > 0n && size.limits > 0n && size.requests > highestRequest(state, resource, size.limits);
  return blocksLimit ? { ...size, limits: sizeOf(container.spec, resource).limits } : size;
}

/** The post-startup size for status to keep, or undefined where that is the plan's. */
export function toStoredPostStartup({ container: { plan } }: ContainerState, size: (resource: Resource) => Size) {
  const isAsPlanned = RESOURCES.every((resource) => sameSize(size(resource), sizeOf(plan.postStartup, resource)));
  return isAsPlanned ? undefined : (toResources(size, plan.postStartup) as Resources);
}

/** Takes a resize by someone else into the boost. Returns undefined if the spec shows none that is new. */
export function withOthersResize(state: ContainerState): Boost | undefined {
  const { boost, container, inputs } = state;
  if (inputs.onForeignResize === "restore" || (container.setByOthers.length === 0 && !boost.correctedFrom))
    return undefined;
  const written = (resource: Resource) => writtenByOthers(state, resource);
  const known = (resource: Resource) => sizeOf(boost.correctedFrom, resource);
  if (RESOURCES.every((resource) => sameSize(written(resource), known(resource)))) return undefined;

  const isNew = (resource: Resource, field: Field) => written(resource)[field] !== known(resource)[field];
  const news = (resource: Resource) => mapSize((field) => (isNew(resource, field) ? written(resource)[field] : 0n));
  const keys = RESOURCES.flatMap((resource) =>
    FIELDS.filter((field) => written(resource)[field] > 0n).map((field) => ({
      resource,
      field,
      key: `${field}.${resource}`,
    })),
  );
  const duringBoost = keys.filter(
    ({ resource, field, key }) => isNew(resource, field) || boost.setByOthers?.includes(key),
  );
  return {
    ...boost,
    postStartup: toStoredPostStartup(state, (resource) => postStartupAfter(state, resource, news(resource))),
    correctedFrom: keys.length > 0 ? toResources(written, container.spec) : undefined,
    setByOthers: isOpen(boost) && duringBoost.length > 0 ? duringBoost.map(({ key }) => key) : undefined,
  };
}
