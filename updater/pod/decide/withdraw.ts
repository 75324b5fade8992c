/**
 * An unboost that a node cannot make stays in the spec, so that it happens once the node is mended. But some pods are
 * recreated for showing it, and their successors too. Theirs is withdrawn, and they stay stuck until a restart or a drain.
 */
import { sizeOf } from "../../../shared/kube/size.ts";
import { isOver } from "./boost.ts";
import { type Resize, resizeTo } from "./resize.ts";
import type { Situation } from "./situation.ts";

export const isGivenUp = ({ pod, boost, container: { stored }, facts }: Situation): boolean =>
  pod.rolledOnFailedResize &&
  !facts.drain &&
  isOver(boost) &&
  (stored?.reason === "ResizeInfeasible" || stored?.reason === "ResizeError");

export const withdrawals = (situations: readonly Situation[]): Resize[] =>
  resizeTo(situations.filter(isGivenUp), "retry", ({ container, sizes }, resource) =>
    sizes[resource].planned && container.actual ? sizeOf(container.actual, resource) : undefined,
  );
