import type { Cluster } from "../../shared/boost/cluster.ts";
import { type Options, planPod } from "../../shared/boost/plan-pod.ts";
import { controllerOf, type Pod } from "../../shared/kube/pod.ts";
import { DOMAIN } from "../../shared/names.ts";
import { isBoostedWithoutAsking } from "../../shared/policy/resolve.ts";
import { skipOf, type Warning } from "../../shared/reasons.ts";
import { printable } from "../../shared/text.ts";

/** Returns a warning if the label or a broad rule would boost this pod, had it another kind of owner. */
export function leftAloneForOwner(pod: Pod, options: Options, cluster: Cluster): Warning[] {
  if (isBoostedWithoutAsking(pod) || planPod(pod, options, cluster)) return [];
  const annotations = { [`${DOMAIN}/enabled`]: "true", ...pod.metadata?.annotations };
  if (!planPod({ ...pod, metadata: { ...pod.metadata, annotations } }, options, cluster)) return [];
  const kind = controllerOf(pod)?.kind;
  const whose = kind ? `the pods of a ${printable(kind, 80)}` : "a pod with no controller";
  return [skipOf("OwnerKind", `the label and broad rules leave ${whose} alone`)];
}

/** Why a rule's `auto` skips a pod, or gives it less. The webhook does not tell the pod's owner of that. */
export const quietWarningsOf = (pod: Pod, options: Options, cluster: Cluster): Warning[] =>
  planPod(pod, options, cluster)?.quietWarnings ?? leftAloneForOwner(pod, options, cluster);
