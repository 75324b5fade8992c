/**
 * A policy, a validating webhook or a quota that we do not know of may refuse a pod for its boost, and the API server
 * does not tell the webhook. But the pod's controller reports it in a FailedCreate event, and tries again. So for as
 * long as that event exists, which is an hour by default, that controller's pods get no boost.
 */
import type { FailedCreate } from "../kube/failed-create.ts";
import { controllerOf, type Pod } from "../kube/pod.ts";
import type { Cluster } from "./cluster.ts";

/** A boost is cut to fit the ResourceQuotas that we know, and the updater takes their loans back. */
const isByKnownQuota = ({ quota }: FailedCreate, { quotas = [] }: Cluster): boolean =>
  quotas.some(({ name }) => name === quota);

/** Returns a refusal of an earlier pod of the same controller, if a boost may have caused it. */
export function refusalOf(pod: Pod, cluster: Cluster): FailedCreate | undefined {
  const uid = controllerOf(pod)?.uid;
  if (!uid) return undefined;
  return cluster.failedCreates?.find(
    (each) => each.controller.uid === uid && each.mayBeForABoost && !isByKnownQuota(each, cluster),
  );
}
