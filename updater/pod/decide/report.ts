// The write of status, if there is anything new to report, and the events that go with it.
import { raisedByAnother } from "../../../shared/boost/raised-by-another.ts";
import { subject } from "../../../shared/boost/wanted.ts";
import { divideUp } from "../../../shared/kube/quantity.ts";
import { describeSize, FIELDS, larger, RESOURCES, type Resource, sameSize, sizeOf } from "../../../shared/kube/size.ts";
import { memoryMaxKey } from "../../../shared/names.ts";
import { REASONS, type Reason, type StoredWarning } from "../../../shared/reasons.ts";
import { isOnlyForHpa } from "../../../shared/stored/plan.ts";
import { type ContainerStatus, MESSAGE_LENGTH, type Status } from "../../../shared/stored/status.ts";
import { printable } from "../../../shared/text.ts";
import { createdWith, isPodLevel } from "../observe/container.ts";
import type { ManagedPod } from "../observe/managed-pod.ts";
import { mayReboost } from "./advance.ts";
import { type Boost, writeBoost } from "./boost.ts";
import { csaStatus } from "./csa-status.ts";
import type { DesiredPod, Target } from "./desired-size.ts";
import { followsHpa } from "./hpa.ts";
import { allowsRaise, type Refusal } from "./inputs.ts";
import { isClosed } from "./loan.ts";
import { toStoredPostStartup } from "./other-resizes.ts";
import { isAllDown, type Outcome, phaseOf } from "./phase.ts";
import { postStartupOf } from "./sizes.ts";

export interface PodEvent {
  type: "Normal" | "Warning";
  reason: Reason;
  message: string;
}

export interface Report {
  kind: "report";
  status: Status;
  csaStatus?: string | undefined;
  /** The annotations behind `memory.max` that have to follow a new post-startup limit. */
  memoryMax?: Record<string, string>;
  /** The pod needs nothing more, and leaves the watch. */
  release?: boolean;
  /** A resize cannot be made until this is stored. */
  urgent?: boolean;
  timeoutMs?: number;
  events: PodEvent[];
  /** The containers whose phase or reason is new. */
  changes: ContainerStatus[];
}

/** A container with its entry in the status annotation. */
interface Entry {
  target: Target;
  status: ContainerStatus;
}

// Status

/** Status says where an unboosted container has ended up, which a LimitRange may have put above where it was to end. */
function asUnboosted(target: Target): Boost {
  const { container, boost, sizes } = target;
  // How far `spec.resources` has to cover its containers is worked out anew each time.
  const mayBeHigher = (resource: Resource) => sizes[resource].isPlanned && !isPodLevel(container);
  const endedAt = (resource: Resource) =>
    mayBeHigher(resource)
      ? larger(postStartupOf(target, resource), sizes[resource].spec)
      : postStartupOf(target, resource);
  if (!boost.end) return boost;
  return {
    ...boost,
    state: "Unboosted",
    postStartup: toStoredPostStartup(target, endedAt),
    memoryRetryAt: undefined,
    withdrawn: undefined,
  };
}

/** A container with nothing to report yet keeps the phase and the reason that it has. */
function summarySoFar({ container: { stored }, boost }: Target): NonNullable<Outcome["summary"]> {
  if (!stored) return { phase: "boosted", reason: "Starting" };
  // Together with an end, the phase `unboosted` would read as confirmed by the kubelet.
  const wouldMislead = stored.phase === "unboosted" && !!boost.end && boost.state !== "Unboosted";
  return { phase: wouldMislead ? "boosted" : stored.phase, reason: stored.reason, message: stored.message };
}

/** `doctor` has advice for a workload whose pods had no room for the request that their use called for. */
function withShortageForHpa(target: Target, isSettled: boolean): Boost {
  const { boost, inputs, sizes, now } = target;
  const isShort = sizes.cpu.spec.requests * 4n < sizes.cpu.startup.requests * 3n;
  const hasAnswer = isClosed(boost) || (!!inputs.allowance && !allowsRaise(inputs.allowance, now));
  const lacksRoom = isSettled && followsHpa(target) && !!boost.hpa?.trafficAt && isShort && hasAnswer;
  return lacksRoom && boost.hpa ? { ...boost, hpa: { ...boost.hpa, lackedRoom: true } } : boost;
}

function statusOf(target: Target, summary: Outcome["summary"]): ContainerStatus {
  const { phase, reason, message } = summary ?? summarySoFar(target);
  const boost = summary?.phase === "unboosted" ? asUnboosted(target) : withShortageForHpa(target, !!summary);
  return {
    name: target.container.name,
    phase,
    reason,
    message: message && printable(message, MESSAGE_LENGTH),
    ...writeBoost(boost),
  };
}

