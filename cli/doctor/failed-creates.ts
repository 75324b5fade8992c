// The workloads whose controllers fail to create pods.
import * as z from "zod";
import { KINDS } from "../../shared/boost/view.ts";
import { guessController, type Named, nameOf } from "../../shared/kube/controller-name.ts";
import { type FailedCreate, failedCreateSchema } from "../../shared/kube/failed-create.ts";
import { type Api, collection, pages } from "../../shared/runtime/api.ts";
import type { Workload } from "../explain/manifests/manifests.ts";

const count = z.number().default(0);

const workloadSchema = z.object({
  spec: z.object({ replicas: count, suspend: z.boolean().optional() }).prefault({}),
  status: z
    .object({
      conditions: z
        .array(z.object({ type: z.string(), status: z.string(), message: z.string().optional() }))
        .default([]),
      replicas: count,
      desiredNumberScheduled: count,
      currentNumberScheduled: count,
      active: z.unknown().optional(),
    })
    .prefault({}),
});

export interface Shortfall {
  /** Why, where the workload's own status says so. */
  message?: string | undefined;
}

/** Returns undefined unless the workload's status shows that it lacks a pod. */
export function shortfallOf({ kind, manifest }: Workload, livePods: number): Shortfall | undefined {
  const { data } = workloadSchema.safeParse(manifest.value);
  if (!data) return undefined;
  const { spec, status } = data;
  const failure = status.conditions.find((each) => each.type === "ReplicaFailure" && each.status === "True");
  const lacksPods: Record<string, boolean> = {
    Deployment: !!failure,
    StatefulSet: status.replicas < spec.replicas,
    DaemonSet: status.currentNumberScheduled < status.desiredNumberScheduled,
    Job: !status.active && !spec.suspend,
    CronJob: !!status.active && livePods === 0,
  };
  return lacksPods[kind] ? { message: failure?.message } : undefined;
}

/** A ReplicaSet is named after its Deployment, with one suffix. */
const workloadOf = ({ kind, name }: Named): Named =>
  guessController({ kind, name }, { "pod-template-hash": name.split("-").at(-1) ?? "" }) ?? { kind, name };

/** Returns each workload's latest FailedCreate event, by the workload's name. */
export async function readFailedCreates(api: Api, scope: string | undefined): Promise<Map<string, FailedCreate>> {
  const latest = new Map<string, FailedCreate>();
  for await (const { items } of pages(api, collection("/api/v1", "events", scope), {
    query: KINDS["failed-creates"].query,
  })) {
    for (const event of items ?? []) {
      const { data } = failedCreateSchema.safeParse(event);
      const { namespace = "" } = event.metadata;
      if (data) latest.set(nameOf({ ...workloadOf(data.controller), namespace }), data);
    }
  }
  return latest;
}
