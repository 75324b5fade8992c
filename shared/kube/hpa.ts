// HorizontalPodAutoscalers, as far as they scale by CPU use.
import * as z from "zod";
import type { Named } from "./controller-name.ts";

/** A CPU target that is a share of the request. With no container, it is the whole pod's. */
export interface UtilizationTarget {
  container: string | undefined;
  percent: number;
}

export interface Hpa {
  namespace: string;
  name: string;
  /** The workload that it scales. */
  target: Named;
  utilizationTargets: UtilizationTarget[];
  /** It has a CPU target that is an amount of CPU, and so ignores requests. */
  hasAverageValue: boolean;
  /** Its stabilization windows, in seconds. */
  scaleUpWindow: number;
  scaleDownWindow: number;
  /** It has said that it cannot scale, which is most often because it gets no metrics. */
  isInactive: boolean;
  /** The name of KEDA's ScaledObject that owns it, and that undoes any other change to it. */
  scaledObject: string | undefined;
}

export const HPAS = { prefix: "/apis/autoscaling/v2", plural: "horizontalpodautoscalers" };

/** The controller manager's default. */
const DEFAULT_SCALE_DOWN_WINDOW = 300;

/**
 * A request that follows a pod's use is a sample behind it, so the pod reads a little low for a moment now and then. An
 * HPA with a shorter scale-down window than this would act on that.
 */
export const LEAST_SCALE_DOWN_WINDOW = 120;

const resourceMetric = z
  .object({
    name: z.string(),
    container: z.string().optional(),
    target: z.object({ averageUtilization: z.number().positive().nullish(), averageValue: z.unknown().optional() }),
  })
  .nullish();
const scalingRules = z.object({ stabilizationWindowSeconds: z.number().nullish() }).nullish();
const namedSchema = z.object({ kind: z.string(), name: z.string() });

/** It gives undefined for an HPA that does not scale by CPU. */
export const hpaSchema = z
  .object({
    metadata: z.object({ name: z.string(), namespace: z.string(), ownerReferences: z.array(namedSchema).nullish() }),
    spec: z.object({
      scaleTargetRef: namedSchema,
      metrics: z.array(z.object({ resource: resourceMetric, containerResource: resourceMetric })).nullish(),
      behavior: z.object({ scaleUp: scalingRules, scaleDown: scalingRules }).nullish(),
    }),
    status: z.object({ conditions: z.array(z.object({ type: z.string(), status: z.string() })).nullish() }).nullish(),
  })
  .transform(({ metadata, spec, status }): Hpa | undefined => {
    const onCpu = (spec.metrics ?? [])
      .flatMap((each) => each.resource ?? each.containerResource ?? [])
      .filter(({ name }) => name === "cpu");
    if (onCpu.length === 0) return undefined;
    // The HPA goes by `averageValue` wherever that is set, whatever the target's type says.
    const utilizationTargets = onCpu.flatMap(({ container, target: { averageUtilization, averageValue } }) =>
      averageUtilization && !averageValue ? { container, percent: averageUtilization } : [],
    );
    return {
      namespace: metadata.namespace,
      name: metadata.name,
      target: spec.scaleTargetRef,
      utilizationTargets,
      hasAverageValue: utilizationTargets.length < onCpu.length,
      scaleUpWindow: spec.behavior?.scaleUp?.stabilizationWindowSeconds ?? 0,
      scaleDownWindow: spec.behavior?.scaleDown?.stabilizationWindowSeconds ?? DEFAULT_SCALE_DOWN_WINDOW,
      isInactive: !!status?.conditions?.some((each) => each.type === "ScalingActive" && each.status === "False"),
      scaledObject: metadata.ownerReferences?.find(({ kind }) => kind === "ScaledObject")?.name,
    };
  });