/** A first boost that is simply starting needs no status: the plan says it all. */
const isImpliedByPlan = ({ reason, ranAt, endedAt, correctedFrom }: ContainerStatus): boolean =>
  (reason === "Starting" || reason === "NotRunning") && !ranAt && !endedAt && !correctedFrom;

/** A later try of a memory limit is not worth a write. Nor is a field that only earlier releases wrote. */
const comparable = ({ memoryRetryAt, wasShort: _, ...status }: ContainerStatus) =>
  JSON.stringify(
    Object.entries({ ...status, isBlocked: !!memoryRetryAt })
      .filter(([, value]) => value !== undefined)
      .sort(([a], [b]) => (a < b ? -1 : 1)),
  );

function differsFromStored({ target, status }: Entry): boolean {
  const { stored } = target.container;
  if (!stored) return !isImpliedByPlan(status);
  // Use may rise with every sample, so a new peak is worth a write of its own only once it has doubled.
  const [before, after] = [stored, status].map(({ warmUp }) => warmUp?.peakMillicores ?? 0) as [number, number];
  const isSmallRise = after > before && after < 2 * before && !status.endedAt;
  return comparable(stored) !== comparable(isSmallRise ? { ...status, warmUp: stored.warmUp } : status);
}

/** Whether the change is worth an event and a count, and is not only one of detail. */
function isNews({ target, status }: Entry): boolean {
  const { stored } = target.container;
  if (stored?.reason !== status.reason) return true;
  const stuckOrFreed = (status.phase === "stuck") !== (stored.phase === "stuck");
  const bumpedAgain = status.reason === "OomBump" && stored.oom?.kills !== status.oom?.kills;
  const isLaterEnd = !!status.endedAt && status.endedAt !== stored.endedAt && status.instance !== stored.instance;
  const endedAgain = isLaterEnd && status.reason !== "Timeout";
  const yieldedAgain = status.reason === "Yielded" && stored.message !== status.message;
  return stuckOrFreed || bumpedAgain || endedAgain || yieldedAgain;
}

function needsNothingMore({ target, status }: Entry): boolean {
  const { drain } = target.inputs;
  // The leader would put a blocked limit back, and after a drain no one would lower it again.
  if (drain && status.memoryRetryAt) return isAllDown(target);
  return status.phase === "unboosted" && !!status.endedAt && (!!drain || !mayReboost(target));
}

/** Someone else may have resized the memory, and the next instance must size its heap by that. */
function changedMemoryMax(target: Target): [string, string][] {
  const { name, memoryMax } = target.container;
  const bytes = String(divideUp(postStartupOf(target, "memory").limits, 1000n));
  return memoryMax !== undefined && memoryMax !== bytes ? [[memoryMaxKey(name), bytes]] : [];
}

/**
 * Returns a report if there is news, or if `mustStore` says that the state has to be stored all the same. The deadlines
 * are the times at which there may be news with no change to the pod.
 */
export function reportOn(desired: DesiredPod, refusedOf: (target: Target) => Refusal | undefined, mustStore: boolean) {
  const { pod, containers, inputs, now } = desired;
  const outcomes = containers.map((target) => {
    const { summary, until } = phaseOf(target, refusedOf(target));
    return { target, status: statusOf(target, summary), hasSummary: !!summary, until };
  });
  const deadlines = outcomes.map(({ until }) => until);
  const reportable = outcomes.filter(({ hasSummary }) => hasSummary);
  const changed = reportable.filter(differsFromStored);
  const csa = csaStatus(pod, reportable, now);
  const release = reportable.length === outcomes.length && reportable.every(needsNothingMore);
  if (changed.length === 0 && !mustStore && !csa && !release) return { deadlines };

  const news = changed.filter(isNews);
  const report: Report = {
    kind: "report",
    status: { ...pod.status, version: 1, ...inputs.pendingStatus, containers: outcomes.map(({ status }) => status) },
    csaStatus: csa,
    memoryMax: Object.fromEntries(containers.flatMap(changedMemoryMax)),
    release,
    events: [...containers.flatMap(correctionEvent), ...changeEvent(news, unreportedWarnings(pod))],
    changes: news.map(({ status }) => status),
  };
  return { report, deadlines };
}

/** A pod that asked for a boost and got none gets one event that says why, and leaves the watch. */
export const reportSkipped = (pod: ManagedPod, now: number): Report => ({
  kind: "report",
  status: { version: 1, containers: [] },
  csaStatus: csaStatus(pod, [], now),
  release: true,
  events: pod.status ? [] : skipEvent(pod.plan?.warnings ?? []),
  changes: [],
});

// Events

