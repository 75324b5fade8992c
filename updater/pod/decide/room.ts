// The resizes that give a request back when there is no room for it.
import { RESOURCES, sizeOf, smaller } from "../../../shared/kube/size.ts";
import { isUnschedulable } from "../observe/conditions.ts";
import { allocatedOf, lacksRoomOnNode } from "../observe/kubelet.ts";
import type { ManagedPod } from "../observe/managed-pod.ts";
import { isOpen } from "./boost.ts";
import { isClosed } from "./loan.ts";
import { type Resize, resizeTo, type Target } from "./resize.ts";
import type { Situation } from "./situation.ts";

/** Gives the request back and keeps the limit; failing that, gives both back. */
function shrinksTo(pod: ManagedPod, situations: readonly Situation[], target: Target): Resize[] {
  const both = resizeTo(situations, "shrink", target);
  if (pod.guaranteed) return both;
  const request = resizeTo(situations, "shrink", (situation, resource) => {
    const size = target(situation, resource);
    return size && { ...size, limits: situation.sizes[resource].spec.limits };
  });
  // With the request already back, the limit stays.
  return request.length > 0 ? [...request, ...both] : [];
}

/** `spec.resources` gives back only together with its containers. */
const withItsContainers = (situation: Situation) => [...situation.covers, situation];

/** Each scheduler has its own words for why, so the cause is not asked. What is given back can be raised again. */
export const findsNoNode = (pod: ManagedPod, situations: readonly Situation[]): boolean =>
  !pod.node &&
  isUnschedulable(pod) &&
  situations.some(({ sizes }) =>
    RESOURCES.some((resource) => sizes[resource].spec.requests > sizes[resource].template.requests),
  );

export const shrinksToTemplate = (pod: ManagedPod, situations: readonly Situation[]): Resize[] =>
  shrinksTo(pod, situations, (situation, resource) => {
    const isWilling = withItsContainers(situation).every(({ container }) => container.plan.whenFull === "shrink");
    return isWilling ? situation.sizes[resource].template : undefined;
  });

const showsNoRoom = ({ boost, container: { stored } }: Situation): boolean =>
  isOpen(boost) ? isClosed(stored?.loan) : !!stored?.gaveBack;

/** Status has to show that there was no room before the raise is undone, or the next reconcile would raise it again. */
const mayUndoRaise = (situation: Situation): boolean =>
  !lacksRoomOnNode(situation) || (!situation.boost.toRaise && showsNoRoom(situation));

/** Undoes a raise that the node has deferred. */
export const shrinksToAllocated = (pod: ManagedPod, situations: readonly Situation[]): Resize[] =>
  shrinksTo(pod, situations, (situation, resource) => {
    const { planned, spec, down } = situation.sizes[resource];
    if (!planned || !lacksRoomOnNode(situation) || !withItsContainers(situation).every(mayUndoRaise)) return undefined;
    const limits = sizeOf(situation.container.actual, resource).limits || down.limits;
    return smaller(spec, { requests: allocatedOf(situation.container, resource), limits });
  });
