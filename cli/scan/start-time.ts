/**
 * Derives a container's startup time from pod status. Status records only the last transition to ContainersReady, so a
 * time is discarded if a readiness flap or another container's restart may have changed it.
 */

import { isSidecar } from "../../shared/kube/pod.ts";
import type { LiveContainer, LivePod, LiveStatus, Probe } from "./live-pod.ts";

export interface Start {
  /** When the container began to run. */
  ranAt: number;
  /** From then until it was ready. For a plain init container, until it finished. */
  seconds: number;
  /** The time on the node before the container ran: image pulls, volume mounts and network setup. */
  pullSeconds: number;
  /** Another container's probe may be what took so long. */
  isShared: boolean;
  /** Set if it has never started: the kind of probe that has killed it after `seconds`. */
  killedBy?: string;
}

/**
 * Without a startup probe, a pod that became ready more than this many seconds after it ran is assumed to have flapped.
 */
export const LONGEST_START = 600;

/** What a readiness probe may need after the startup probe has passed. */
const WARM_UP = 60;

export const hasProbe = ({ startupProbe, readinessProbe }: LiveContainer): boolean =>
  !!(startupProbe ?? readinessProbe);

const secondsAllowedBy = (probe: Probe): number =>
  probe.initialDelaySeconds + probe.periodSeconds * probe.failureThreshold;

function longestStartOf({ startupProbe, readinessProbe }: LiveContainer): number {
  const delay = readinessProbe?.initialDelaySeconds ?? 0;
  return startupProbe ? Math.max(secondsAllowedBy(startupProbe), delay) + WARM_UP : delay + LONGEST_START;
}

/** The probe that kills a container which has not started, and after how long. */
export function deadlineOf({ startupProbe, livenessProbe }: LiveContainer) {
  const probe = startupProbe ?? livenessProbe;
  return (
    probe && {
      kind: startupProbe ? "startup" : "liveness",
      seconds: secondsAllowedBy(probe),
      period: probe.periodSeconds,
    }
  );
}

/** Returns the probe that delays readiness longest even if the program starts instantly, and that delay. */
export function slowestProbe({ startupProbe, readinessProbe }: LiveContainer) {
  const waitFor = (kind: string, probe: Probe | undefined) =>
    probe
      ? [{ kind, ...probe, seconds: probe.initialDelaySeconds + probe.periodSeconds * probe.successThreshold }]
      : [];
  const waits = [...waitFor("startup", startupProbe), ...waitFor("readiness", readinessProbe)];
  return waits.sort((a, b) => b.seconds - a.seconds)[0];
}

const statusesOf = ({ status }: LivePod): LiveStatus[] => [
  ...status.initContainerStatuses,
  ...status.containerStatuses,
];

const statusOf = (pod: LivePod, name: string | undefined) => statusesOf(pod).find((each) => each.name === name);

const ranAtOf = (status: LiveStatus | undefined) => (status?.state.running ?? status?.state.terminated)?.startedAt;

const trueSince = ({ status }: LivePod, type: string): number | undefined =>
  status.conditions.find((each) => each.type === type && each.status === "True")?.lastTransitionTime;

/** The kubelet pulls and starts a pod's containers in order, so each one's wait is measured from the step before it. */
function pullSecondsOf(pod: LivePod, ranAt: number): number {
  const statuses = statusesOf(pod);
  if (statuses.some(({ restartCount }) => restartCount > 0)) return 0;
  const steps = [
    pod.status.startTime,
    trueSince(pod, "Initialized"),
    ...statuses.map(({ state }) => state.terminated?.finishedAt),
  ];
  const earlierRuns = statuses.flatMap((each) => ranAtOf(each) ?? []).filter((at) => at < ranAt);
  const before = [...steps.flatMap((at) => at ?? []).filter((at) => at <= ranAt), ...earlierRuns];
  const followsGate = pod.spec.initContainers.some((each) => isSidecar(each) && each.startupProbe);
  return before.length === 0 || followsGate ? 0 : ranAt - Math.max(...before);
}

type End = { at: number | undefined; isShared: boolean };

