// What may be done about a restart. Kubernetes' version and CSA are settled here, so that no rule need know of them.
import { SINCE } from "../../../shared/kube/version.ts";
import type { ManagedContainer } from "./container.ts";
import type { Facts } from "./facts.ts";
import type { ManagedPod } from "./managed-pod.ts";

const raisesStoppedContainers = ({ kubelet = 0 }: Facts): boolean => kubelet >= SINCE.raiseWhileStopped;

/** An older kubelet raises the pod's cgroup only for a running container: https://github.com/kubernetes/kubernetes/issues/138760 */
export const canRaiseNow = ({ state }: ManagedContainer, facts: Facts): boolean =>
  state === "running" || (state === "down" && raisesStoppedContainers(facts));

/**
 * On a newer kubelet a container can also be raised before it first runs, once the pod is admitted. Only then can a
 * plain init container be raised together with the regular ones, which it has to come down with.
 */
export function canBorrowNow(pod: ManagedPod, container: ManagedContainer, facts: Facts): boolean {
  if (!raisesStoppedContainers(facts)) return container.state === "running" && !container.plan.init;
  return canRaiseNow(container, facts) || (container.state === "new" && pod.admitted);
}

/** If such a kubelet has been raised too late, the container cannot start until the raise is taken back. */
export const mayBeBrokenByRaise = ({ state, exit }: ManagedContainer, facts: Facts): boolean =>
  state === "down" && exit?.reason === "StartError" && !raisesStoppedContainers(facts);

/** A pod taken over from CSA is stored as ended before its first instance, so that it is boosted until it has started. */
export const isAdopted = ({ stored }: ManagedContainer): boolean => !!stored && stored.instance < 0;

export function mayReboost(pod: ManagedPod, container: ManagedContainer): boolean {
  if (pod.neverRaised) return false;
  return isAdopted(container) || (container.plan.reboost && container.mayRestart && container.state !== "finished");
}
