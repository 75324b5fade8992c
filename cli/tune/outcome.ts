import type { V1ContainerStatus, V1Pod } from "@kubernetes/client-node";

export type Outcome = { seconds: number; problem?: undefined } | { seconds?: undefined; problem: string };

/** The state of a copy at one poll. Times are in milliseconds, on one clock. */
export interface Look {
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

export function statusOf({ pod, container }: Pick<Look, "pod" | "container">): V1ContainerStatus | undefined {
  const all = [...(pod?.status?.containerStatuses ?? []), ...(pod?.status?.initContainerStatuses ?? [])];
  return all.find(({ name }) => name === container);
}

function hasStartupProbe({ pod, container }: Look): boolean {
  const all = [...(pod?.spec?.containers ?? []), ...(pod?.spec?.initContainers ?? [])];
  return all.some(({ name, startupProbe }) => name === container && startupProbe);
}

/** What the copy is doing, in a word. */
export const activityOf = (look: Look): string =>
  look.runningAt === undefined ? (statusOf(look)?.state?.waiting?.reason ?? "pending") : "starting";

/** The clock starts again when the container runs, so that a slow pull does not count against its start. */
export const waitedMs = ({ now, runningAt, createdAt }: Look): number => now - (runningAt ?? createdAt);

type Finding = (look: Look) => Outcome | undefined;

const wasDeleted: Finding = ({ pod }) => (pod ? undefined : { problem: "was deleted" });

const hasStarted: Finding = (look) => {
  const status = statusOf(look);
  const passed = hasStartupProbe(look) ? status?.started : status?.ready;
  if (!passed) return undefined;
  const { now, runningAt = now } = look;
  return { seconds: Math.round((now - runningAt) / 100) / 10 };
};

const containerExited: Finding = (look) => {
  const exit = statusOf(look)?.state?.terminated;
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

const timedOut: Finding = (look) =>
  waitedMs(look) > look.timeoutSeconds * 1000
    ? { problem: `never started: still ${activityOf(look)} after ${look.timeoutSeconds} s` }
    : undefined;

/** The first that applies is the outcome. */
const FINDINGS: Finding[] = [wasDeleted, hasStarted, containerExited, podFailed, staysUnschedulable, timedOut];

/** Undefined while the copy may yet start. */
export function outcomeOf(look: Look): Outcome | undefined {
  for (const finding of FINDINGS) {
    const outcome = finding(look);
    if (outcome) return outcome;
  }
  return undefined;
}