/** The kubelet goes on to the next container once a sidecar's startup probe passes. */
function endOfSidecar(pod: LivePod, sidecar: LiveContainer): End | undefined {
  const inOrder = [...pod.spec.initContainers, ...pod.spec.containers];
  const next = statusOf(pod, inOrder[inOrder.indexOf(sidecar) + 1]?.name);
  return next?.restartCount === 0 ? { at: ranAtOf(next), isShared: false } : undefined;
}

function endOfReadiness(pod: LivePod, container: LiveContainer, ranAt: number): End | undefined {
  const others = statusesOf(pod).filter(({ name }) => name !== container.name);
  if (others.some((each) => each.restartCount > 0 && (ranAtOf(each) ?? 0) > ranAt)) return undefined;
  const probed = [
    ...pod.spec.containers.filter(hasProbe),
    ...pod.spec.initContainers.filter((each) => each.readinessProbe),
  ];
  return {
    at: trueSince(pod, "ContainersReady") ?? readySince(pod),
    isShared: probed.some((each) => each !== container),
  };
}

/** Ready also waits for readiness gates, so it is used only if the pod has no ContainersReady condition. */
const readySince = (pod: LivePod) =>
  pod.status.conditions.some(({ type }) => type === "ContainersReady") ? undefined : trueSince(pod, "Ready");

function endOf(pod: LivePod, container: LiveContainer, { state }: LiveStatus, ranAt: number): End | undefined {
  const isInit = pod.spec.initContainers.includes(container);
  if (isInit && !isSidecar(container))
    return state.terminated?.exitCode === 0 ? { at: state.terminated.finishedAt, isShared: false } : undefined;
  if (!state.running) return undefined;
  if (!hasProbe(container)) return { at: ranAt, isShared: false };
  const end = isInit && container.startupProbe ? endOfSidecar(pod, container) : endOfReadiness(pod, container, ranAt);
  return (end?.at ?? 0) - ranAt <= longestStartOf(container) ? end : undefined;
}

/** Returns undefined if the container has not started, or if status no longer shows how long it took. */
export function startOf(pod: LivePod, container: LiveContainer): Start | undefined {
  const status = statusOf(pod, container.name);
  const ranAt = ranAtOf(status);
  if (!status || ranAt === undefined) return undefined;
  const end = endOf(pod, container, status, ranAt);
  if (end?.at === undefined || end.at < ranAt) return undefined;
  return { ranAt, seconds: end.at - ranAt, pullSeconds: pullSecondsOf(pod, ranAt), isShared: end.isShared };
}

/** The default grace period, in which a container that is killed may go on running. */
const GRACE_SECONDS = 30;

/** For a container in a crash loop whose last instance was never ready, and ran for as long as its probe allows. */
export function killedStartOf(pod: LivePod, container: LiveContainer): Start | undefined {
  const [status, deadline] = [statusOf(pod, container.name), deadlineOf(container)];
  const { startedAt, finishedAt, reason } = status?.state.terminated ?? status?.lastState.terminated ?? {};
  if (!deadline || !startedAt || !finishedAt || reason === "OOMKilled") return undefined;
  const ready = pod.status.conditions.find(({ type }) => type === "ContainersReady");
  const wasNeverReady = ready?.status === "False" && (ready.lastTransitionTime ?? 0) <= startedAt;
  const late = finishedAt - startedAt - deadline.seconds;
  const isAtDeadline = late >= -deadline.period - 1 && late <= deadline.period + GRACE_SECONDS;
  if (!wasNeverReady || !isAtDeadline) return undefined;
  const ranAt = status?.state.running?.startedAt ?? startedAt;
  return { ranAt, seconds: deadline.seconds, pullSeconds: 0, isShared: false, killedBy: deadline.kind };
}

/**
 * A readiness flap can only lengthen a time. So this returns the median of the replicas that are close to the fastest.
 */
export function typicalOf<T extends { start: Start }>(replicas: readonly T[]): T | undefined {
  const started = replicas.filter(({ start }) => !start.killedBy);
  const sorted = (started.length > 0 ? started : replicas).toSorted((a, b) => a.start.seconds - b.start.seconds);
  const quickest = sorted[0]?.start.seconds ?? 0;
  const likely = sorted.filter(({ start }) => start.seconds <= 2 * quickest + 5);
  return likely[Math.floor((likely.length - 1) / 2)];
}
