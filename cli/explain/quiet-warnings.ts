import type { Cluster } from "../../shared/boost/cluster.ts";
import { type Options, planPod } from "../../shared/boost/plan-pod.ts";
import type { Pod } from "../../shared/kube/pod.ts";
import type { Warning } from "../../shared/reasons.ts";

/** Why a rule's `auto` skips a pod, or gives it less. The webhook does not tell the pod's owner of that. */
export function quietWarningsOf(pod: Pod, options: Options, cluster: Cluster): Warning[] {
  const boost = planPod(pod, options, cluster);
  return boost?.allWarnings.filter((each) => !boost.plan.warnings.includes(each)) ?? [];
}
