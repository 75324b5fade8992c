import * as z from "zod";
import { metadataSchema, type PodSpec } from "./pod.ts";
import { min, quantitySchema, toMilli } from "./quantity.ts";
import { meetsRequirement } from "./selector.ts";
import { FIELDS, type Field, RESOURCES, type Resource } from "./size.ts";

const amount = quantitySchema.optional();
const amounts = z
  .object({
    cpu: amount,
    memory: amount,
    "requests.cpu": amount,
    "requests.memory": amount,
    "limits.cpu": amount,
    "limits.memory": amount,
  })
  .nullish();

const scopeSchema = z.object({ scopeName: z.string(), operator: z.string(), values: z.array(z.string()).nullish() });

export interface HardLimit {
  resource: Resource;
  field: Field;
  hard: bigint;
  used: bigint;
}

const specSchema = z
  .object({
    hard: amounts,
    scopes: z.array(z.string()).nullish(),
    scopeSelector: z.object({ matchExpressions: z.array(scopeSchema).nullish() }).nullish(),
  })
  .nullish();
const statusSchema = z.object({ hard: amounts, used: amounts }).nullish();

export const quotaSchema = z
  .object({ metadata: metadataSchema, spec: specSchema, status: statusSchema })
  .transform(({ metadata, spec, status }) => {
    const hardLimits: HardLimit[] = [];
    for (const resource of RESOURCES) {
      for (const field of FIELDS) {
        for (const key of [`${field}.${resource}` as const, ...(field === "requests" ? [resource] : [])]) {
          // Quota admission enforces `status.hard`, which lags behind `spec.hard`. The lower of the two is used.
          const hard = [spec?.hard?.[key], status?.hard?.[key]].filter((value) => value !== undefined).map(toMilli);
          if (hard.length > 0)
            hardLimits.push({ resource, field, hard: hard.reduce(min), used: toMilli(status?.used?.[key]) });
        }
      }
    }
    const scopes: z.infer<typeof scopeSchema>[] = [
      ...(spec?.scopes?.map((scopeName) => ({ scopeName, operator: "Exists" })) ?? []),
      ...(spec?.scopeSelector?.matchExpressions ?? []),
    ];
    return { name: metadata.name, scopes, hardLimits };
  });
export type Quota = z.infer<typeof quotaSchema> & {
  /** Only for a quota that counts several namespaces together. */
  namespaces?: string[];
};

/** OpenShift's ClusterResourceQuota has the fields of a ResourceQuota one level down. */
export const clusterQuotaSchema = z
  .object({
    metadata: metadataSchema,
    spec: z.object({ quota: specSchema }),
    status: z
      .object({ total: statusSchema, namespaces: z.array(z.object({ namespace: z.string() })).nullish() })
      .nullish(),
  })
  .transform(
    ({ metadata, spec, status }): Quota => ({
      ...quotaSchema.parse({ metadata, spec: spec.quota, status: status?.total }),
      namespaces: status?.namespaces?.map(({ namespace }) => namespace) ?? [],
    }),
  );

function hasCrossNamespaceAffinity({ affinity }: PodSpec): boolean {
  return [affinity?.podAffinity, affinity?.podAntiAffinity]
    .flatMap((kind) => [
      ...(kind?.requiredDuringSchedulingIgnoredDuringExecution ?? []),
      ...(kind?.preferredDuringSchedulingIgnoredDuringExecution?.map((term) => term.podAffinityTerm) ?? []),
    ])
    .some((term) => term.namespaces?.length || term.namespaceSelector);
}

/** The properties of a pod that ResourceQuota scopes select on. */
export interface Scopes {
  terminating: boolean;
  priorityClass: string | undefined;
  crossNamespaceAffinity: boolean;
}

export const scopesOf = (spec: PodSpec): Scopes => ({
  terminating: spec.activeDeadlineSeconds != null,
  priorityClass: spec.priorityClassName || undefined,
  crossNamespaceAffinity: hasCrossNamespaceAffinity(spec),
});

export const countsPod = (quota: Quota, spec: PodSpec): boolean => countsScopes(quota, scopesOf(spec));

/** Whether a quota's scopes match a pod. The pod is assumed not to be BestEffort. */
export const countsScopes = (quota: Quota, pod: Scopes): boolean =>
  quota.scopes.every(({ scopeName, ...requirement }) => {
    switch (scopeName) {
      case "Terminating":
      case "NotTerminating":
        return pod.terminating === (scopeName === "Terminating");
      case "PriorityClass":
        return meetsRequirement({ key: scopeName, ...requirement }, pod.priorityClass);
      case "CrossNamespacePodAffinity":
        return pod.crossNamespaceAffinity;
      default:
        // An unknown scope is assumed to match, because a smaller boost is safer than a rejected pod.
        return scopeName !== "BestEffort" && scopeName !== "VolumeAttributesClass";
    }
  });
