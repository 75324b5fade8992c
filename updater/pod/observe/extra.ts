import { max, sum } from "../../../shared/kube/quantity.ts";
import { type Field, type Resource, sizeOf } from "../../../shared/kube/size.ts";
import { isPodLevel, type ManagedContainer } from "./container.ts";
import type { ManagedPod } from "./managed-pod.ts";
import { sizesOf } from "./sizes.ts";

function extraIn(container: ManagedContainer, resource: Resource, field: Field): bigint {
  const { phase, oom, endedAt, cause, wasShort = false, postStartup, correctedFrom } = container.stored ?? {};
  if (phase === "unboosted") return 0n;
  const history = {
    oomKills: oom?.kills ?? 0,
    ended: !!endedAt,
    renewed: !!cause,
    wasShort,
    postStartup,
    correctedFrom,
  };
  const { spec, down, planned } = sizesOf(container, resource, history, {});
  return planned ? max(0n, max(spec[field], sizeOf(container.actual, resource)[field]) - down[field]) : 0n;
}

/** What a pod holds above its post-startup size, in thousandths, until the kubelet has let go of it. */
export function extraOf(pod: ManagedPod, resource: Resource, field: Field): bigint {
  if (pod.over) return 0n;
  const podLevel = pod.containers.find((each) => isPodLevel(each) && each.spec[field]?.[resource]);
  if (podLevel) return extraIn(podLevel, resource, field);
  const extraAmong = (containers: ManagedContainer[]) => sum(containers.map((each) => extraIn(each, resource, field)));
  const stages = pod.stages?.map(({ names }) => pod.containers.filter(({ name }) => names.includes(name)));
  return (stages ?? [pod.containers]).map(extraAmong).reduce(max);
}
