import type { LimitRange } from "./limit-range.ts";
import { allContainers, type Container, type Pod, type PodSpec, stages } from "./pod.ts";
import { max } from "./quantity.ts";
import { type Field, RESOURCES, type Resource, type Resources, sizeOf, toResources } from "./size.ts";
import { SINCE, type Version } from "./version.ts";

/** Applies the defaults that the API server and LimitRanger set before any webhook sees the pod. */
export function withContainerDefaults(pod: Pod, limitRanges: readonly LimitRange[]): Pod {
  const fill = (container: Container): Container => {
    let { limits, requests } = container.resources ?? {};
    requests = { ...limits, ...requests };
    for (const item of limitRanges.filter(({ type }) => type === "Container")) {
      const defaultLimits = { ...item.max, ...item.default };
      limits = { ...defaultLimits, ...limits };
      requests = { ...item.min, ...defaultLimits, ...item.defaultRequest, ...requests };
    }
    return { ...container, resources: { ...container.resources, requests, limits } };
  };
  const { containers, initContainers } = pod.spec;
  return { ...pod, spec: { ...pod.spec, containers: containers.map(fill), initContainers: initContainers?.map(fill) } };
}

export const hasPodLevel = ({ resources }: PodSpec): boolean =>
  RESOURCES.some((resource) => (resources?.requests?.[resource] ?? resources?.limits?.[resource]) !== undefined);

/** `spec.resources` as it would be stored. From 1.37 the API server fills it in only after webhooks. */
export function podLevelWithDefaults(spec: PodSpec, version: Version): Resources {
  const total = (resource: Resource, field: Field) =>
    stages(spec)
      .map((stage) => stage.reduce((sum, { resources }) => sum + sizeOf(resources, resource)[field], 0n))
      .reduce(max);
  const late = version >= SINCE.latePodDefaults;
  const hasLimits = RESOURCES.some((resource) => spec.resources?.limits?.[resource] !== undefined);
  return toResources((resource) => {
    let { requests, limits } = sizeOf(spec.resources, resource);
    const requested = [spec, ...allContainers(spec)].some(
      ({ resources }) => resources?.requests?.[resource] !== undefined,
    );
    if (late || hasLimits) requests ||= requested ? total(resource, "requests") : limits;
    if (late && allContainers(spec).every(({ resources }) => resources?.limits?.[resource] !== undefined)) {
      limits ||= max(requests, total(resource, "limits"));
    }
    return { requests, limits };
  }, spec.resources);
}
