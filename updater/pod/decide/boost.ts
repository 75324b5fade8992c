/**
 * The states of one container's boost, and how status stores them. Times are in milliseconds.
 *
 * A boost is Waiting until its container runs, and then Starting. Once `until` is met it is Holding. In these three
 * states it is open, and wants its startup size. When an ending applies it has Ended, and the CPU goes back. Memory
 * follows in Lowering, and once status has recorded the kubelet's confirmation it is Unboosted. A restart after the end
 * begins a new boost.
 */
import type { Reason } from "../../../shared/reasons.ts";
import type { ContainerStatus } from "../../../shared/stored/status.ts";
import { timeOf } from "../observe/instance.ts";
import type { ContainerInPod } from "../observe/kubelet.ts";
import type { Inputs } from "./inputs.ts";

/** When the container first ran with this boost. */
export interface Run {
  at: number;
  /** The pod remembers only two instances, so after a crash status has to keep this time. */
  crashed: boolean;
}

/** When `until` was met, and how many seconds the instance had run by then. */
export interface Start {
  at: number;
  seconds: number | undefined;
  /** When that instance began to run. */
  runningSince: number | undefined;
  warmUp?: ContainerStatus["warmUp"];
}

/** What an ending gives: why the boost ends, and when. */
export interface Ending {
  reason: Reason;
  at: number;
  /** How a warm-up has gone, for status to keep. */
  warmUp?: ContainerStatus["warmUp"];
}

export interface FoundEnding extends Ending {
  /** The pod goes on showing this ending, so a new leader would find it too. Any other is stored before its resize. */
  showsOnPod?: boolean | undefined;
}

/** The ending that has applied, and when the updater acted on it. */
export type End = FoundEnding & { endedAt: number };

/** The fields that pass unchanged between a boost and its status, which explains them. */
const STORED_AS_THEY_ARE = [
  "instance",
  "cause",
  "gaveBack",
  "loan",
  "oom",
  "postStartup",
  "correctedFrom",
  "setByOthers",
  "withdrawn",
  "hpa",
  "clockLag",
] as const;

type StoredAsItIs = Pick<ContainerStatus, (typeof STORED_AS_THEY_ARE)[number]>;

interface Common extends StoredAsItIs {
  run?: Run | undefined;
  start?: Start | undefined;
  /** Set once the kubelet has refused to lower the memory limit. Until this time, the limit is put back. */
  memoryRetryAt?: number | undefined;
}

/** No instance has run with this boost yet. */
type Waiting = Common & { state: "Waiting"; end?: undefined };

/** The container has run, and has not met `until`. */
type Starting = Common & { state: "Starting"; run: Run; end?: undefined };

/** It has met `until`, and the hold has not passed. */
type Holding = Common & { state: "Holding"; start: Start; end?: undefined };

/** The CPU goes back. Memory stays until the container has started and held. */
type Ended = Common & { state: "Ended"; end: End };

/** Both go back, and the kubelet has not confirmed that yet. */
type Lowering = Common & { state: "Lowering"; end: End };

/** The container has had its post-startup size. */
type Unboosted = Common & { state: "Unboosted"; end: End };

export type Open = Waiting | Starting | Holding;
export type Boost = Open | Ended | Lowering | Unboosted;

/** How long a resize may keep failing before its pod counts as stuck. */
export const STUCK_AFTER_MS = 60_000;

export const isOpen = (boost: Boost): boost is Open => !boost.end;

/** The times in a pod's status are by its node's clock. A deadline that counts from one must not come early. */
export const byOurClock = ({ clockLag = 0 }: Boost, time: number): number => time + clockLag * 1000;

/** One container with its boost, and all that is known at one moment. Every rule of the core is given this. */
export interface ContainerState<State extends Boost = Boost> extends ContainerInPod {
  boost: State;
  inputs: Inputs;
  now: number;
  /** The containers before it in the pod. Plain init containers come after the others, and `spec.resources` last. */
  earlier: readonly ContainerState[];
}

const storedAsItIs = (from: StoredAsItIs): StoredAsItIs =>
  Object.fromEntries(STORED_AS_THEY_ARE.flatMap((key) => (key in from ? [[key, from[key]]] : []))) as StoredAsItIs;

/** A container that has no status has a boost that is about to begin. */
export function readBoost(stored: ContainerStatus | undefined): Boost {
  // Earlier releases gave an adopted pod a status with this instance, to say that no boost had begun.
  if (!stored || stored.instance === -1) return { state: "Waiting", instance: 0 };
  const { ranAt, startedAt, endedAt, startupSeconds: seconds, warmUp } = stored;
  const run = ranAt ? { at: Date.parse(ranAt), crashed: true } : undefined;
  const runningSince = timeOf(stored.runningSince);
  const start = startedAt ? { at: Date.parse(startedAt), seconds, runningSince, warmUp } : undefined;
  const common = { ...storedAsItIs(stored), run, start, memoryRetryAt: timeOf(stored.memoryRetryAt) };
  if (endedAt) {
    const at = Date.parse(endedAt);
    const end = { reason: stored.endedBy ?? "StartupComplete", at, endedAt: at };
    if (stored.phase === "unboosted") return { ...common, state: "Unboosted", end };
    return { ...common, state: stored.lowersMemory ? "Lowering" : "Ended", end };
  }
  if (start) return { ...common, state: "Holding", start };
  return run ? { ...common, state: "Starting", run } : { ...common, state: "Waiting" };
}

const iso = (time: number | undefined) => (time === undefined ? undefined : new Date(time).toISOString());

/** The fields of status from which `readBoost` gives this boost again. Only the phase shows that it is Unboosted. */
export function writeBoost(boost: Boost): Omit<ContainerStatus, "name" | "phase" | "reason" | "message"> {
  const { run, start, end } = boost;
  return {
    ...storedAsItIs(boost),
    // Until a crash the pod itself shows when it ran, so a plain start costs no write.
    ranAt: run?.crashed || end ? iso(run?.at) : undefined,
    startedAt: iso(start?.at),
    startupSeconds: start?.seconds,
    runningSince: iso(start?.runningSince),
    warmUp: start?.warmUp,
    endedAt: iso(end?.endedAt),
    endedBy: end?.reason,
    lowersMemory: boost.state === "Lowering" || undefined,
    memoryRetryAt: iso(boost.memoryRetryAt),
  };
}
