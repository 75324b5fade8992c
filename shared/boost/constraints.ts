import type { LimitRange } from "../kube/limit-range.ts";
import type { PodSpec } from "../kube/pod.ts";
import type { Quota } from "../kube/quota.ts";

/** Everything that constrains one resource of one pod. */
export interface Constraints {
  spec: PodSpec;
  guaranteed: boolean;
  /** Whether this resource must keep a request under its limit, so that a Burstable pod does not become Guaranteed. */
  keepsBurstable: boolean;
  /** True if a larger request could preempt another pod, and this pod does not set `when-full: wait`. */
  avoidsPreemption: boolean;
  /** Kueue has counted the pod's requests against a queue's quota. */
  countedByKueue: boolean;
  /** A VerticalPodAutoscaler may evict the pod for a larger request, which the pod has not asked for. */
  evictedForRequest: boolean;
  /** The name of a node with swap that the pod may be scheduled to. */
  swaps: string | undefined;
  /** From `--max-cpu` or `--max-memory`. */
  cap: bigint | undefined;
  /** The allocatable amount of the node that fits the most of the boost. */
  allocatable: bigint | undefined;
  limitRanges: readonly LimitRange[];
  /** The ResourceQuotas whose scopes match this pod. */
  quotas: readonly Quota[];
  /** How much the boost may take of what those quotas would have free without it. */
  quotaShare: "none" | "half" | "all";
}
