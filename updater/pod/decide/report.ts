// The write of status, if there is anything new to report.
import { raisedByAnother } from "../../../shared/boost/raised-by-another.ts";
import type { Warning } from "../../../shared/reasons.ts";
import { type ContainerStatus, MESSAGE_LENGTH, type Status } from "../../../shared/stored/status.ts";
import { printable } from "../../../shared/text.ts";
import { createdWith } from "../observe/container.ts";
import { lacksRoomOnNode, refusesMemoryLimit } from "../observe/kubelet.ts";
import type { ManagedPod } from "../observe/managed-pod.ts";
import { mayReboost } from "../observe/restarts.ts";
import { type Boost, writeBoost } from "./boost.ts";
import { csaStatus } from "./csa-status.ts";
import { type Change, changeEvent, isWorthAnEvent, type PodEvent, skipEvent } from "./event.ts";
import { isAtFloor, isShort, isShortageSettled } from "./loan.ts";
import { phaseOf, type Refused } from "./phase.ts";
import { adoptsResize, boostToStore, earliest, isAllDown, type Situation } from "./situation.ts";

export interface Report {
  kind: "report";
  status: Status;
  csaStatus?: string | undefined;
  /** The pod needs nothing more, and leaves the watch. */
  release?: boolean;
  /** A resize cannot be made until this is stored. */
  urgent?: boolean;
  timeoutMs?: number;
  event?: PodEvent | undefined;
  /** The containers whose phase or reason is new. */
  changes: ContainerStatus[];
  until?: number | undefined;
}

export interface Wait {
  kind: "wait";
  until: number | undefined;
}

/** A request that is down for lack of room has `gaveBack`, or it would be taken for what is left of an ending. */
function withShortage(situation: Situation, refused: Refused): Boost {
  const { boost } = situation;
  if (refused?.direction === "up") return { ...boost, gaveBack: "NoRoom", loan: { state: "refused" } };
  const gotNothing = isShort(situation) && isShortageSettled(situation) && isAtFloor(situation);
  return gotNothing ? { ...boost, gaveBack: boost.gaveBack ?? "NoRoom" } : boost;
}

function statusOf(given: Situation, refused: Refused): { status?: ContainerStatus; until: number | undefined } {
  const situation = { ...given, boost: withShortage(given, refused) };
  const { summary, until } = phaseOf(situation, refused);
  if (!summary) return { until };
  const status = {
    name: situation.container.name,
    ...summary,
    message: summary.message && printable(summary.message, MESSAGE_LENGTH),
    ...writeBoost(boostToStore(situation)),
  };
  return { status, until };
}

/** A first boost that is simply starting needs no status: the plan says it all. */
const isImpliedByPlan = ({ reason, ranAt, endedAt, postStartup }: ContainerStatus): boolean =>
  reason === "Starting" && !ranAt && !endedAt && !postStartup;

const canonical = (status: ContainerStatus) =>
  JSON.stringify(
    Object.entries(status)
      .filter(([, value]) => value !== undefined)
      .sort(([a], [b]) => (a < b ? -1 : 1)),
  );

function isUnsaved({ situation, status }: Change): boolean {
  const { stored } = situation.container;
  return stored ? canonical(stored) !== canonical(status) : !isImpliedByPlan(status);
}

/** Whether the change is worth an event and a count, and is not only one of detail. */
function isNews({ situation, status }: Change): boolean {
  const { stored } = situation.container;
  if (stored?.reason !== status.reason) return true;
  const stuckOrFreed = (status.phase === "stuck") !== (stored.phase === "stuck");
  const bumpedAgain = status.reason === "OomBump" && stored.oom?.kills !== status.oom?.kills;
  const endedAgain = status.reason !== "Timeout" && !!status.endedAt && status.instance !== stored.instance;
  const yieldedAgain = status.reason === "Yielded" && stored.loan?.to !== status.loan?.to;
  return stuckOrFreed || bumpedAgain || endedAgain || yieldedAgain;
}

function needsNothingMore({ situation, status }: Change): boolean {
  const { pod, container, facts } = situation;
  // The leader would put a blocked limit back, and after a drain no one would lower it again.
  if (facts.drain && status.reason === "MemoryInUse") return isAllDown(situation);
  return status.phase === "unboosted" && !!status.endedAt && (!!facts.drain || !mayReboost(pod, container));
}

/** A controller's client drops the webhook's warnings, so the pod's first event repeats them. */
function unreportedWarnings(pod: ManagedPod): Warning[] {
  if (pod.status?.containers.some(({ reason }) => isWorthAnEvent(reason))) return [];
  // Admission cannot see what a webhook does after our last reinvocation.
  const afterAdmission = pod.containers.flatMap((each) => raisedByAnother(each.plan, createdWith(each)) ?? []);
  return [...(pod.plan?.warnings ?? []), ...afterAdmission];
}

const holdsUpResize = (situation: Situation): boolean =>
  lacksRoomOnNode(situation) || refusesMemoryLimit(situation) || adoptsResize(situation);

export function reportOn(
  pod: ManagedPod,
  situations: readonly Situation[],
  refusedOf: (situation: Situation) => Refused,
  now: number,
): Report | Wait {
  const outcomes = situations.map((situation) => ({ situation, ...statusOf(situation, refusedOf(situation)) }));
  const until = earliest(outcomes.map(({ until }) => (until !== undefined && until > now ? until : undefined)));
  // A container with nothing to report yet keeps the status that it has.
  const current = outcomes.flatMap(({ situation, status = situation.container.stored }) =>
    status ? { situation, status } : [],
  );
  const unsaved = current.filter(isUnsaved);
  const csa = csaStatus(
    pod,
    outcomes.flatMap(({ situation, status }) => (status ? { situation, status } : [])),
    now,
  );
  const release = current.length === situations.length && current.every(needsNothingMore);
  if (unsaved.length === 0 && !csa && !release) return { kind: "wait", until };

  const news = unsaved.filter(isNews);
  return {
    kind: "report",
    status: { ...pod.status, version: 1, containers: current.map(({ status }) => status) },
    csaStatus: csa,
    release,
    urgent: situations.some(holdsUpResize),
    event: changeEvent(news, unreportedWarnings(pod)),
    changes: news.map(({ status }) => status),
    until,
  };
}

/** A pod that asked for a boost and got none gets one event that says why, and leaves the watch. */
export const reportSkipped = (pod: ManagedPod, now: number): Report => ({
  kind: "report",
  status: { version: 1, containers: [] },
  csaStatus: csaStatus(pod, [], now),
  release: true,
  event: pod.status ? undefined : skipEvent(pod.plan?.warnings ?? []),
  changes: [],
});
