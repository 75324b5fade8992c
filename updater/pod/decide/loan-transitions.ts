// The transitions that leave a boost in its state, and change what it has of its loan.
import { RESOURCES } from "../../../shared/kube/size.ts";
import { lacksRoomOnNode } from "../observe/kubelet.ts";
import { isDown } from "../observe/sizes.ts";
import { isOpen } from "./boost.ts";
import { isClosed, isLoan } from "./loan.ts";
import { plannedSizes, type Transition } from "./situation.ts";

export const yielded: Transition = (situation) => {
  const {
    boost,
    facts: { grant },
  } = situation;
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
  return hasSome ? { ...boost, gaveBack: undefined } : undefined;
};

/** The kubelet has deferred a raise, so a neighbour came first. */
export const nodeHasNoRoom: Transition = (situation) => {
  const { boost } = situation;
  if (!isOpen(boost) || isClosed(boost.loan) || !lacksRoomOnNode(situation)) return undefined;
  return { ...boost, gaveBack: boost.gaveBack ?? "NoRoom", loan: { state: "refused" } };
};
