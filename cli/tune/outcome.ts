import type { V1ContainerStatus, V1Pod } from "@kubernetes/client-node";

export type Outcome = { seconds: number; problem?: undefined } | { seconds?: undefined; problem: string };

/** The state of a copy at one poll. Times are in milliseconds, on one clock. */
export interface Observation {
  /** Undefined once the pod is deleted. */
  pod: V1Pod | undefined;
  /** The name of the container that is timed. */
  container: string;
  createdAt: number;
  /** When the container was first seen running. */
  runningAt: number | undefined;
  now: number;
  timeoutSeconds: number;
}

/** How long a copy may stay Unschedulable. It allows time for the previous copy's CPU to be freed. */
const UNSCHEDULABLE_MS = 5000;

export function statusOf({ pod, container }: Pick<Observation, "pod" | "container">): V1ContainerStatus | undefined {
  const all = [...(pod?.status?.containerStatuses ?? []), ...(pod?.status?.initContainerStatuses ?? [])];
  return all.find(({ name }) => name === container);
}

function hasStartupProbe({ pod, container }: Observation): boolean {
  const all = [...(pod?.spec?.containers ?? []), ...(pod?.spec?.initContainers ?? [])];
  return all.some(({ name, startupProbe }) => name === container && startupProbe);
}

/** What the copy is doing, in a word. */
export const activityOf = (observation: Observation): string =>
  observation.runningAt === undefined ? (statusOf(observation)?.state?.waiting?.reason ?? "pending") : "starting";

/** The clock starts again when the container runs, so that a slow pull does not count against its start. */
export const waitedMs = ({ now, runningAt, createdAt }: Observation): number => now - (runningAt ?? createdAt);

type Finding = (observation: Observation) => Outcome | undefined;

const wasDeleted: Finding = ({ pod }) => (pod ? undefined : { problem: "was deleted" });

const hasStarted: Finding = (observation) => {
  const status = statusOf(observation);
  const passed = hasStartupProbe(observation) ? status?.started : status?.ready;
  if (!passed) return undefined;
  const { now, runningAt = now } = observation;
  return { seconds: Math.round((now - runningAt) / 100) / 10 };
};

const containerExited: Finding = (observation) => {
  const exit = statusOf(observation)?.state?.terminated;
  return exit ? { problem: `never started: ${exit.reason}, exit code ${exit.exitCode}` } : undefined;
};

/** A kubelet with no room fails the pod as OutOfcpu, OutOfmemory and so on. */
const podFailed: Finding = ({ pod }) => {
  const { phase, reason, message } = pod?.status ?? {};
  if (phase !== "Failed") return undefined;
  const what = reason?.startsWith("OutOf") ? "does not fit" : "never started";
  return { problem: `${what}: ${message ?? "the pod failed"}` };
};

const staysUnschedulable: Finding = ({ pod, now, createdAt }) => {
  const condition = pod?.status?.conditions?.find(({ reason }) => reason === "Unschedulable");
  if (!condition || now - createdAt <= UNSCHEDULABLE_MS) return undefined;
  return { problem: `does not fit: ${condition.message?.split(". ")[0]}` };
};

const timedOut: Finding = (observation) =>
  waitedMs(observation) > observation.timeoutSeconds * 1000
    ? { problem: `never started: still ${activityOf(observation)} after ${observation.timeoutSeconds} s` }
    : undefined;

/** The first that applies is the outcome. */
const FINDINGS: Finding[] = [wasDeleted, hasStarted, containerExited, podFailed, staysUnschedulable, timedOut];

/** Undefined while the copy may yet start. */
export function outcomeOf(observation: Observation): Outcome | undefined {
  for (const finding of FINDINGS) {
    const outcome = finding(observation);
    if (outcome) return outcome;
  }
  return undefined;
}
