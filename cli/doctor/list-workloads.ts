import type { V1JobCondition, V1Pod } from "@kubernetes/client-node";
import { type Api, type ApiObject, collection, pages } from "../../shared/runtime/api.ts";
import { InputError } from "../../shared/text.ts";
import { at, type Workload, workloadOf } from "../explain/manifests/manifests.ts";

const GROUPS = {
  Deployment: "/apis/apps/v1",
  StatefulSet: "/apis/apps/v1",
  DaemonSet: "/apis/apps/v1",
  CronJob: "/apis/batch/v1",
  Job: "/apis/batch/v1",
};
type Kind = keyof typeof GROUPS;
export const KINDS = Object.keys(GROUPS) as Kind[];

export const pluralOf = (kind: Kind): string => `${kind.toLowerCase()}s`;

/** The values of `-n` and `-l`. An omitted one does not filter. */
export interface Scope {
  namespace?: string | undefined;
  selector?: string | undefined;
}

/**
 * Skips a Job that has an owner, since its CronJob is checked instead, and a finished Job, which creates no more pods.
 */
function isJobOfNoInterest(job: ApiObject): boolean {
  const conditions = at(job, ["status", "conditions"]) as V1JobCondition[] | undefined;
  const isOver = conditions?.some(({ type, status }) => ["Complete", "Failed"].includes(type) && status === "True");
  return isOver || !!at(job, ["metadata", "ownerReferences"]);
}

/** Returns an error message for a pod or template that exceeds our input limits. The webhook admits those unchanged. */
export function readWorkload(kind: string, value: object): Workload | string {
  try {
    return workloadOf({ kind, value, lineOf: () => 1 }, "default") ?? "it has no containers";
  } catch (error) {
    if (error instanceof InputError) return String(error.cause ?? error.message);
    throw error;
  }
}

export async function* listWorkloads(
  api: Api,
  kind: Kind,
  { namespace, selector }: Scope = {},
): AsyncGenerator<Workload> {
  const path = collection(GROUPS[kind], pluralOf(kind), namespace);
  for await (const { items } of pages(api, path, { query: { labelSelector: selector } })) {
    for (const value of items ?? []) {
      const workload = kind === "Job" && isJobOfNoInterest(value) ? undefined : readWorkload(kind, value);
      if (typeof workload === "object") yield workload;
    }
  }
}

/** The pods that have not finished and are not being deleted. */
export async function* listLivePods(api: Api, { namespace, selector }: Scope): AsyncGenerator<V1Pod> {
  const query = { labelSelector: selector, fieldSelector: "status.phase!=Succeeded,status.phase!=Failed" };
  for await (const { items } of pages<V1Pod>(api, collection("/api/v1", "pods", namespace), { query }))
    yield* (items ?? []).filter(({ metadata }) => !metadata?.deletionTimestamp);
}
