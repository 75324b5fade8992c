/**
 * A boost only borrows. While it is open, a container's request is as near to its startup value as is free, and goes
 * back towards its floor as far as another pod needs. How much is free is worked out in `capacity/`, for a node or a quota.
 */
import { RESOURCES, type Resource } from "../../../shared/kube/size.ts";
import { lacksRoomOnNode } from "../observe/kubelet.ts";
import { canBorrowNow } from "../observe/restarts.ts";
import { isDown } from "../observe/sizes.ts";
import { type Boost, isOpen } from "./boost.ts";
import { adoptsResize, plannedSizes, type Situation, type Transition } from "./situation.ts";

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

export const mayEverBorrow = ({ pod, boost, facts }: Situation): boolean =>
  !pod.neverRaised && !facts.pause && !isClosed(boost.loan) && boost.gaveBack !== "StartError";

export const mayBorrowMore = (situation: Situation, resource: Resource): boolean =>
  isShortOf(situation, resource) &&
  mayEverBorrow(situation) &&
  canBorrowNow(situation.pod, situation.container, situation.facts);

/** Most requests are raised within a moment, so a shortage is reported only once the pod has a grant. */
export function isShortageSettled({ pod, container, facts }: Situation): boolean {
  const wasTold = container.stored?.reason === "HeldBack" || container.stored?.reason === "Partial";
  return !!facts.grant || !!facts.pause || wasTold || (pod.neverRaised && container.state === "running");
}

// These transitions leave a boost in its state, and change what it has of its loan.

export const yielded: Transition = (situation) => {
  const { boost } = situation;
  const { grant } = situation.facts;
  if (grant?.kind !== "yield" || !isLoan(situation, "cpu") || boost.toRaise) return undefined;
  if (isClosed(boost.loan) && boost.loan?.to === grant.to) return undefined;
  const state = !boost.loan || boost.loan.state === "yielded" ? "yielded" : "final";
  return { ...boost, gaveBack: "NoRoom", loan: { state, to: grant.to } };
};

export const restored: Transition = ({ boost, facts }) =>
  facts.grant?.kind === "restore" && isOpen(boost) && boost.loan?.state === "yielded"
    ? { ...boost, loan: { state: "restored" } }
    : undefined;

/** Only a lack of room leaves a request at the template's while the rest of the first boost stands. */
export const requestWasGivenBack: Transition = (situation) => {
  const { pod, container, boost } = situation;
  if (!isOpen(boost) || boost.cause || boost.gaveBack || pod.generation === 1) return undefined;
  const neverRan = container.state === "new" && !container.exit;
  const wasGivenBack = RESOURCES.some((resource) => {
    const sizes = situation.sizes[resource];
    const { spec, up, template, foreign } = sizes;
    const wasHeldBack = resource === "cpu" && !!container.plan.heldBack;
    const requestIsBack = spec.requests === template.requests && spec.requests < up.requests;
    return !foreign && !wasHeldBack && requestIsBack && (neverRan || !isDown(sizes));
  });
  return wasGivenBack ? { ...boost, gaveBack: "NoRoom" } : undefined;
};

/** Each request that the plan raises has some of its boost. */
export const requestWasRaisedAgain: Transition = (situation) => {
  const { boost } = situation;
  if (!isOpen(boost) || boost.gaveBack !== "NoRoom" || isClosed(boost.loan)) return undefined;
  const boosted = plannedSizes(situation).filter(({ up, template }) => up.requests > template.requests);
  const hasSome = boosted.length > 0 && boosted.every(({ spec, template }) => spec.requests > template.requests);
  return hasSome ? { ...boost, gaveBack: undefined, wasShort: true } : undefined;
};

/** The kubelet has deferred a raise, so a neighbour came first. */
export const nodeHasNoRoom: Transition = (situation) => {
  const { boost } = situation;
  if (!isOpen(boost) || isClosed(boost.loan) || !lacksRoomOnNode(situation)) return undefined;
  return { ...boost, gaveBack: boost.gaveBack ?? "NoRoom", loan: { state: "refused" } };
};
