/**
 * A resize cannot remove a request. So a container with no CPU request is boosted only if its settings name both the
 * startup and the post-startup value. The post-startup value is then treated as its template.
 */

import { isUnset, type Size, sameSize } from "../kube/size.ts";
import type { Policy } from "../policy/policy.ts";
import type { ContainerSizes, PodSizes } from "./sizes.ts";

function startFrom(sizes: ContainerSizes, size: Size): void {
  Object.assign(sizes, { template: size, floor: size, startup: size, postStartup: size });
}

export function addRequest(sizes: ContainerSizes, pod: PodSizes, policy: Policy): void {
  const { cpu: startup, "post-startup-cpu": end } = policy;
  if (pod.resource !== "cpu" || pod.podLevel || !isUnset(sizes.template)) return;
  if (end && startup?.op === "to" && startup.value > end.value) startFrom(sizes, { requests: end.value, limits: 0n });
}

/** Removes the added request from each container whose boost was cut to nothing, so that it is created unchanged. */
export function removeUnboostedRequests({ containers }: PodSizes): void {
  for (const sizes of containers)
    if (isUnset(sizes.current) && sameSize(sizes.startup, sizes.floor)) startFrom(sizes, sizes.current);
}
