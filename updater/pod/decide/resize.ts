// One write to `pods/resize`.
import { formatMilli } from "../../../shared/kube/quantity.ts";
import {
  FIELDS,
  RESOURCES,
  type Resource,
  type Size,
  sameSize,
  sizeOf,
  toResources,
} from "../../../shared/kube/size.ts";
import { conditionOf } from "../observe/conditions.ts";
import { isPodLevel } from "../observe/container.ts";
import { isLoweringMemoryLimit, refusesMemoryLimit } from "../observe/kubelet.ts";
import type { Situation } from "./situation.ts";

export interface Resize {
  /** `shrink` gives a request back for lack of room, and `yield` for another pod. `retry` puts a blocked memory limit back, or tries it again. */
  direction: "up" | "down" | "shrink" | "yield" | "retry";
  /** The new values, by JSON Pointer. */
  values: Record<string, string>;
  /** The containers that it moves, and in which resources. */
  names: string[];
  resources: Resource[];
  /** The same for the same values, so that a refusal can be recognised. */
  key: string;
  /** The API server would refuse it, because the containers would be larger than `spec.resources`. */
  exceedsPodLevel: boolean;
}

interface Move {
  situation: Situation;
  resource: Resource;
  size: Size;
}

/** The size that one resource of one container is to get, if any. */
export type Target = (situation: Situation, resource: Resource) => Size | undefined;

export const isKnownBlocked = ({ container }: Situation): boolean => container.stored?.reason === "MemoryInUse";

/** The kubelet has refused the memory limit in the spec, or has refused it before and is being asked again. */
export function isMemoryBlocked(situation: Situation): boolean {
  if (refusesMemoryLimit(situation)) return true;
  const hasOtherError = conditionOf(situation.pod, "PodResizeInProgress")?.reason === "Error";
  return isKnownBlocked(situation) && !hasOtherError && isLoweringMemoryLimit(situation);
}

/** The memory limit that is in force, with the lower request unless the two must be equal. */
export function withLimitPutBack({ pod, container, sizes }: Situation): Size {
  const { limits } = sizeOf(container.actual, "memory");
  return { limits, requests: pod.guaranteed ? limits : sizes.memory.spec.requests };
}

function valuesOf({ container, sizes }: Situation, resource: Resource, size: Size, direction: Resize["direction"]) {
  const text = toResources(() => size, direction === "up" ? container.plan.startup : container.plan.postStartup);
  return FIELDS.filter((field) => size[field] !== sizes[resource].spec[field]).map((field) => [
    `${container.path}/${field}/${resource}`,
    text[field][resource] ?? formatMilli(size[field]),
  ]);
}

function exceedsPodLevel(situations: readonly Situation[], moves: readonly Move[], resource: Resource): boolean {
  const podLevel = situations.find(({ container }) => isPodLevel(container));
  if (!podLevel) return false;
  const sizeAfter = (situation: Situation) =>
    moves.find((move) => move.situation === situation && move.resource === resource)?.size ??
    situation.sizes[resource].spec;
  const { requests, limits } = sizeAfter(podLevel);
  const containers = podLevel.covers.filter(({ container }) => !container.plan.init).map(sizeAfter);
  const requested = containers.reduce((sum, size) => sum + size.requests, 0n);
  return (requests > 0n && requested > requests) || (limits > 0n && containers.some((size) => size.limits > limits));
}

/** The resize that takes every container to its target, or none if all are there. */
export function resizeTo(situations: readonly Situation[], direction: Resize["direction"], target: Target): Resize[] {
  const moves = situations.flatMap((situation) =>
    RESOURCES.flatMap((resource) => {
      const size = target(situation, resource);
      return size && !sameSize(size, situation.sizes[resource].spec) ? { situation, resource, size } : [];
    }),
  );
  if (moves.length === 0) return [];
  const names = [...new Set(moves.map(({ situation }) => situation.container.name))];
  const resources = [...new Set(moves.map(({ resource }) => resource))];
  // The kubelet applies a resize as a whole, so a blocked memory limit that stayed in the spec would hold this one up.
  for (const situation of situations.filter(isMemoryBlocked)) {
    if (!moves.some((move) => move.situation === situation && move.resource === "memory"))
      moves.push({ situation, resource: "memory", size: withLimitPutBack(situation) });
  }
  const values = Object.fromEntries(
    moves.flatMap(({ situation, resource, size }) => valuesOf(situation, resource, size, direction)),
  );
  const exceeds = direction === "up" && RESOURCES.some((resource) => exceedsPodLevel(situations, moves, resource));
  return [{ direction, values, names, resources, key: JSON.stringify(values), exceedsPodLevel: exceeds }];
}
