/** Recovers a pod's original sizes when it already has a boost: on reinvocation, in a copy, or in a restored backup. */

import { max } from "../kube/quantity.ts";
import { FIELDS, mapSize, type Resource, type Size, sameSize, sizeOf, smaller } from "../kube/size.ts";
import { boosts, type ContainerPlan, templateOf } from "../stored/plan.ts";
import type { ContainerStatus } from "../stored/status.ts";

/** The sizes of one resource of one container before this admission boosts it. */
export interface Origin {
  /** The size before any boost of ours. */
  template: Size;
  /** No cut goes below this. The pod would have been created at this size without us. */
  floor: Size;
  /** Set only for a pod restored from a backup: the startup size that its plan records. */
  restoreTo?: Size | undefined;
}

/** A container's plan and status from an earlier admission. */
export interface Earlier {
  plan: ContainerPlan;
  status: ContainerStatus | undefined;
}

/**
 * The plan is an annotation that anyone can edit. So a size from it is used only if it is valid, and sets the same
 * requests and limits as the pod does.
 */
const canReplace = (size: Size, current: Size): boolean =>
  FIELDS.every((field) => size[field] > 0n === current[field] > 0n) && size.requests <= (size.limits || size.requests);

/**
 * Whether the container has been unboosted: some value differs from the startup size, and each that does is at its
 * post-startup value.
 */
function isUnboosted(current: Size, resource: Resource, { plan, status }: Earlier): boolean {
  // On reinvocation the VPA's webhook has applied its recommendation. That equals the post-startup size, but is no
  // unboost.
  if (resource === "cpu" && plan.vpa && !status) return false;
  const startup = sizeOf(plan.startup, resource);
  const ends = [plan.postStartup, status?.postStartup].map((resources) => sizeOf(resources, resource));
  const moved = FIELDS.filter((field) => current[field] !== startup[field]);
  return moved.length > 0 && ends.some((end) => moved.every((field) => current[field] === end[field]));
}

/**
 * A backup of an unboosted pod is restored at its post-startup size, which may be too small to start with. Returns
 * undefined if the pod is not such a backup.
 */
export function restoredOrigin(current: Size, resource: Resource, earlier: Earlier): Origin | undefined {
  const { plan } = earlier;
  const restoreTo = sizeOf(plan.startup, resource);
  const noted = sizeOf(plan.restored?.template, resource);
  const restoredBefore = noted.requests + noted.limits > 0n;
  const template = restoredBefore ? noted : sizeOf(templateOf(plan), resource);
  if (!canReplace(template, current)) return undefined;
  if (restoredBefore && sameSize(current, restoreTo)) {
    const floor = smaller(sizeOf(plan.restored?.cameWith, resource), current);
    return canReplace(floor, current) ? { template, floor, restoreTo } : undefined;
  }
  if (!boosts(plan, resource) || !isUnboosted(current, resource, earlier)) return undefined;
  return { template, floor: current, restoreTo };
}

/**
 * A value at or above the plan's startup value is our boost. So is a limit that has been cut, but not back to the
 * template's, beside a request that is as we left it. Any other value was set by someone else, and is the new template.
 */
export function boostedOrigin(current: Size, resource: Resource, plan: ContainerPlan): Origin {
  if (!boosts(plan, resource)) return { template: current, floor: current };
  const planned = sizeOf(plan.startup, resource);
  const submitted = sizeOf(templateOf(plan), resource);
  const isCutBoost = current.requests === planned.requests && current.limits > submitted.limits;
  const base = mapSize((field) =>
    planned[field] && (isCutBoost || current[field] >= planned[field]) ? submitted[field] : current[field],
  );
  const template = { ...base, limits: base.limits && max(base.limits, base.requests) };
  const raisedSince = FIELDS.some((field) => planned[field] && current[field] > planned[field]);
  return { template, floor: raisedSince ? current : template };
}
