export interface Named {
  kind: string;
  name: string;
}

/** Such as `Deployment shop/web`. */
export const nameOf = ({ kind, namespace, name }: Named & { namespace: string }): string =>
  `${kind} ${namespace}/${name}`;

/** A CronJob names each Job for the minute, counted from 1970, at which it is due. */
const SCHEDULED_JOB = /^(.+)-\d{8}$/;

/**
 * Guesses the Deployment or CronJob that owns a pod's controller. It uses only the name, and so needs no RBAC
 * permission.
 */
export function guessController({ kind, name }: Named, podLabels: Record<string, string> = {}): Named | undefined {
  const hash = `-${podLabels["pod-template-hash"]}`;
  if (kind === "ReplicaSet" && name.endsWith(hash)) return { kind: "Deployment", name: name.slice(0, -hash.length) };
  const cronJob = kind === "Job" && SCHEDULED_JOB.exec(name)?.[1];
  return cronJob ? { kind: "CronJob", name: cronJob } : undefined;
}
