// Which resize comes first?
import type { Facts } from "../observe/facts.ts";
import type { ManagedPod } from "../observe/managed-pod.ts";
import { raises, yields } from "./loan-resizes.ts";
import { raiseForRecount } from "./recount.ts";
import { type Resize, resizeTo } from "./resize.ts";
import { findsNoNode, shrinksToAllocated, shrinksToTemplate } from "./room.ts";
import type { Situation } from "./situation.ts";
import { down, unboosts, withdrawals } from "./unboost.ts";

/** The resizes that are due, best first. Each later one is what to do if those before it are refused. */
export function dueResizes(pod: ManagedPod, situations: readonly Situation[], facts: Facts): Resize[] {
  const { drain, grant } = facts;
  // With no kubelet involved yet, nothing can block a part of it.
  if (drain && !pod.node) return resizeTo(situations, "down", down);
  const toTemplate = findsNoNode(pod, situations) ? shrinksToTemplate(pod, situations) : [];
  if (toTemplate.length > 0) return toTemplate;
  return [
    ...raiseForRecount(situations, facts),
    ...shrinksToAllocated(pod, situations),
    ...yields(pod, situations, grant),
    ...raises(pod, situations, grant),
    ...withdrawals(situations),
    ...unboosts(situations, drain),
  ];
}
