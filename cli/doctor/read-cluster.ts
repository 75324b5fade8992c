/** Lists the objects that constrain a boost, once. The webhook keeps the same objects in its cache. */

import type * as z from "zod";
import type { Cluster } from "../../shared/boost/cluster.ts";
import { limitRangeSchema } from "../../shared/kube/limit-range.ts";
import { nodeSchema, placer } from "../../shared/kube/nodes.ts";
import { priorityClassSchema } from "../../shared/kube/priority.ts";
import { quotaSchema } from "../../shared/kube/quota.ts";
import { memo } from "../../shared/memo.ts";
import { type Api, collection, pages } from "../../shared/runtime/api.ts";
import { discover } from "../../shared/runtime/discovery.ts";
import type { ListErrors } from "./list-errors.ts";
import { readNamespaces } from "./namespaces.ts";
import type { Settings } from "./settings.ts";

async function listTrimmed<T>(api: Api, target: string, schema: z.ZodType<T>) {
  const all: { namespace: string | undefined; value: T }[] = [];
  for await (const { items } of pages(api, target)) {
    for (const item of items ?? []) {
      const { data } = schema.safeParse(item);
      if (data) all.push({ namespace: item.metadata.namespace, value: data });
    }
  }
  return all;
}

export async function readCluster(
  api: Api,
  namespace: string | undefined,
  { pinnedNodeSelector }: Settings,
  listErrors: ListErrors,
): Promise<(namespace: string) => Cluster> {
  async function read<T>(group: string, plural: string, schema: z.ZodType<T>, within?: string) {
    const all = await listErrors.attempt(plural, () => listTrimmed(api, collection(group, plural, within), schema));
    return (wanted?: string) => (all ?? []).filter((each) => each.namespace === wanted).map(({ value }) => value);
  }
  const { version, canResize } = await discover(api);
  const nodes = await read("/api/v1", "nodes", nodeSchema);
  const priorityClasses = await read("/apis/scheduling.k8s.io/v1", "priorityclasses", priorityClassSchema);
  const limitRangesIn = await read("/api/v1", "limitranges", limitRangeSchema, namespace);
  const quotasIn = await read("/api/v1", "resourcequotas", quotaSchema, namespace);
  const namespaces = await listErrors.attempt("namespaces", () => readNamespaces(api, namespace));
  const byName = new Map(namespaces?.map((each) => [each.name, each]));
  const place = placer(new Map(nodes().map((node) => [node.name, node])), { selector: pinnedNodeSelector });
  return memo((name: string) => ({
    version,
    canResize,
    place,
    namespace: byName.get(name),
    priorityClasses: priorityClasses(),
    limitRanges: limitRangesIn(name).flat(),
    quotas: quotasIn(name),
  }));
}
