// Whether, and when, a container has met the `until` of its plan.
import { conditionOf } from "./conditions.ts";
import type { ManagedContainer } from "./container.ts";
import type { ManagedPod } from "./managed-pod.ts";

function trueSince(pod: ManagedPod, type: string, now: number): number | undefined {
  const condition = conditionOf(pod, type);
  return condition?.isTrue ? Math.min(condition.since ?? now, now) : undefined;
}

/** `started` has no time of its own. The pod's readiness has, unless that dates from before this instance. */
function startedAt(pod: ManagedPod, { started, runningSince = 0 }: ManagedContainer, now: number): number | undefined {
  if (!started) return undefined;
  const readyAt = trueSince(pod, "ContainersReady", now) ?? trueSince(pod, "Ready", now) ?? now;
  return readyAt >= runningSince ? readyAt : now;
}

function conditionMetAt(pod: ManagedPod, container: ManagedContainer, type: string, now: number): number | undefined {
  const { runningSince = 0, restartCount, started } = container;
  const since = trueSince(pod, type, now);
  if (since === undefined || since >= runningSince) return since;
  if (restartCount === 0) return Math.min(runningSince, now);
  // A condition that is left over from an earlier instance says nothing of this one.
  return started ? now : undefined;
}

/** When the running instance met its plan's `until`, if it has. */
export function untilMetAt(pod: ManagedPod, container: ManagedContainer, now: number): number | undefined {
  if (container.state !== "running" || container.plan.init) return undefined;
  const { until } = container.plan;
  if (until === "started") return startedAt(pod, container, now);
  return conditionMetAt(pod, container, until === "ready" ? "Ready" : until.slice("condition:".length), now);
}

/** The pod stopped being Ready after its container's first instance began to run, so that instance had been Ready. */
export function firstInstanceHadStarted(pod: ManagedPod, { exit, plan }: ManagedContainer): boolean {
  if (exit?.instance !== 0 || !exit.ranAt || plan.init || plan.until.startsWith("condition:")) return false;
  const ready = conditionOf(pod, "Ready");
  return !!ready && !ready.isTrue && (ready.since ?? 0) > exit.ranAt;
}
