import * as z from "zod";
import { BOUNDS } from "../bounds.ts";
import { quantitySchema } from "./quantity.ts";
import { requirementSchema } from "./selector.ts";
import { resourceListSchema, resourcesSchema } from "./size.ts";

const text = z.string().nullish();
const texts = z.array(z.string()).nullish();
/** A field of which only the presence matters, so its content is dropped. */
const present = z
  .unknown()
  .transform((value): unknown => value && true)
  .optional();

export const labelsSchema = z.record(z.string(), z.string());

export const metadataSchema = z.object({ name: z.string(), namespace: z.string().optional() });

const containerSchema = z.object({
  name: z.string().max(253),
  image: text,
  resources: resourcesSchema.extend({ claims: z.array(z.unknown()).nullish() }).nullish(),
  resizePolicy: z.array(z.object({ resourceName: text, restartPolicy: text })).nullish(),
  restartPolicy: text,
  startupProbe: present,
  readinessProbe: present,
  securityContext: z.object({ privileged: z.unknown().optional() }).nullish(),
  // These are kept whole, since a patch that removes an item moves those after it.
  volumeMounts: z.array(z.looseObject({ name: text, mountPath: text })).nullish(),
  command: texts,
  args: texts,
  envFrom: z.array(z.object({})).nullish(),
  env: z
    .array(
      z.object({
        name: z.string(),
        value: text,
        valueFrom: z
          .object({
            resourceFieldRef: z
              .object({ containerName: text, resource: z.string(), divisor: quantitySchema.nullish() })
              .nullish(),
          })
          .nullish(),
      }),
    )
    .nullish(),
});
export type Container = z.infer<typeof containerSchema>;

const containersSchema = z.array(containerSchema).max(BOUNDS.containers);

const podAffinityTerm = z.object({ namespaces: texts, namespaceSelector: present });
const podAffinity = z.object({
  requiredDuringSchedulingIgnoredDuringExecution: z.array(podAffinityTerm).nullish(),
  preferredDuringSchedulingIgnoredDuringExecution: z.array(z.object({ podAffinityTerm })).nullish(),
});

const nodeTerm = z.object({
  matchExpressions: z.array(requirementSchema).nullish(),
  matchFields: z.array(requirementSchema).nullish(),
});

const ownerSchema = z.object({ apiVersion: text, kind: z.string(), name: z.string(), uid: text, controller: present });

/** The fields of a pod that planning reads. All others are dropped here, and so never patched. */
export const podSchema = z.object({
  metadata: z
    .object({
      namespace: text,
      labels: labelsSchema.nullish(),
      annotations: labelsSchema.nullish(),
      ownerReferences: z.array(ownerSchema).nullish(),
    })
    .nullish(),
  spec: z.object({
    containers: containersSchema,
    initContainers: containersSchema.nullish(),
    resources: resourcesSchema.nullish(),
    volumes: z.array(z.looseObject({ name: text })).nullish(),
    overhead: resourceListSchema.nullish(),
    os: z.object({ name: text }).nullish(),
    readinessGates: z.array(z.unknown()).nullish(),
    activeDeadlineSeconds: present,
    restartPolicy: text,
    priorityClassName: text,
    priority: z.coerce.number().nullish(),
    preemptionPolicy: text,
    schedulerName: text,
    runtimeClassName: text,
    schedulingGates: z.array(z.object({ name: text })).nullish(),
    nodeName: text,
    nodeSelector: labelsSchema.nullish(),
    tolerations: z.array(z.object({ key: text, operator: text, value: text, effect: text })).nullish(),
    affinity: z
      .object({
        nodeAffinity: z
          .object({
            requiredDuringSchedulingIgnoredDuringExecution: z
              .object({ nodeSelectorTerms: z.array(nodeTerm).nullish() })
              .nullish(),
          })
          .nullish(),
        podAffinity: podAffinity.nullish(),
        podAntiAffinity: podAffinity.nullish(),
      })
      .nullish(),
  }),
});
export type Pod = z.infer<typeof podSchema>;
export type PodSpec = Pod["spec"];

export const isSidecar = (initContainer: { restartPolicy?: string | null | undefined }): boolean =>
  initContainer.restartPolicy === "Always";

/** Whether this is an init container that runs to completion, as opposed to a sidecar. */
export const isPlainInit = ({ initContainers }: PodSpec, name: string): boolean =>
  !!initContainers?.some((each) => each.name === name && !isSidecar(each));

export const allContainers = (spec: PodSpec): Container[] =>
  spec.initContainers ? [...spec.initContainers, ...spec.containers] : spec.containers;

/** The containers that run for the pod's whole life: native sidecars and regular ones. */
export const longRunningContainers = (spec: PodSpec): Container[] =>
  spec.initContainers ? [...spec.initContainers.filter(isSidecar), ...spec.containers] : spec.containers;

/** Returns each set of containers that run at the same time. The pod's effective request is that of the largest set. */
export function stages(spec: PodSpec): Container[][] {
  const sidecars: Container[] = [];
  const all = [longRunningContainers(spec)];
  for (const container of spec.initContainers ?? []) {
    if (isSidecar(container)) sidecars.push(container);
    else all.push(sidecars.concat(container));
  }
  return all;
}

export const controllerOf = (pod: Pod) => pod.metadata?.ownerReferences?.find(({ controller }) => controller);

export const namespaceOf = (pod: Pod): string => pod.metadata?.namespace || "default";
