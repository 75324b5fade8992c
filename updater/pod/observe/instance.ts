import type { V1Container, V1ContainerStateTerminated, V1ContainerStatus } from "@kubernetes/client-node";
import { MEMORY_MAX } from "../../../shared/boost/memory-max.ts";

/** How an instance of a container ended. */
export interface Exit {
  /** Its restart count. */
  instance: number;
  reason: string | undefined;
  ranAt: number | undefined;
  at: number | undefined;
}

/** A container's newest instance: the one that runs, or else the last that did. Times are in milliseconds. */
export interface Instance {
  restartCount: number;
  /** `new` has not run yet, `down` will run again, and `finished` will not. */
  state: "new" | "running" | "down" | "finished";
  runningSince: number | undefined;
  /** Its startup probe has passed; without one, its readiness probe; with neither, the pod is Ready. */
  started: boolean;
  /** The most recent exit, of this instance or of the one before. */
  exit: Exit | undefined;
  mayRestart: boolean;
  /** The runtime could not mount the file that `pin` adds. */
  failedForPin: boolean;
  /** For `spec.resources`: one of its containers has yet to run. */
  awaitsContainer?: boolean;
}

export const isWhollyRunning = ({ state, awaitsContainer }: Instance): boolean =>
  state === "running" && !awaitsContainer;

/** The restart count of the instance that runs, or else of the next one. */
export const presentInstance = ({ state, exit, restartCount }: Instance): number =>
  state === "down" && exit ? exit.instance + 1 : restartCount;

/** What the rest of its pod means for a container. */
export interface PodRestarts {
  restartPolicy: string;
  ready: boolean;
  /** Some container has a `RestartAllContainers` rule. */
  mayRestartAll: boolean;
  /** Such a restart is under way. */
  restartingAll: boolean;
  /** When the last one began or ended. It removes the instances, and their times with them. */
  restartedAllAt: number | undefined;
}

/** Objects from the API are raw JSON, so a time is text whatever client-node's types say. */
export function timeOf(time: Date | string | undefined | null): number | undefined {
  const parsed = Date.parse(String(time));
  // An instance that the runtime could not start has 1970 as its start.
  return parsed > 0 ? parsed : undefined;
}

const RESTARTING_ALL = "RestartingAllContainers";

/** A kubelet that has just restarted may show a running container as being created. */
const BEING_CREATED = ["ContainerCreating", "PodInitializing"];

/** How the newest instance ended, if it has. */
function endOf(status: V1ContainerStatus | undefined): V1ContainerStateTerminated | undefined {
  const { terminated, waiting } = status?.state ?? {};
  if (terminated) return terminated;
  return waiting && !BEING_CREATED.includes(waiting.reason ?? "") ? status?.lastState?.terminated : undefined;
}

function willRestart(container: V1Container, { exitCode, reason }: V1ContainerStateTerminated, pod: PodRestarts) {
  if (pod.restartingAll || reason === RESTARTING_ALL) return true;
  const byRule = container.restartPolicyRules?.some(
    ({ exitCodes }) => !!exitCodes?.values?.includes(exitCode) === (exitCodes?.operator === "In"),
  );
  const policy = container.restartPolicy ?? pod.restartPolicy;
  return byRule || policy === "Always" || (policy === "OnFailure" && exitCode !== 0);
}

/** Undefined for a container with neither probe. */
function passesProbe(container: V1Container, status: V1ContainerStatus | undefined): boolean | undefined {
  if (container.startupProbe) return status?.started;
  return container.readinessProbe ? status?.ready : undefined;
}

/** containerd reports this as an exit, and CRI-O as a container that it cannot create. */
function failedForPin({ volumeMounts }: V1Container, whyWaiting = "", end?: V1ContainerStateTerminated): boolean {
  const whyNotStarted = end?.reason === "StartError" ? (end.message ?? "") : whyWaiting;
  return whyNotStarted.includes(MEMORY_MAX) && !!volumeMounts?.some(({ mountPath }) => mountPath === MEMORY_MAX);
}

export function instanceOf(container: V1Container, status: V1ContainerStatus | undefined, pod: PodRestarts): Instance {
  const { running, terminated, waiting } = status?.state ?? {};
  const end = endOf(status);
  const last = terminated ?? status?.lastState?.terminated;
  const passes = passesProbe(container, status);
  const runs = !end && !waiting && (!!running || !!passes || pod.ready);
  // Any other restart is counted once the next instance runs. This one is counted while the container still waits.
  const countedEarly = end?.reason === RESTARTING_ALL && !!waiting;
  const restartCount = Math.max(0, (status?.restartCount ?? 0) - (countedEarly ? 1 : 0));
  const exitedAt = timeOf(last?.finishedAt) ?? (last?.reason === RESTARTING_ALL ? pod.restartedAllAt : undefined);
  const stopped = end && (willRestart(container, end, pod) ? "down" : "finished");
  return {
    restartCount,
    state: stopped ?? (runs ? "running" : "new"),
    runningSince: timeOf(running?.startedAt),
    failedForPin: !runs && failedForPin(container, waiting?.message, end),
    started: runs && (passes ?? pod.ready),
    exit: last && {
      instance: end ? restartCount : restartCount - 1,
      reason: last.reason,
      ranAt: timeOf(last.startedAt) ?? exitedAt,
      at: exitedAt,
    },
    mayRestart:
      (container.restartPolicy ?? pod.restartPolicy) !== "Never" ||
      !!container.restartPolicyRules?.length ||
      pod.mayRestartAll,
  };
}

/** A plain init container never counts as started, and is not run again once it has succeeded. */
export function initInstanceOf(container: V1Container, status: V1ContainerStatus | undefined, pod: PodRestarts) {
  const restartPolicy = pod.restartPolicy === "Never" ? "Never" : "OnFailure";
  return instanceOf(container, status, { ...pod, restartPolicy, ready: false });
}

const sum = (numbers: number[]) => numbers.reduce((total, each) => total + each, 0);

/** `spec.resources` runs, exits and starts as its containers do together. */
export function combinedInstance(all: Instance[]): Instance {
  const unfinished = all.filter(({ state }) => state !== "finished");
  const anyIs = (state: Instance["state"]) => unfinished.some((each) => each.state === state);
  const [lastExit] = unfinished.flatMap(({ exit }) => exit ?? []).sort((a, b) => (b.at ?? 0) - (a.at ?? 0));
  const exits = sum(all.map(({ exit }) => (exit ? exit.instance + 1 : 0)));
  return {
    restartCount: sum(all.map(({ restartCount }) => restartCount)),
    state: (["down", "running"] as const).find(anyIs) ?? "new",
    runningSince: Math.max(0, ...unfinished.map(({ runningSince }) => runningSince ?? 0)) || undefined,
    started: unfinished.every(({ started }) => started),
    exit: lastExit && { ...lastExit, instance: exits - 1 },
    mayRestart: unfinished.some(({ mayRestart }) => mayRestart),
    failedForPin: unfinished.some((each) => each.failedForPin),
    awaitsContainer: anyIs("new"),
  };
}
