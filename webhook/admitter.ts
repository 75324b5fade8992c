import { admit } from "../shared/boost/admit.ts";
import type { Options } from "../shared/boost/plan-pod.ts";
import { namespaceOf, type Pod } from "../shared/kube/pod.ts";
import { countsPod } from "../shared/kube/quota.ts";
import { PLAN_ANNOTATION } from "../shared/names.ts";
import { skipOf } from "../shared/reasons.ts";
import type { ClusterCache } from "./cache.ts";
import { type Admit, type ReviewResult, resultOf } from "./review.ts";
import { Revisions } from "./revisions.ts";

const planTextOf = (pod: Pod): string | undefined => pod.metadata?.annotations?.[PLAN_ANNOTATION];

/** Admits the pod unchanged. It gets a warning only if it would have had a plan. */
function admitBeforeSync(pod: Pod, options: Options): ReviewResult {
  const skip = skipOf("StaleView", "the webhook's cache has not synced yet");
  return resultOf(pod, { pod, warnings: admit(pod, options).plan ? [skip] : [] });
}

/** Admits pods using the cached cluster state, and reserves each pod's resources in the quotas that match it. */
export function admitter(cache: ClusterCache, options: Options): Admit {
  const { ledger } = cache;
  const revisions = new Revisions();
  return (pod, dryRun) => {
    if (!cache.hasSynced()) return admitBeforeSync(pod, options);
    const now = Date.now();
    const namespace = namespaceOf(pod);
    const cluster = cache.clusterOf(namespace);
    const counting = (cluster.quotas ?? []).filter(
      (quota) => quota.hardLimits.length > 0 && countsPod(quota, pod.spec),
    );

    // On reinvocation, the reservation from the first pass is released, so that the pod is not counted twice.
    const earlierPlan = planTextOf(pod);
    if (earlierPlan && !dryRun) for (const quota of counting) ledger.withdraw(namespace, quota, earlierPlan);

    const quotas = counting.map((quota) => ledger.projected(namespace, quota, now));
    const failedCreates = revisions.failedCreatesFor(pod, cluster.failedCreates);
    const admission = admit(pod, options, { ...cluster, quotas, failedCreates });

    const { totals } = admission;
    const plan = planTextOf(admission.pod);
    if (totals && plan && !dryRun) for (const quota of counting) ledger.add(namespace, quota, totals, plan, now);
    return resultOf(pod, admission);
  };
}
