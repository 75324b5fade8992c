import { admit } from "../shared/boost/admit.ts";
import type { Options } from "../shared/boost/plan-pod.ts";
import { namespaceOf, type Pod } from "../shared/kube/pod.ts";
import { counts } from "../shared/kube/quota.ts";
import { PLAN_ANNOTATION } from "../shared/names.ts";
import type { Views } from "./cache.ts";
import { type Admit, type Verdict, verdictOf } from "./review.ts";

const planTextOf = (pod: Pod): string | undefined => pod.metadata?.annotations?.[PLAN_ANNOTATION];

/** Admits the pod unchanged. It gets a warning only if it would have had a plan. */
function tooEarly(pod: Pod, options: Options): Verdict {
  const message = "not boosted: the webhook has not loaded the cluster's state yet";
  return verdictOf(pod, { pod, warnings: admit(pod, options).plan ? [{ reason: "StaleView", message }] : [] });
}

/** Admits pods using the cached cluster state, and reserves each pod's resources in the quotas that match it. */
export function admitter(views: Views, options: Options): Admit {
  const { ledger } = views;
  return (pod, dryRun) => {
    if (!views.isLoaded()) return tooEarly(pod, options);
    const now = Date.now();
    const namespace = namespaceOf(pod);
    const counting = [...views.quotasOf(namespace)].filter(
      (quota) => quota.allowances.length > 0 && counts(quota, pod.spec),
    );

    // On reinvocation, the reservation from the first pass is released, so that the pod is not counted twice.
    const earlierPlan = planTextOf(pod);
    if (earlierPlan && !dryRun) for (const quota of counting) ledger.withdraw(namespace, quota, earlierPlan);

    const quotas = counting.map((quota) => ledger.projected(namespace, quota, now));
    const admission = admit(pod, options, { ...views.clusterOf(namespace), quotas, stale: views.stale() });

    const { totals } = admission;
    const plan = planTextOf(admission.pod);
    if (totals && plan && !dryRun) for (const quota of counting) ledger.add(namespace, quota, totals, plan, now);
    return verdictOf(pod, admission);
  };
}
