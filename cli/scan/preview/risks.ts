/** What else in the cluster may react to a workload's boost. */

import type { Hpa } from "../../../shared/kube/hpa.ts";
import { namespaceOf, type Pod } from "../../../shared/kube/pod.ts";
import { countsPod, type Quota } from "../../../shared/kube/quota.ts";
import { sizeOf } from "../../../shared/kube/size.ts";
import type { Vpa } from "../../../shared/policy/vpa.ts";
import { REASONS } from "../../../shared/reasons.ts";
import type { Plan } from "../../../shared/stored/plan.ts";
import { adviceOn } from "../autoscalers.ts";
import type { Owner } from "../live-pod.ts";

export interface Risk {
  kind: "hpa" | "vpa" | "quota" | "operator" | "runtime";
  message: string;
}

export interface Boosted {
  pod: Pod;
  plan: Plan;
  controller: Owner | undefined;
  autoscaler: Hpa | undefined;
  vpa: Vpa | undefined;
  quotas: readonly Quota[];
}

function ofHpa({ plan, autoscaler }: Boosted): Risk[] {
  const message = plan.containers.some(({ hold }) => hold > 0) && adviceOn(autoscaler);
  return message ? [{ kind: "hpa", message }] : [];
}

/** By `updateMode`. Its default is `Recreate`. */
const VPA_EFFECTS: Record<string, string | null> = {
  Off: null,
  Initial: null,
  InPlace: "may end the boost early",
  InPlaceOrRecreate: "may end the boost early, and evicts a pod that it cannot resize",
};

function ofVpa({ vpa, plan }: Boosted): Risk[] {
  const mode = vpa?.spec.updatePolicy?.updateMode ?? "Recreate";
  if (!vpa || VPA_EFFECTS[mode] === null || plan.containers.every(({ keepsRequest }) => keepsRequest)) return [];
  const effect =
    VPA_EFFECTS[mode] ?? "may evict boosted pods again and again; leave the workload out, or change the mode";
  return [{ kind: "vpa", message: `VerticalPodAutoscaler ${vpa.metadata.name}, in mode ${mode}, ${effect}` }];
}

const ofQuotas = ({ pod, plan, quotas }: Boosted): Risk[] =>
  quotas
    .filter((quota) => countsPod(quota, pod.spec))
    .filter(({ hardLimits }) =>
      hardLimits.some(({ resource, field }) =>
        plan.containers.some(
          ({ startup, postStartup }) => sizeOf(startup, resource)[field] > sizeOf(postStartup, resource)[field],
        ),
      ),
    )
    .map(({ name }) => ({
      kind: "quota",
      message: `ResourceQuota ${namespaceOf(pod)}/${name} counts the boost, so pods that start together share its headroom`,
    }));

/** Kubernetes' own controllers do not compare a pod's size with its template. Nor does a node, which owns static pods. */
const BUILT_IN = ["v1", "apps/v1", "batch/v1"];

function ofOperator({ controller }: Boosted): Risk[] {
  if (!controller || BUILT_IN.includes(controller.apiVersion)) return [];
  const message = `the operator of ${controller.kind} ${controller.name} makes its pods, and may replace one whose size differs; try it on one first`;
  return [{ kind: "operator", message }];
}

const ofAdvice = ({ plan }: Boosted): Risk[] =>
  plan.warnings.flatMap(({ reason, message }) =>
    REASONS[reason].kind === "advice" ? { kind: "runtime", message } : [],
  );

export const risksOf = (boosted: Boosted): Risk[] =>
  [ofHpa, ofVpa, ofQuotas, ofOperator, ofAdvice].flatMap((find) => find(boosted));
