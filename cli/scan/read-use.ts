/** Reads each container's current usage. */

import * as z from "zod";
import { quantitySchema, toMilli } from "../../shared/kube/quantity.ts";
import { type Api, collection, listAll, METRICS_API } from "../../shared/runtime/api.ts";
import { replicaKey } from "./subject.ts";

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
  const all = await listAll(api, target, { labelSelector }, { once: true });
  return new Map(all.flatMap((each) => useSchema.safeParse(each).data ?? []).map(({ key, use }) => [key, Number(use)]));
}
