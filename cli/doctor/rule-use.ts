/** Tracks whether each rule matches any existing pod or template. */

import type { Cluster } from "../../shared/boost/cluster.ts";
import { allContainers, type Pod } from "../../shared/kube/pod.ts";
import { hasOptedOut } from "../../shared/policy/namespace.ts";
import { type Rule, ruleForContainer, rulesForPod } from "../../shared/policy/rules.ts";
import { placementOf } from "./forecast.ts";

/**
 * From worst to best: the rule matches only excluded pods, only pods that an earlier rule takes, or is the first match.
 */
const USES = ["excluded", "shadowed", "applies"] as const;
export type RuleUse = (typeof USES)[number];

export function noteUses(
  uses: Map<Rule, RuleUse>,
  rules: readonly Rule[],
  { pod, cluster, isExcluded }: { pod: Pod; cluster: Cluster; isExcluded: boolean },
): void {
  const ofPod = hasOptedOut(cluster.namespace) ? [] : rulesForPod(rules, pod, () => placementOf(pod, cluster));
  for (const container of allContainers(pod.spec)) {
    const matching = ofPod.filter((rule) => ruleForContainer([rule], container));
    for (const rule of matching) {
      const served = rule === matching[0] ? "applies" : "shadowed";
      const use = isExcluded ? "excluded" : served;
      if (USES.indexOf(use) >= USES.indexOf(uses.get(rule) ?? "excluded")) uses.set(rule, use);
    }
  }
}

/** A rule's source is `rule:NAME`. */
export const nameOfRule = ({ source }: Rule): string => source.replace(":", " ");
