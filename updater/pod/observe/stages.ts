// A pod counts as the largest set of its containers that run together. So an init container's boost adds to no other.
import type { V1Pod } from "@kubernetes/client-node";
import { type PodSpec, stages } from "../../../shared/kube/pod.ts";
import { max } from "../../../shared/kube/quantity.ts";
import { mapSize, type Size, sizeOf } from "../../../shared/kube/size.ts";
import type { Plan } from "../../../shared/stored/plan.ts";

export interface Stage {
  /** Its containers that have a plan. */
  names: string[];
  /** The CPU of those that have none. */
  others: Size;
}

export function stagesOf({ spec }: V1Pod, plan: Plan): Stage[] {
  const hasPlan = ({ name }: { name: string }) => plan.containers.some((each) => each.name === name);
  return stages(spec as PodSpec).map((stage) => {
    const others = stage.filter((each) => !hasPlan(each)).map(({ resources }) => sizeOf(resources, "cpu"));
    return {
      names: stage.filter(hasPlan).map(({ name }) => name),
      others: mapSize((field) => others.reduce((sum, size) => sum + size[field], 0n)),
    };
  });
}

/** The CPU that a pod counts as, given that of each container with a plan. */
export const largestStage = (all: readonly Stage[], cpu: ReadonlyMap<string, Size>): Size =>
  mapSize((field) =>
    all
      .map(({ names, others }) => names.reduce((sum, name) => sum + (cpu.get(name)?.[field] ?? 0n), others[field]))
      .reduce(max, 0n),
  );
