/**
 * The states of one container's boost, and how status stores them. Times are in milliseconds.
 *
 * A pod is created with its boost, which is Waiting until the container runs, and then Starting. Once `until` is met
 * it is Holding. When one of the endings applies it has Ended, and the CPU goes back. Memory follows in Lowering, and
 * when the kubelet has confirmed both it is Unboosted. A restart after the end makes a new boost, which is Waiting
 * again, or Restarting for as long as it cannot be raised.
 */
import type { Reason } from "../../../shared/reasons.ts";
import type { ContainerStatus } from "../../../shared/stored/status.ts";
import { timeOf } from "../observe/instance.ts";

/** What every state carries. The fields are those of status, which explains them. */
export type Carried = Pick<
  ContainerStatus,
  "instance" | "cause" | "gaveBack" | "wasShort" | "loan" | "oom" | "postStartup" | "correctedFrom"
> & {
  /** A re-boost or an OOM bump that status does not show yet, and for which the spec is to be raised. */
  toRaise?: boolean;
};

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

export interface End {
  at: number;
  by: Reason | undefined;
  /** Status shows it already. */
  stored: boolean;
}

/** No instance has run with this boost yet. */
export type Waiting = Carried & { state: "Waiting" };

/** The container has run, and has not met `until`. */
export type Starting = Carried & { state: "Starting"; run: Run };

/** It has met `until`, and the hold has not passed. */
export type Holding = Carried & { state: "Holding"; run: Run | undefined; start: Start };

type After<State> = Carried & { state: State; run: Run | undefined; start: Start | undefined; end: End };

/** The CPU goes back. Memory stays until the container has started and held. */
export type Ended = After<"Ended">;

/** Both go back, and the kubelet has not confirmed that yet. */
export type Lowering = After<"Lowering">;

/** The container has its post-startup size. */
export type Unboosted = After<"Unboosted">;

/** It has restarted after the end, and its re-boost waits for the next instance to run. */
export type Restarting = Carried & { state: "Restarting" };

export type Open = Waiting | Starting | Holding;
export type Over = Ended | Lowering | Unboosted;
export type Boost = Open | Over | Restarting;

export const isOpen = (boost: Boost): boost is Open =>
  boost.state === "Waiting" || boost.state === "Starting" || boost.state === "Holding";

export const isOver = (boost: Boost): boost is Over => "end" in boost;

export const runOf = (boost: Boost): Run | undefined => ("run" in boost ? boost.run : undefined);
export const startOf = (boost: Boost): Start | undefined => ("start" in boost ? boost.start : undefined);

/** The fields that pass unchanged between a boost and its status. */
function storedFields({
  instance,
  cause,
  gaveBack,
  wasShort,
  loan,
  oom,
  postStartup,
  correctedFrom,
}: Carried): Omit<Carried, "toRaise"> {
  return { instance, cause, gaveBack, wasShort, loan, oom, postStartup, correctedFrom };
}

export const carried = (boost: Boost): Carried => ({ ...storedFields(boost), toRaise: boost.toRaise });

/** A container that has no status yet has the boost that it was admitted with. */
export function readBoost(stored: ContainerStatus | undefined): Boost {
  if (!stored) return { state: "Waiting", instance: 0 };
  const { ranAt, startedAt, endedAt, startupSeconds: seconds, warmUp } = stored;
  const common = storedFields(stored);
  const run = ranAt ? { at: Date.parse(ranAt), crashed: true } : undefined;
  const runningSince = timeOf(stored.runningSince);
  const start = startedAt ? { at: Date.parse(startedAt), seconds, runningSince, warmUp } : undefined;
  if (endedAt) {
    const end = { at: Date.parse(endedAt), by: stored.endedBy, stored: true };
    return { ...common, state: stored.phase === "unboosted" ? "Unboosted" : "Ended", run, start, end };
  }
  if (start) return { ...common, state: "Holding", run, start };
  return run ? { ...common, state: "Starting", run } : { ...common, state: "Waiting" };
}

const iso = (time: number | undefined) => (time === undefined ? undefined : new Date(time).toISOString());

/** The fields of status from which `readBoost` gives this boost again. */
export function writeBoost(boost: Boost): Omit<ContainerStatus, "name" | "phase" | "reason" | "message"> {
  const [run, start, end] = [runOf(boost), startOf(boost), isOver(boost) ? boost.end : undefined];
  return {
    ...storedFields(boost),
    // Until a crash the pod itself shows when it ran, so a plain start costs no write.
    ranAt: run?.crashed || end ? iso(run?.at) : undefined,
    startedAt: iso(start?.at),
    startupSeconds: start?.seconds,
    runningSince: iso(start?.runningSince),
    warmUp: start?.warmUp,
    endedAt: iso(end?.at),
    endedBy: end?.by,
  };
}
