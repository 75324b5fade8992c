/**
 * Functions that lower startup values. None goes below a container's floor, and each returns whether it changed a
 * value.
 */

import { max } from "../kube/quantity.ts";
import { FIELDS, type Field, roundDown } from "../kube/size.ts";
import { type ContainerSizes, type PodSizes, sumOf } from "./sizes.ts";

export function lowerTo(sizes: ContainerSizes, field: Field, most: bigint): boolean {
  if (sizes.startup[field] <= most) return false;
  const value = max(roundDown(most, sizes.resource), sizes.floor[field]);
  const changed = value !== sizes.startup[field];
  sizes.startup = { ...sizes.startup, [field]: value };
  return changed;
}

/** Lowers the request and the limit of each container. */
export function lowerEach(
  containers: readonly ContainerSizes[],
  most: (sizes: ContainerSizes, field: Field) => bigint,
): boolean {
  let changed = false;
  for (const each of containers)
    for (const field of FIELDS) changed = lowerTo(each, field, most(each, field)) || changed;
  return changed;
}

/** Lowers each group's sum to `most`. The amount above the floors is shared in proportion to the containers' boosts. */
export function lowerSums(groups: readonly (readonly ContainerSizes[])[], field: Field, most: bigint): boolean {
  let changed = false;
  for (const group of groups) {
    const wanted = sumOf(group, (each) => each.startup[field]);
    const floor = sumOf(group, (each) => each.floor[field]);
    if (wanted <= most || wanted === floor) continue;
    const spare = max(most - floor, 0n);
    for (const each of group) {
      const share = ((each.startup[field] - each.floor[field]) * spare) / (wanted - floor);
      changed = lowerTo(each, field, each.floor[field] + share) || changed;
    }
  }
  return changed;
}

/** Lowers the pod's total to `most`. If the pod has a pod-level value, that is its total. */
export const lowerTotal = (pod: PodSizes, field: Field, most: bigint): boolean =>
  lowerSums(pod.podLevel?.startup[field] ? [[pod.podLevel]] : pod.stages, field, most);
