// What the rules are given, and the questions that several of them ask.
import {
  RESOURCES,
  type Resource,
  type Resources,
  sameSize,
  sizeOf,
  smaller,
  toResources,
} from "../../../shared/kube/size.ts";
import type { Facts } from "../observe/facts.ts";
import { lacksRoomOnNode, type Sized } from "../observe/kubelet.ts";
import { type History, isDown, type Sizes, sizesOf } from "../observe/sizes.ts";
import { type Boost, isOver, runOf, startOf } from "./boost.ts";
import { outlookOf } from "./warm-up.ts";

/** One container with its boost, at one moment. */
export interface Situation<State extends Boost = Boost> extends Sized {
  boost: State;
  facts: Facts;
  now: number;
  /** For `spec.resources`, its containers. For a container, none. */
  covers: readonly Situation[];
  /** For a plain init container, the regular ones whose CPU is boosted. For any other, none. */
  precedes: readonly Situation[];
}

export function withBoost(given: Omit<Situation, "boost" | "sizes">, boost: Boost): Situation {
  const { pod, container, facts } = given;
  const history: History = {
    oomKills: boost.oom?.kills ?? 0,
    ended: isOver(boost) ? boost.end.stored : boost.state === "Restarting",
    renewed: !!boost.cause,
    wasShort: !!(boost.wasShort || boost.gaveBack),
    wasResizedBefore: (pod.generation ?? Number.POSITIVE_INFINITY) > 2,
    postStartup: boost.postStartup,
    correctedFrom: boost.correctedFrom,
  };
  const sizes = {
    cpu: sizesOf(container, "cpu", history, facts),
    memory: sizesOf(container, "memory", history, facts),
  };
  return { ...given, boost, sizes };
}

/** The timeout counts from the first run with this boost, across crashes. Time spent Pending does not count. */
export function timeoutAt({ boost, container: { plan } }: Situation): number | undefined {
  const run = runOf(boost);
  return run && plan.timeout !== null ? run.at + plan.timeout * 1000 : undefined;
}

export const isWarmingUp = ({ boost, container }: Situation): boolean =>
  boost.state === "Holding" && !!container.plan.autoHold;

/** When the hold passes. That of `hold: auto` moves with each sample. */
export function heldUntil(situation: Situation): number | undefined {
  const { boost, container } = situation;
  const start = startOf(boost);
  if (!start) return undefined;
  if (isWarmingUp(situation)) return outlookOf(situation, start)?.at;
  return isOver(boost) && start.warmUp?.outcome ? boost.end.at : start.at + container.plan.hold * 1000;
}

export const hasPassed = (time: number | undefined, now: number): boolean => time !== undefined && now >= time;

export function earliest(times: (number | undefined)[]): number | undefined {
  const known = times.filter((time) => time !== undefined);
  return known.length > 0 ? Math.min(...known) : undefined;
}

/** When the boost was, or will be, due to end. */
export const dueAt = (situation: Situation): number | undefined =>
  earliest([heldUntil(situation), timeoutAt(situation)]);

export const plannedSizes = ({ sizes }: Situation): Sizes[] =>
  RESOURCES.map((resource) => sizes[resource]).filter(({ planned }) => planned);

export const isAllDown = ({ sizes }: Situation): boolean => RESOURCES.every((resource) => isDown(sizes[resource]));

/** Someone else's resize is to be the post-startup size. */
export const adoptsResize = ({ sizes, facts }: Situation): boolean =>
  facts.onForeignResize !== "restore" && RESOURCES.some((resource) => sizes[resource].foreign);

/** Someone else's resize is to be undone. */
export const restoresResize = ({ sizes, facts }: Situation, resource: Resource): boolean =>
  facts.onForeignResize === "restore" && sizes[resource].foreign;

/**
 * A resize is written before the status that reports it. So a spec that is down under a boost that status shows as
 * open is what is left of an ending. The first planned resource decides, since CPU comes down before memory.
 */
export function showsAnEnding(situation: Situation): boolean {
  const [first] = plannedSizes(situation);
  const { boost, container } = situation;
  const { toRaise, gaveBack } = boost;
  // A request that was held back is down from the start, and means nothing until we have moved it.
  if (container.plan.heldBack && container.own.length === 0) return false;
  return !!first && !toRaise && !gaveBack && isDown(first) && !sameSize(first.up, first.down);
}

export const wasLoweredByUs = (situation: Situation): boolean =>
  showsAnEnding(situation) && !plannedSizes(situation)[0]?.foreign;

/** The post-startup size for status to keep, where it is not the plan's. */
function postStartupToStore(situation: Situation): Resources | undefined {
  const { boost, sizes, container } = situation;
  if (!isOver(boost) && !adoptsResize(situation)) return boost.postStartup;
  const { plan, actual } = container;
  // A recommendation that the node has no room for gives way to what the container has.
  const bound = lacksRoomOnNode(situation) ? actual : undefined;
  const post = (resource: Resource) =>
    bound ? smaller(sizes[resource].post, sizeOf(bound, resource)) : sizes[resource].post;
  const asPlanned = RESOURCES.every((resource) => sameSize(post(resource), sizeOf(plan.postStartup, resource)));
  return asPlanned ? undefined : toResources(post, plan.postStartup);
}

/** The boost with the sizes that status is to keep. */
export function boostToStore(situation: Situation): Boost {
  const { boost, sizes, container } = situation;
  const isCorrected = RESOURCES.some((resource) => sizes[resource].carriesBoost);
  const correctedFrom = isCorrected ? toResources((resource) => sizes[resource].spec, container.spec) : undefined;
  return { ...boost, postStartup: postStartupToStore(situation), correctedFrom };
}

/** A resize of ours would overwrite the only record of someone else's, so status has to store that first. */
export function hasUnsavedResize(situation: Situation): boolean {
  if (!adoptsResize(situation)) return false;
  const [toStore, stored] = [postStartupToStore(situation), situation.container.stored?.postStartup];
  return RESOURCES.some((resource) => !sameSize(sizeOf(toStore, resource), sizeOf(stored, resource)));
}

/** Returns the next state, or undefined where the transition does not apply. */
export type Transition = (situation: Situation) => Boost | undefined;
