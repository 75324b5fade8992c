/**
 * A quota is charged for a raise at once, and counted again only when the kubelet reports another size. A raise that
 * the kubelet never reports would stay charged for up to five minutes, and keep pods out.
 * See https://github.com/kubernetes/kubernetes/issues/127132.
 */
import { FIELDS, mapSize, RESOURCES, sizeOf, smaller } from "../../../shared/kube/size.ts";
import { conditionOf } from "../observe/conditions.ts";
import type { Facts } from "../observe/facts.ts";
import { isConfirmed } from "../observe/kubelet.ts";
import type { ManagedPod } from "../observe/managed-pod.ts";
import { type Resize, resizeTo } from "./resize.ts";
import type { Situation } from "./situation.ts";

const KUBELET_TIMEOUT_MS = 15_000;

function hasUnreportedRaise(situation: Situation): boolean {
  const { pod, container, sizes } = situation;
  // A container that is not created yet has no size in its status.
  if (!container.actual) return pod.kubeletIsBehind && sizes.cpu.raisedByUs;
  return RESOURCES.some((resource) => {
    const actual = sizeOf(container.actual, resource);
    return !isConfirmed(situation, resource) && FIELDS.some((field) => sizes[resource].spec[field] > actual[field]);
  });
}

/** The time before which nothing is to be lowered, if the kubelet has yet to report a raise. */
export function earliestLowering(pod: ManagedPod, situations: readonly Situation[], facts: Facts): number | undefined {
  // The kubelet will not report a raise that it has deferred.
  if (conditionOf(pod, "PodResizePending")?.isTrue) return undefined;
  const raisedAt = facts.seenAt ?? pod.resizedAt;
  return raisedAt && situations.some(hasUnreportedRaise) ? raisedAt + KUBELET_TIMEOUT_MS : undefined;
}

/** The least that every runtime reports as a change, in millicores. */
const SMALLEST_RAISE = 10n;

/**
 * When a raise meets another write to its pod, the API server admits it a second time, and the quota may then refuse it
 * for its own first charge. The smallest raise fits into the tenth that was not lent, and has the quota counted again.
 */
export function raiseForRecount(situations: readonly Situation[], { owesRecount }: Facts): Resize[] {
  if (!owesRecount) return [];
  return resizeTo(situations, "up", ({ sizes }, resource) => {
    const { planned, foreign, spec, up } = sizes[resource];
    if (resource !== "cpu" || !planned || foreign) return undefined;
    return smaller(
      up,
      mapSize((field) => spec[field] + SMALLEST_RAISE),
    );
  });
}
