/**
 * A boost only borrows. While it is open, a container's request is as near to its startup value as is free, and goes
 * back towards its floor as far as another pod needs. How much is free is ruled in `lend/`, for a node or a quota.
 */
import { RESOURCES, type Resource } from "../../../shared/kube/size.ts";
import { canBorrowNow } from "../observe/restarts.ts";
import { type Boost, isOpen } from "./boost.ts";
import { adoptsResize, type Situation } from "./situation.ts";

/** Nothing more is lent during this start. */
export const isClosed = (loan: Boost["loan"]): boolean => !!loan && loan.state !== "restored";

/** A value that someone else has set is theirs, and no loan. */
export const isLoan = (situation: Situation, resource: Resource): boolean => {
  const { planned, foreign } = situation.sizes[resource];
  return isOpen(situation.boost) && planned && !(foreign && adoptsResize(situation));
};

function isShortOf(situation: Situation, resource: Resource): boolean {
  const { spec, up } = situation.sizes[resource];
  return isLoan(situation, resource) && spec.requests < up.requests;
}

export const isShort = (situation: Situation): boolean => RESOURCES.some((resource) => isShortOf(situation, resource));

/** It has none of the boost of a request that it is short of. */
export const isAtFloor = (situation: Situation): boolean =>
  RESOURCES.every((resource) => {
    const { spec, floor } = situation.sizes[resource];
    return !isShortOf(situation, resource) || spec.requests <= floor.requests;
  });

export const mayEverBorrow = ({ pod, boost }: Situation): boolean =>
  !pod.neverRaised && !isClosed(boost.loan) && boost.gaveBack !== "StartError";

export const mayBorrowMore = (situation: Situation, resource: Resource): boolean =>
  isShortOf(situation, resource) &&
  mayEverBorrow(situation) &&
  canBorrowNow(situation.pod, situation.container, situation.facts);

/** Most requests are raised within a moment, so a shortage is told only once it has been ruled on. */
export function isShortageSettled({ pod, container, facts }: Situation): boolean {
  const wasTold = container.stored?.reason === "HeldBack" || container.stored?.reason === "Partial";
  return !!facts.grant || wasTold || (pod.neverRaised && container.state === "running");
}
