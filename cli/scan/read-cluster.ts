/** Reads the objects that constrain a boost, and each container's current usage. */

import * as z from "zod";
import type { Cluster } from "../../shared/boost/cluster.ts";
import { limitRangeSchema } from "../../shared/kube/limit-range.ts";
import { nodeSchema, placer } from "../../shared/kube/nodes.ts";
import { quantitySchema, toMilli } from "../../shared/kube/quantity.ts";
import { quotaSchema } from "../../shared/kube/quota.ts";
import { type Api, type Call, collection, METRICS_API, pages } from "../../shared/runtime/api.ts";
import { discover } from "../../shared/runtime/discovery.ts";
import type { SourceNote } from "./report.ts";
import { optional } from "./sources.ts";
import { replicaKey } from "./subject.ts";

/** Lists objects and parses them with the schema, by namespace. Cluster-scoped objects are under the empty name. */
async function readAll<T>(api: Api, target: string, schema: z.ZodType<T>, call?: Call): Promise<Map<string, T[]>> {
  const found = new Map<string, T[]>();
  for await (const { items } of pages(api, target, call)) {
    for (const item of items ?? []) {
      const { namespace = "" } = item.metadata;
      const { data } = schema.safeParse(item);
      if (!found.has(namespace)) found.set(namespace, []);
      if (data) found.get(namespace)?.push(data);
    }
  }
  return found;
}

/** Returns a function that builds the cluster state for a namespace, as the webhook would see it. */
export async function readCluster(
  api: Api,
  scope: string | undefined,
  notes: SourceNote[],
): Promise<(namespace: string) => Cluster> {
  const read = <T>(name: string, namespace: string | undefined, schema: z.ZodType<T>) =>
    optional(notes, name, () => readAll(api, collection("/api/v1", name.toLowerCase(), namespace), schema));
  const server = await discover(api).catch(() => undefined);
  const nodes = await read("nodes", undefined, nodeSchema);
  const limitRanges = await read("LimitRanges", scope, limitRangeSchema);
  const quotas = await read("ResourceQuotas", scope, quotaSchema);
  const place = placer(new Map(nodes?.get("")?.map((node) => [node.name, node])));
  return (namespace) => ({
    version: server?.version,
    canResize: server?.canResize,
    place,
    limitRanges: limitRanges?.get(namespace)?.flat(),
    quotas: quotas?.get(namespace),
  });
}

const metadata = z.object({ name: z.string(), namespace: z.string() });

const useSchema = z
  .object({ metadata, containers: z.array(z.object({ name: z.string(), usage: z.object({ cpu: quantitySchema }) })) })
  .transform(({ metadata: pod, containers }) =>
    containers.map(({ name, usage }) => ({ key: replicaKey(pod.namespace, pod.name, name), use: toMilli(usage.cpu) })),
  );

/**
 * Returns CPU usage in millicores, by `replicaKey`. It does not retry, because a metrics server that is down keeps
 * returning 503.
 */
export async function readUse(
  api: Api,
  scope: string | undefined,
  labelSelector?: string,
): Promise<Map<string, number>> {
  const target = collection(METRICS_API, "pods", scope);
  const all = await readAll(api, target, useSchema, { query: { labelSelector }, once: true });
  return new Map([...all.values()].flat(2).map(({ key, use }) => [key, Number(use)]));
}
