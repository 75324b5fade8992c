// The transitions that a container's exit brings about. None needs the status of the boost before to have been written.
import { FIELDS, RESOURCES, sameSize, sizeOf } from "../../../shared/kube/size.ts";
import { boosts } from "../../../shared/stored/plan.ts";
import type { ManagedContainer } from "../observe/container.ts";
import { canRaiseNow, isAdopted, mayReboost } from "../observe/restarts.ts";
import { MOST_OOM_BUMPS } from "../observe/sizes.ts";
import { type Boost, carried, isOpen, isOver, type Over, readBoost, startOf } from "./boost.ts";
import {
  dueAt,
  hasUnsavedResize,
  type Situation,
  showsAnEnding,
  type Transition,
  wasLoweredByUs,
  withBoost,
} from "./situation.ts";

const allowsReboost = ({ pod, container, facts }: Situation): boolean =>
  !facts.drain && !facts.pause && mayReboost(pod, container);

/** A new boost for the instance that runs, or for the next one. It keeps only what outlives a boost. */
function reboost({ boost, container, facts }: Situation): Boost {
  if (!canRaiseNow(container, facts)) return { ...carried(boost), state: "Restarting" };
  const { state, exit, restartCount } = container;
  const instance = state === "down" && exit ? exit.instance + 1 : restartCount;
  // The restart count may have begun again, and later OOM kills must still count as new.
  const oom = boost.oom && { ...boost.oom, instance: Math.min(boost.oom.instance, instance) };
  const { postStartup, correctedFrom } = boost;
  return { state: "Waiting", instance, cause: "Reboosted", oom, postStartup, correctedFrom, toRaise: true };
}

/**
 * Whether the container has a later instance than the one that a boost refers to. The restart count alone cannot say,
 * because it begins again at 0 after a reboot that loses the logs: https://github.com/kubernetes/kubernetes/pull/99748
 */
function hasLaterInstance({ restartCount, state, runningSince = 0 }: ManagedContainer, boost: Boost): boolean {
  if (restartCount > boost.instance) return true;
  const beganLater = runningSince > (startOf(boost)?.runningSince ?? runningSince);
  return state === "running" && (restartCount < boost.instance || beganLater);
}

export function hasRestarted({ container, boost }: Situation<Over>): boolean {
  if (hasLaterInstance(container, boost)) return true;
  // A timeout between two instances gives the CPU back until the next one has run.
  const exitedBeforeTimeout = boost.end.by === "Timeout" && (container.exit?.at ?? 0) <= boost.end.at;
  return container.state === "down" && !exitedBeforeTimeout;
}

export const restartedAfterTheEnd: Transition = (situation) => {
  const { boost } = situation;
  if (!isOver(boost) || !boost.end.stored || !hasRestarted({ ...situation, boost })) return undefined;
  return allowsReboost(situation) && !hasUnsavedResize(situation) ? reboost(situation) : undefined;
};

/** The instance that status refers to has exited, and its successor may be boosted. */
export function restartedSinceStatus(situation: Situation): boolean {
  const { container } = situation;
  const hasExited = container.state === "down" || hasLaterInstance(container, readBoost(container.stored));
  return hasExited && allowsReboost(situation);
}

/** The boost was due to end before the restart, so the new instance has a boost and a timeout of its own. */
export const restartedAfterItWasDue: Transition = (situation) => {
  const { boost, container, facts } = situation;
  if (!isOpen(boost) || boost.toRaise || !restartedSinceStatus(situation)) return undefined;
  const restartedAt = container.state === "down" ? container.exit?.at : container.runningSince;
  const due = dueAt(situation);
  if (due === undefined || restartedAt === undefined || restartedAt <= due) return undefined;
  // A boost that still stands must not wait, with no deadline, for an instance that may never come.
  return canRaiseNow(container, facts) || showsAnEnding(situation) ? reboost(situation) : undefined;
};

/** The boost ended and was lowered, and the container restarted before status could say so. */
export const restartedAfterLowering: Transition = (situation) => {
  if (!isOpen(situation.boost) || !restartedSinceStatus(situation)) return undefined;
  return wasLoweredByUs(situation) ? reboost(situation) : undefined;
};

/** A re-boost has been resized, and the updater stopped before it wrote any status. */
export const raisedWithoutStatus: Transition = (situation) => {
  const { boost, container, sizes } = situation;
  if (boost.state !== "Waiting" || boost.cause || container.stored || !restartedSinceStatus(situation))
    return undefined;
  // A request that was held back is raised in its first boost too.
  if (container.plan.heldBack) return undefined;
  const raisedAgain = RESOURCES.some((resource) => {
    const { spec, down } = sizes[resource];
    const startup = sizeOf(container.plan.startup, resource);
    return FIELDS.some(
      (field) =>
        container.own.includes(`${field}.${resource}`) && spec[field] === startup[field] && spec[field] > down[field],
    );
  });
  return raisedAgain && canRaiseNow(container, situation.facts) ? reboost(situation) : undefined;
};

/** The next instance has to start, and hold, anew. It is still the same boost, so the timeout runs on. */
export const restartedDuringHold: Transition = ({ boost, container }) => {
  if (boost.state !== "Holding" || (!hasLaterInstance(container, boost) && container.state !== "down"))
    return undefined;
  return boost.run ? { ...carried(boost), state: "Starting", run: boost.run } : { ...carried(boost), state: "Waiting" };
};

/** The instance that was killed while it was starting, unless it has been counted. */
function uncountedOomKill({ boost, container: { exit, stored } }: Situation): number | undefined {
  if (exit?.reason !== "OOMKilled" || exit.instance <= (boost.oom?.instance ?? -1)) return undefined;
  const known = stored?.instance ?? 0;
  const hadStarted = exit.instance < known || (exit.instance === known && !!stored?.startedAt);
  return hadStarted ? undefined : exit.instance;
}

/** Whether the kill that `counted` has counted gets the container more startup memory. */
function earnsBump(situation: Situation, counted: Boost): boolean {
  const { pod, container, boost, facts } = situation;
  if (!container.plan.oomBump || pod.neverRaised || facts.pause) return false;
  if ((counted.oom?.kills ?? 0) > MOST_OOM_BUMPS) return false;
  // Of the endings, only a timeout before the start leaves memory boosted.
  if (isOver(boost) && (boost.end.by !== "Timeout" || boost.start)) return false;
  // The spec may show this bump already, so the size before it is worked out from the plan.
  const before = withBoost({ ...situation, container: { ...container, spec: container.plan.startup } }, boost);
  return !sameSize(before.sizes.memory.up, withBoost(situation, counted).sizes.memory.up);
}

export const oomKilledWhileStarting: Transition = (situation) => {
  const { boost, container, facts } = situation;
  const instance = uncountedOomKill(situation);
  if (instance === undefined || boost.state === "Restarting" || facts.drain || isAdopted(container)) return undefined;
  if (isOver(boost) && !boost.end.stored) return undefined;
  if (!container.plan.oomBump && !boosts(container.plan, "memory")) return undefined;
  const counted = { ...boost, oom: { kills: (boost.oom?.kills ?? 0) + 1, instance } };
  if (!earnsBump(situation, counted)) return { ...counted, cause: "OomKilled" };
  if (!canRaiseNow(container, facts)) return undefined;
  const bumped = { ...counted, cause: "OomBump" as const, toRaise: true };
  return bumped.state === "Unboosted" ? { ...bumped, state: "Ended" } : bumped;
};