/** The API server refuses longer messages. */
const MESSAGE_BYTES = 1000;

const event = (reason: Reason, parts: string[]): PodEvent => ({
  type: REASONS[reason].kind === "progress" ? "Normal" : "Warning",
  reason,
  message: printable(parts.filter(Boolean).join(" "), MESSAGE_BYTES),
});

const sentences = (warnings: readonly StoredWarning[]) => warnings.map(({ message }) => `${message}.`);

export const reasonEvent = (reason: Reason, detail = ""): PodEvent =>
  event(reason, [REASONS[reason].cause, REASONS[reason].cure, detail]);

function skipEvent(warnings: readonly StoredWarning[]): PodEvent[] {
  const reason = warnings[0]?.reason;
  return reason ? [{ ...event(reason, [...sentences(warnings), REASONS[reason].cure]), type: "Warning" }] : [];
}

/** Gives both sizes, when status first records a VPA's resize that is not to stay as it was written. */
function correctionEvent(target: Target): PodEvent[] {
  const { container, boost, sizes } = target;
  const [written, post] = [sizeOf(boost.correctedFrom, "cpu"), postStartupOf(target, "cpu")];
  const isCorrected = FIELDS.some(
    (field) => container.setByVpa.includes(`${field}.cpu`) && written[field] > 0n && written[field] !== post[field],
  );
  if (!isCorrected || sameSize(written, sizeOf(container.stored?.correctedFrom, "cpu"))) return [];
  return [
    reasonEvent(
      "VpaCorrected",
      `${subject(container)}: it set cpu ${describeSize(sizes.cpu.spec)}, which ends at ${describeSize(post)}.`,
    ),
  ];
}

/** The scheduler has its own event for a pod that waits for room. */
const isWorthAnEvent = (reason: Reason): boolean =>
  !["NotRunning", "Starting", "Holding", "WaitingForRoom", "AlreadyWarm"].includes(reason);

/** A controller's client drops the webhook's warnings, so the pod's first event repeats them. */
function unreportedWarnings(pod: ManagedPod): StoredWarning[] {
  if (pod.status?.containers.some(({ reason }) => isWorthAnEvent(reason))) return [];
  // Admission cannot see what a webhook does after our last reinvocation.
  const afterAdmission = pod.containers.flatMap((each) => raisedByAnother(each.plan, createdWith(each)) ?? []);
  return [...(pod.plan?.warnings ?? []), ...afterAdmission];
}

function describeWarmUp({ warmUp }: ContainerStatus): string {
  const { seconds, peakMillicores } = warmUp ?? {};
  const parts = [
    seconds !== undefined && `warmed up in ${seconds} s`,
    peakMillicores !== undefined && `peak use ${peakMillicores}m`,
  ];
  return parts.filter(Boolean).join(", ");
}

function describe({ target: { sizes }, status }: Entry): string {
  const planned = RESOURCES.filter((resource) => sizes[resource].isPlanned);
  const at = planned.map((resource) => `${resource} ${describeSize(sizes[resource].spec)}`).join(" and ");
  const parts = [
    status.phase === "stuck" || !at ? status.phase : `${status.phase} at ${at}`,
    status.phase === "unboosted" && status.startupSeconds !== undefined && `started in ${status.startupSeconds} s`,
    status.phase === "unboosted" && describeWarmUp(status),
    status.reason.startsWith("Oom") && `${status.oom?.kills} OOM kills`,
    status.message,
  ];
  return `${subject(status)}: ${parts.filter(Boolean).join(", ")}.`;
}

/** One event for all the containers whose reason has changed, under the gravest of their reasons. */
function changeEvent(changes: readonly Entry[], warnings: readonly StoredWarning[]): PodEvent[] {
  // Nothing has happened to a container that has no limit to raise, unless its request has followed an HPA.
  const wasBoosted = ({ container, boost }: Target) => !isOnlyForHpa(container.plan) || !!boost.hpa;
  const reported = changes.filter(({ target, status }) => isWorthAnEvent(status.reason) && wasBoosted(target));
  const gravest =
    reported.find(({ status }) => status.phase === "stuck") ??
    reported.find(({ status }) => REASONS[status.reason].kind === "trouble") ??
    reported[0];
  if (!gravest) return [];
  const { cause, cure } = REASONS[gravest.status.reason];
  const fromAdmission = warnings.length > 0 ? ["At admission:", ...new Set(sentences(warnings))] : [];
  const whole = event(gravest.status.reason, [cause, cure, ...reported.map(describe), ...fromAdmission]);
  const isQuiet = gravest.target.container.plan.quiet && gravest.status.phase !== "stuck";
  return [isQuiet ? { ...whole, type: "Normal" } : whole];
}
