/** Predicts what the webhook would do with a pod now. */

import { admit } from "../../shared/boost/admit.ts";
import { isOnlyAutoFromRule } from "../../shared/boost/auto.ts";
import type { Cluster } from "../../shared/boost/cluster.ts";
import type { Options } from "../../shared/boost/plan-pod.ts";
import { withContainerDefaults } from "../../shared/kube/defaults.ts";
import { type Placement, placer } from "../../shared/kube/nodes.ts";
import type { Pod } from "../../shared/kube/pod.ts";
import { RESOURCES } from "../../shared/kube/size.ts";
import { hasOptedIn, layerOfNamespace, type NamespaceSettings } from "../../shared/policy/namespace.ts";
import { asksForBoost, resolvePolicies } from "../../shared/policy/resolve.ts";
import type { Rule } from "../../shared/policy/rules.ts";
import { REASONS, type StoredWarning, type Warning } from "../../shared/reasons.ts";
import { boosts, type ContainerPlan, isOnlyForHpa, type Plan } from "../../shared/stored/plan.ts";

export type Requester =
  | { by: "nothing" }
  /** The pod's own annotations, or CSA's label, ask for the boost. */
  | { by: "itself" }
  /**
   * `quiet` means a rule's `auto`. A pod that cannot be boosted is then not reported. A Namespace that has opted in
   * counts as a rule.
   */
  | { by: "rule"; rule: Rule; quiet: boolean };

export interface Forecast {
  requester: Requester;
  boosted: boolean;
  /** It has no limit to raise, and would get a plan only in case an HPA scales it. */
  isOnlyForHpa: boolean;
  plans: ContainerPlan[];
  warnings: Warning[];
}

const placeWithoutNodes = placer(new Map());

export const placementOf = ({ spec }: Pod, { place = placeWithoutNodes }: Cluster): Placement => place(spec);

export function requesterOf(pod: Pod, options: Options, cluster: Cluster): Requester {
  const ignore = () => {};
  const policiesUnder = (sources: Options, namespace?: NamespaceSettings) =>
    resolvePolicies(pod, sources, { namespace }, () => placementOf(pod, cluster), ignore);
  const { namespace } = cluster;
  const policies = policiesUnder(options, namespace);
  const asking = [...policies.values()].filter(asksForBoost);
  if (asking.length === 0) return { by: "nothing" };
  if ([...policiesUnder({ ...options, rules: [] }).values()].some(asksForBoost)) return { by: "itself" };
  const sources = asking.flatMap((each) => Object.values(each.sources));
  const quiet = isOnlyAutoFromRule(policies);
  if (hasOptedIn(namespace)) return { by: "rule", rule: layerOfNamespace(namespace, "", undefined), quiet };
  const rule = options.rules?.find(({ source }) => sources.includes(source));
  return rule ? { by: "rule", rule, quiet } : { by: "itself" };
}

/** Returns the warning that explains why a pod has no boost. */
export const obstacleAmong = <Each extends StoredWarning>(warnings: readonly Each[]): Each | undefined =>
  warnings.find(({ reason }) => REASONS[reason].kind === "skipped") ??
  // Cuts apply in order, so the last one is the one that removed the boost.
  warnings.findLast(({ reason }) => REASONS[reason].kind === "cut");

/** Whether a plan counts as a boost. One with only an `oom-bump` does, unless a skip or a cut removed the rest. */
export const givesBoost = ({ containers, warnings }: Plan): boolean =>
  containers.some((each) => RESOURCES.some((resource) => boosts(each, resource))) ||
  (containers.length > 0 && !obstacleAmong(warnings));

export function forecastOf(pod: Pod, options: Options, cluster: Cluster): Forecast {
  const { plan, warnings } = admit(withContainerDefaults(pod, cluster.limitRanges ?? []), options, cluster);
  return {
    requester: requesterOf(pod, options, cluster),
    boosted: !!plan && givesBoost(plan),
    isOnlyForHpa: !!plan?.containers.length && plan.containers.every(isOnlyForHpa),
    plans: plan?.containers ?? [],
    warnings,
  };
}
