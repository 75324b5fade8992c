/**
 * A policy, a validating webhook or a quota that we do not know of may refuse a pod for its boost, and the API server
 * does not tell the webhook. But the pod's controller reports it in a FailedCreate event, and tries again. So for as
 * long as that event exists, which is an hour by default, that controller's pods get no boost.
 */
import type { FailedCreate } from "../kube/failed-create.ts";
import { controllerOf, type Pod } from "../kube/pod.ts";
import type { Cluster } from "./cluster.ts";

/** A quota that is new or contended refuses a pod of any size, and so does one that wants a value to be set. */
const AT_ANY_SIZE = /status unknown for quota|cannot be fulfilled on resourcequotas|failed quota/;

/** A refusal that has none of these words, such as that for a missing service account, is not about a size. */
export const mayBeForABoost = (message: string): boolean =>
  /denied|cpu|memory/i.test(message) && !AT_ANY_SIZE.test(message);

/** A boost is cut to fit the ResourceQuotas that we know, and the updater takes their loans back. */
const isByKnownQuota = ({ message }: FailedCreate, { quotas = [] }: Cluster): boolean =>
  quotas.some(({ name }) => message.includes(`exceeded quota: ${name},`));

/** Returns a refusal of an earlier pod of the same controller, if a boost may have caused it. */
export function refusalOf(pod: Pod, cluster: Cluster): FailedCreate | undefined {
  const uid = controllerOf(pod)?.uid;
  if (!uid) return undefined;
  return cluster.failedCreates?.find(
    (each) => each.controller.uid === uid && mayBeForABoost(each.message) && !isByKnownQuota(each, cluster),
  );
}

/** Such a policy would also refuse a pod that has only a plan with a warning. */
export const refusesOurMetadata = (message: string): boolean => /label|annotation/i.test(message);
