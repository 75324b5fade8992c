// A pod counts as the largest set of its containers that run together. So an init container's boost adds to no other.
import type { V1Pod } from "@kubernetes/client-node";
import { type PodSpec, stages } from "../../../shared/kube/pod.ts";
import { max, sum } from "../../../shared/kube/quantity.ts";
import { mapResources, mapSize, type Resource, type Size, sizeOf } from "../../../shared/kube/size.ts";
import type { Plan } from "../../../shared/stored/plan.ts";

export interface Stage {
  /** Its containers that have a plan. */
  names: string[];
  /** The total size of those that have none. */
  others: Record<Resource, Size>;
}

const total = (sizes: readonly Size[]): Size => mapSize((field) => sum(sizes.map((size) => size[field])));

export function stagesOf({ spec }: V1Pod, plan: Plan): Stage[] {
  const hasPlan = ({ name }: { name: string }) => plan.containers.some((each) => each.name === name);
  return stages(spec as PodSpec).map((stage) => {
    const others = stage.filter((each) => !hasPlan(each));
    return {
      names: stage.filter(hasPlan).map(({ name }) => name),
      others: mapResources((resource) => total(others.map(({ resources }) => sizeOf(resources, resource)))),
    };
  });
}

/** The size that a pod counts as, given that of each container with a plan. With no stages, those are added up. */
export function podSizeOf(all: Stage[] | undefined, resource: Resource, sizes: ReadonlyMap<string, Size>): Size {
  if (!all) return total([...sizes.values()]);
  const totals = all.map(({ names, others }) =>
    total([others[resource], ...names.flatMap((name) => sizes.get(name) ?? [])]),
  );
  return mapSize((field) => totals.map((size) => size[field]).reduce(max, 0n));
}
