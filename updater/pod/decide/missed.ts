/**
 * A pod may have no plan although it should: the webhook was down or paused, or the label or a rule came later. It gets
 * the plan that the webhook would have made, once it has a container that is starting or warming up. Until then nothing
 * is written to it, and nothing is kept of it.
 */
import type { V1Pod } from "@kubernetes/client-node";
import { admitLate } from "../../../shared/boost/admit.ts";
import type { Cluster } from "../../../shared/boost/cluster.ts";
import { mayAskForBoost, type Options } from "../../../shared/boost/plan-pod.ts";
import { type Pod, podSchema } from "../../../shared/kube/pod.ts";
import { CSA_LABEL, MANAGED_LABEL, PLAN_ANNOTATION } from "../../../shared/names.ts";
import { AUTO_HOLD } from "../../../shared/policy/defaults.ts";
import { type ContainerPlan, type Plan, readPlan, templateOf } from "../../../shared/stored/plan.ts";
import { isTemplateLabel } from "../../../shared/stored/template-labels.ts";
import { conditionOf } from "../observe/conditions.ts";
import type { ManagedContainer } from "../observe/container.ts";
import { type ManagedPod, toManagedPod } from "../observe/managed-pod.ts";
import { timeOfOurResize } from "../observe/owners.ts";
import { untilMetAt } from "../observe/until.ts";

/** The webhook saw the pod, but at a time when it could boost none. Any other skip is meant, and stays. */
export const wasSkippedForNow = (plan: Plan | undefined): boolean =>
  plan?.containers.length === 0 && plan.warnings.some(({ reason }) => reason === "Paused" || reason === "StaleView");

/** A copy of a boosted pod, or one that has lost our metadata, has a size that must not pass for its template's. */
export function wasMissed(pod: V1Pod): boolean {
  const { labels = {}, annotations = {}, deletionTimestamp } = pod.metadata ?? {};
  if (deletionTimestamp) return false;
  if (PLAN_ANNOTATION in annotations) return wasSkippedForNow(readPlan(annotations[PLAN_ANNOTATION]));
  return !(MANAGED_LABEL in labels) && !Object.keys(labels).some(isTemplateLabel) && !timeOfOurResize(pod);
}

/** Whether a boost, had the container had one, would be over by now. One that has never started is not warm. */
function isWarm(pod: ManagedPod, container: ManagedContainer, now: number): boolean {
  const { plan, state, started, exit, runningSince = now } = container;
  const timeoutMs = (plan.timeout ?? AUTO_HOLD.timeout) * 1000;
  if (!plan.reboost && (exit?.at ?? 0) - (exit?.ranAt ?? 0) >= timeoutMs) return true;
  if (state !== "running") return state === "finished";
  const ready = conditionOf(pod, "Ready");
  const hasBeenUp = started || (ready?.since ?? 0) > runningSince;
  if (hasBeenUp && now >= runningSince + timeoutMs) return true;
  const metAt = untilMetAt(pod, container, now);
  // While another container keeps the pod from being Ready, nothing shows when this one started.
  return metAt !== undefined && now >= (ready?.isTrue ? metAt : runningSince) + plan.hold * 1000;
}

/** A warm container is not resized, so it keeps its size even where its settings ask for a smaller one after startup. */
const leftAsItIs = (plan: ContainerPlan, { runningSince }: ManagedContainer): ContainerPlan => ({
  ...plan,
  postStartup: templateOf(plan),
  template: undefined,
  vpa: undefined,
  warmInstance: runningSince === undefined ? undefined : new Date(runningSince).toISOString(),
});

/** Returns undefined unless the pod is to be taken on now. */
export function planForMissedPod(object: V1Pod, options: Options, cluster: Cluster, now: number): Plan | undefined {
  // Most pods that come here ask for nothing, and are not worth parsing.
  if (!wasMissed(object) || !mayAskForBoost(object as Pod, options, cluster)) return undefined;
  const parsed = podSchema.safeParse(object).data;
  const plan = parsed && admitLate(parsed, options, cluster);
  if (!plan) return undefined;
  const takenOnAt = new Date(now).toISOString();
  // CSA may have left its pod at the startup size, and other tools read the status that it kept up.
  if (options.csa !== false && object.metadata?.labels?.[CSA_LABEL] === "true") return { ...plan, takenOnAt };

  const pod = toManagedPod(object, plan);
  const warm = pod.containers.filter((container) => isWarm(pod, container, now));
  if (pod.over || warm.length === pod.containers.length) return undefined;
  const containers = plan.containers.map((each) => {
    const container = warm.find(({ name }) => name === each.name);
    return container ? leftAsItIs(each, container) : each;
  });
  return { ...plan, containers, takenOnAt };
}
