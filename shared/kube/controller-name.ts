export interface Named {
  kind: string;
  name: string;
}

/** Such as `Deployment shop/web`. */
export const nameOf = ({ kind, namespace, name }: Named & { namespace: string }): string =>
  `${kind} ${namespace}/${name}`;

/** Workloads that own their pods through another object, which is named after them plus one suffix. */
export const OWNED_THROUGH = new Map([
  ["Deployment", "ReplicaSet"],
  ["Rollout", "ReplicaSet"],
  ["CronJob", "Job"],
]);

/** A CronJob names each Job for the minute, counted from 1970, at which it is due. */
const SCHEDULED_JOB = /^(.+)-\d{8}$/;

/** Each of these names its ReplicaSets for a hash, which it also puts in a label of their pods. */
const HASH_LABELS = { Rollout: "rollouts-pod-template-hash", Deployment: "pod-template-hash" };

/**
 * Guesses the Deployment, Argo Rollout or CronJob that owns a pod's controller. It uses only the name, and so needs no RBAC
 * permission.
 */
export function guessController({ kind, name }: Named, podLabels: Record<string, string> = {}): Named | undefined {
  for (const [owner, label] of kind === "ReplicaSet" ? Object.entries(HASH_LABELS) : []) {
    const hash = `-${podLabels[label]}`;
    if (name.endsWith(hash)) return { kind: owner, name: name.slice(0, -hash.length) };
  }
  const cronJob = kind === "Job" && SCHEDULED_JOB.exec(name)?.[1];
  return cronJob ? { kind: "CronJob", name: cronJob } : undefined;
}
