/** Reads pods, and the ReplicaSets and Jobs that link them to their workloads. */

import * as z from "zod";
import { nameOf } from "../../shared/kube/controller-name.ts";
import { labelsSchema } from "../../shared/kube/pod.ts";
import type { Labels } from "../../shared/kube/selector.ts";
import { type Api, collection, type Page, pages, path } from "../../shared/runtime/api.ts";
import { streamedList } from "../../shared/runtime/watch-events.ts";
import { printToStderr } from "../terminal.ts";
import { type Owner, ownersSchema } from "./live-pod.ts";
import type { SourceNote } from "./report.ts";
import { optional } from "./sources.ts";
import { addPod, type Controllers, controllerAmong, type Workload } from "./workloads.ts";

const METADATA_ONLY = "application/json;as=PartialObjectMetadataList;g=meta.k8s.io;v=v1,application/json";

const ownedSchema = z.object({
  metadata: z.object({ name: z.string(), namespace: z.string(), ownerReferences: ownersSchema }),
});

async function readControllers(api: Api, namespace: string | undefined, kind: "ReplicaSet" | "Job") {
  const controllers = new Map<string, Owner | null>();
  const target = collection(kind === "Job" ? "/apis/batch/v1" : "/apis/apps/v1", `${kind.toLowerCase()}s`, namespace);
  for await (const { items } of pages(api, target, { accept: METADATA_ONLY })) {
    for (const { metadata } of z.array(ownedSchema).parse(items ?? []))
      controllers.set(nameOf({ kind, ...metadata }), controllerAmong(metadata.ownerReferences) ?? null);
  }
  return controllers;
}

export async function readAllControllers(
  api: Api,
  namespace: string | undefined,
  notes: SourceNote[],
): Promise<Controllers> {
  const replicaSets = await optional(notes, "ReplicaSets", () => readControllers(api, namespace, "ReplicaSet"));
  const jobs = await optional(notes, "Jobs", () => readControllers(api, namespace, "Job"));
  return new Map([...(replicaSets ?? []), ...(jobs ?? [])]);
}

const PROGRESS_EVERY = 1000;

async function gather(list: AsyncIterable<Page<unknown>>, controllers: Controllers) {
  const workloads = new Map<string, Workload>();
  let [pods, unreadable] = [0, 0];
  for await (const { items } of list) {
    for (const pod of items ?? []) {
      if (!addPod(workloads, pod, controllers)) unreadable++;
      if (++pods % PROGRESS_EVERY === 0) printToStderr(`Read ${pods} pods`);
    }
  }
  return { workloads: [...workloads.values()], pods, unreadable };
}

/** Skips finished pods. They hold no CPU, and their status no longer says when they became ready. */
export function readWorkloads(
  api: Api,
  namespace: string | undefined,
  labelSelector: string | undefined,
  controllers: Controllers,
) {
  const target = collection("/api/v1", "pods", namespace);
  const query = { labelSelector, fieldSelector: "status.phase!=Succeeded,status.phase!=Failed" };
  // A streaming list needs the `watch` verb and a server that supports it, so a paged list is the fallback.
  return gather(streamedList(api, target, { query }), controllers).catch(() =>
    gather(pages(api, target, { query }), controllers),
  );
}

const selectingSchema = z.object({ spec: z.object({ selector: z.object({ matchLabels: labelsSchema.optional() }) }) });

/** The labels by which a ReplicaSet, a StatefulSet or a DaemonSet picks its pods. */
export async function readMatchLabels(api: Api, { namespace, controller }: Workload): Promise<Labels | undefined> {
  if (controller?.apiVersion !== "apps/v1") return undefined;
  const plural = ["replicasets", "statefulsets", "daemonsets"].find(
    (each) => each === `${controller.kind.toLowerCase()}s`,
  );
  if (!plural) return undefined;
  const object = await api.send("GET", path`/apis/apps/v1/namespaces/${namespace}/${plural}/${controller.name}`);
  return selectingSchema.parse(object).spec.selector.matchLabels;
}
