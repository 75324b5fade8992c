/** What the webhook would do with a workload's next pod. */

import { asSubmitted } from "../../../shared/boost/admit.ts";
import type { Cluster } from "../../../shared/boost/cluster.ts";
import { type Options, planPod } from "../../../shared/boost/plan-pod.ts";
import type { Hpa } from "../../../shared/kube/hpa.ts";
import { allContainers, type Pod } from "../../../shared/kube/pod.ts";
import { formatMilli } from "../../../shared/kube/quantity.ts";
import { type Field, RESOURCES, type Resource, sizeOf } from "../../../shared/kube/size.ts";
import { PLAN_ANNOTATION, POD_LEVEL } from "../../../shared/names.ts";
import { settingKeys } from "../../../shared/policy/annotations.ts";
import { hasOptedOut } from "../../../shared/policy/namespace.ts";
import { ruleForContainer, rulesForPod } from "../../../shared/policy/rules.ts";
import { type Vpa, vpaFor } from "../../../shared/policy/vpa.ts";
import { REASONS, type Warning } from "../../../shared/reasons.ts";
import { boosts, type ContainerPlan, isOnlyForHpa, readPlan } from "../../../shared/stored/plan.ts";
import type { Exclusion } from "../../doctor/exclusions.ts";
import { obstacleAmong, placementOf } from "../../doctor/forecast.ts";
import { nameOfRule } from "../../doctor/rule-use.ts";
import { leftAloneForOwner } from "../../explain/quiet-warnings.ts";
import type { Workload } from "../workloads.ts";
import { risksOf } from "./risks.ts";

/** The settings and the objects that bear on one workload. */
export interface Inputs {
  options: Options;
  cluster: Cluster;
  exclusion?: Exclusion | undefined;
  autoscaler?: Hpa | undefined;
  vpas?: Vpa[] | undefined;
}

const isBoost = (plan: ContainerPlan): boolean => RESOURCES.some((resource) => boosts(plan, resource));

function whyNothingAsks(pod: Pod, { options: { rules = [] }, cluster }: Inputs): string {
  if (settingKeys(pod.metadata?.annotations).length > 0) return "its own annotations ask for no boost";
  if (hasOptedOut(cluster.namespace)) return "its namespace has opted out of rules";
  const ofPod = rulesForPod(rules, pod, () => placementOf(pod, cluster));
  const [rule] = allContainers(pod.spec).flatMap((container) => ruleForContainer(ofPod, container) ?? []);
  return rule ? `${nameOfRule(rule)} asks for no boost` : "no rule matches it";
}

function whyNot(pod: Pod, plans: ContainerPlan[], warnings: Warning[], inputs: Inputs): string {
  if (inputs.exclusion) return inputs.exclusion.why;
  const obstacle = obstacleAmong([...warnings, ...leftAloneForOwner(pod, inputs.options, inputs.cluster)]);
  if (obstacle) return `${obstacle.reason}: ${obstacle.cause}`;
  return plans.some(isOnlyForHpa)
    ? "it has no CPU limit to raise, and no HPA for its request to follow"
    : whyNothingAsks(pod, inputs);
}

export function outcomeOf(workload: Workload, inputs: Inputs) {
  const { namespace, kind, name, template, controller } = workload;
  const { options, cluster, exclusion, autoscaler, vpas = [] } = inputs;
  const pod = asSubmitted(template);
  const boost = exclusion ? undefined : planPod(pod, options, cluster);
  const counts = (plan: ContainerPlan) =>
    isBoost(plan) || (isOnlyForHpa(plan) && !!autoscaler?.utilizationTargets.length);
  const plans = boost?.plan.containers.filter(counts) ?? [];
  const warnings = boost ? [...boost.warnings, ...boost.quietWarnings] : [];
  const boosted = boost && plans.length > 0;
  return {
    namespace,
    kind,
    name,
    pods: new Set(workload.containers.flatMap(({ replicas }) => replicas.map((each) => each.pod))).size,
    boosted: !!boosted,
    boostedNow: !!readPlan(template.metadata?.annotations?.[PLAN_ANNOTATION])?.containers.some(counts),
    containers: plans.map(({ name: container, startup, postStartup }) => ({ name: container, startup, postStartup })),
    sources: [...new Set(plans.flatMap((each) => Object.values(each.sources)))],
    reason: boosted ? undefined : whyNot(pod, boost?.plan.containers ?? [], warnings, inputs),
    cuts: boosted ? warnings.flatMap(({ reason, message }) => (REASONS[reason].kind === "cut" ? message : [])) : [],
    risks: boosted
      ? risksOf({ pod, plan: boost.plan, controller, autoscaler, vpa: vpaFor(pod, vpas), quotas: cluster.quotas ?? [] })
      : [],
  };
}
export type Outcome = ReturnType<typeof outcomeOf>;

/** What one pod holds above its post-startup size. `spec.resources` stands for the containers, where it is boosted. */
function extraOf({ containers }: Outcome, resource: Resource, field: Field): bigint {
  const extra = ({ startup, postStartup }: Outcome["containers"][number]) =>
    sizeOf(startup, resource)[field] - sizeOf(postStartup, resource)[field];
  const podLevel = containers.find(({ name }) => name === POD_LEVEL);
  return (podLevel && extra(podLevel)) || containers.reduce((sum, each) => sum + extra(each), 0n);
}

export function totalsOf(all: readonly Outcome[]) {
  const boosted = all.filter((each) => each.boosted);
  const podsOf = (some: readonly Outcome[]) => some.reduce((sum, { pods }) => sum + pods, 0);
  const total = (resource: Resource, field: Field) =>
    formatMilli(boosted.reduce((sum, each) => sum + extraOf(each, resource, field) * BigInt(each.pods), 0n));
  const totals = (field: Field) => ({ cpu: total("cpu", field), memory: total("memory", field) });
  return {
    workloads: all.length,
    pods: podsOf(all),
    boostedWorkloads: boosted.length,
    boostedPods: podsOf(boosted),
    losingTheirBoost: all.filter((each) => each.boostedNow && !each.boosted).length,
    withRisks: all.filter(({ risks }) => risks.length > 0).length,
    extra: { requests: totals("requests"), limits: totals("limits") },
  };
}

export interface Preview {
  workloads: Outcome[];
  totals: ReturnType<typeof totalsOf>;
  /** What could not be read, and so is not taken into account. */
  notes: string[];
}
