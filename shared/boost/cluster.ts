import type { FailedCreate } from "../kube/failed-create.ts";
import type { LimitRange } from "../kube/limit-range.ts";
import type { Placement } from "../kube/nodes.ts";
import type { PodSpec } from "../kube/pod.ts";
import type { PriorityClass } from "../kube/priority.ts";
import type { Quota } from "../kube/quota.ts";
import type { Version } from "../kube/version.ts";
import type { NamespaceSettings } from "../policy/namespace.ts";
import type { Vpa } from "../policy/vpa.ts";

/** The state of the cluster and of the pod's namespace. A field that is omitted does not constrain the boost. */
export interface Cluster {
  isPaused?: boolean | undefined;
  version?: Version | undefined;
  canResize?: boolean | undefined;
  namespace?: NamespaceSettings | undefined;
  limitRanges?: readonly LimitRange[] | undefined;
  quotas?: readonly Quota[] | undefined;
  priorityClasses?: readonly PriorityClass[] | undefined;
  vpas?: Iterable<Vpa> | undefined;
  failedCreates?: readonly FailedCreate[] | undefined;
  place?: ((spec: PodSpec) => Placement) | undefined;
  /** Which of the webhook's caches may have missed changes. */
  stale?: { limitRanges: boolean; quotas: boolean; nodes: boolean } | undefined;
}
