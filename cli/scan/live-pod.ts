/** The fields of a running pod that show its owner and how it started. */

import * as z from "zod";
import { labelsSchema } from "../../shared/kube/pod.ts";
import { resourcesSchema } from "../../shared/kube/size.ts";
import { PLAN_ANNOTATION, STATUS_ANNOTATION } from "../../shared/names.ts";

/** In seconds since 1970, as every time in a scan is. */
const time = z
  .string()
  .nullish()
  .transform((text) => Date.parse(text ?? "") / 1000 || undefined);

const probeSchema = z.object({
  initialDelaySeconds: z.number().default(0),
  periodSeconds: z.number().default(10),
  successThreshold: z.number().default(1),
  failureThreshold: z.number().default(3),
});
export type Probe = z.infer<typeof probeSchema>;

const containerSchema = z.object({
  name: z.string(),
  restartPolicy: z.string().optional(),
  resources: resourcesSchema.optional(),
  startupProbe: probeSchema.optional(),
  readinessProbe: probeSchema.optional(),
  livenessProbe: probeSchema.optional(),
});
export type LiveContainer = z.infer<typeof containerSchema>;

const exitSchema = z.object({ startedAt: time, finishedAt: time, exitCode: z.number(), reason: z.string().optional() });

const statusSchema = z.object({
  name: z.string(),
  restartCount: z.number().default(0),
  state: z
    .object({
      running: z.object({ startedAt: time }).optional(),
      terminated: exitSchema.optional(),
    })
    .default({}),
  lastState: z.object({ terminated: exitSchema.optional() }).default({}),
});
export type LiveStatus = z.infer<typeof statusSchema>;

export const ownersSchema = z
  .array(z.object({ apiVersion: z.string(), kind: z.string(), name: z.string(), controller: z.boolean().optional() }))
  .default([]);
export type Owner = z.infer<typeof ownersSchema>[number];

export const livePodSchema = z.object({
  metadata: z.object({
    name: z.string(),
    namespace: z.string(),
    creationTimestamp: time,
    deletionTimestamp: time,
    labels: labelsSchema.default({}),
    annotations: z
      .object({ [PLAN_ANNOTATION]: z.string(), [STATUS_ANNOTATION]: z.string() })
      .partial()
      .default({}),
    ownerReferences: ownersSchema,
  }),
  spec: z.object({
    nodeName: z.string().optional(),
    containers: z.array(containerSchema),
    initContainers: z.array(containerSchema).default([]),
  }),
  status: z.object({
    startTime: time,
    conditions: z.array(z.object({ type: z.string(), status: z.string(), lastTransitionTime: time })).default([]),
    containerStatuses: z.array(statusSchema).default([]),
    initContainerStatuses: z.array(statusSchema).default([]),
  }),
});
export type LivePod = z.infer<typeof livePodSchema>;
