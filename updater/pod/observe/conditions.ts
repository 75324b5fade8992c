import type { V1Pod } from "@kubernetes/client-node";
import { timeOf } from "./instance.ts";

export interface Condition {
  type: string;
  isTrue: boolean;
  since: number | undefined;
  reason: string | undefined;
  message: string | undefined;
}

export function conditionsOf({ metadata, status }: V1Pod): Condition[] {
  const isOfEarlierSpec = (type: string, observed: number | undefined) =>
    type.startsWith("PodResize") && !!observed && observed < (metadata?.generation ?? 0);
  return (status?.conditions ?? [])
    .filter(({ type, observedGeneration }) => !isOfEarlierSpec(type, observedGeneration))
    .map(({ type, status, lastTransitionTime, reason, message }) => ({
      type,
      isTrue: status === "True",
      since: timeOf(lastTransitionTime),
      reason,
      // No other message is ever read, and the updater holds every managed pod.
      message: type.startsWith("PodResize") ? message : undefined,
    }));
}

/**
 * Whether the kubelet has yet to report on the present spec. Initialized has the generation of its last sync. The
 * scheduler also writes the generation of the whole status, and a probe that of ContainersReady.
 * After a raise and its undoing in quick succession, the size that it last reported equals the spec again, while the
 * raise may be in force.
 */
export function kubeletLagOf({ metadata, status }: V1Pod): { kubeletIsBehind: boolean; mayReportEarlierSize: boolean } {
  const find = (wanted: string) => status?.conditions?.find(({ type }) => type === wanted);
  const seen = find("Initialized")?.observedGeneration;
  const unseen = seen ? (metadata?.generation ?? 0) - seen : 0;
  const mayReportEarlierSize = unseen > 1 || (unseen === 1 && find("PodResizeInProgress")?.status === "True");
  return { kubeletIsBehind: unseen > 0, mayReportEarlierSize };
}

export const conditionOf = (pod: { conditions: Condition[] }, type: string): Condition | undefined =>
  pod.conditions.find((each) => each.type === type);

/** A scheduler has tried the pod and found it no node. */
export function isUnschedulable(pod: { conditions: Condition[] }): boolean {
  const scheduled = conditionOf(pod, "PodScheduled");
  return !!scheduled && !scheduled.isTrue && scheduled.reason !== "SchedulingGated";
}
