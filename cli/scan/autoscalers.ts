// The HorizontalPodAutoscalers that scale by CPU use, which `scan` and `doctor` both have advice on.
import * as z from "zod";
import { nameOf } from "../../shared/kube/controller-name.ts";
import { type Api, listAll } from "../../shared/runtime/api.ts";
import { collection } from "../scope.ts";

export interface Autoscaler {
  name: string;
  /** Its target is a share of the CPU request, and not an amount of CPU. */
  followsRequest: boolean;
  hasScaleUpWindow: boolean;
}

/** This outlasts the warm-up that docs/performance.md measures, together with the delay of its metrics. */
export const SCALE_UP_WINDOW_SECONDS = 180;

const resourceMetric = z.object({ name: z.string(), target: z.object({ type: z.string() }) }).optional();
const scalingRules = z.object({ stabilizationWindowSeconds: z.number().optional() }).optional();

const autoscalerSchema = z.object({
  metadata: z.object({ name: z.string(), namespace: z.string() }),
  spec: z.object({
    scaleTargetRef: z.object({ kind: z.string(), name: z.string() }),
    metrics: z.array(z.object({ resource: resourceMetric, containerResource: resourceMetric })).default([]),
    behavior: z.object({ scaleUp: scalingRules }).optional(),
  }),
});

/** Returns them by their workload, as in `Deployment shop/web`. */
export async function readAutoscalers(api: Api, scope: string | undefined): Promise<Map<string, Autoscaler>> {
  const autoscalers = new Map<string, Autoscaler>();
  for (const object of await listAll(api, collection("/apis/autoscaling/v2", "horizontalpodautoscalers", scope))) {
    const { data } = autoscalerSchema.safeParse(object);
    if (!data) continue;
    const { scaleTargetRef, metrics, behavior } = data.spec;
    const onCpu = metrics.map((each) => each.resource ?? each.containerResource).filter((each) => each?.name === "cpu");
    if (onCpu.length === 0) continue;
    autoscalers.set(nameOf({ ...scaleTargetRef, namespace: data.metadata.namespace }), {
      name: data.metadata.name,
      followsRequest: onCpu.some((each) => each?.target.type === "Utilization"),
      hasScaleUpWindow: !!behavior?.scaleUp?.stabilizationWindowSeconds,
    });
  }
  return autoscalers;
}
