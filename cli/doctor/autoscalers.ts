import type { Api } from "../../shared/runtime/api.ts";
import { readAutoscalers, SCALE_UP_WINDOW_SECONDS } from "../scan/autoscalers.ts";
import { type Finding, warn } from "./finding.ts";
import type { Scope } from "./list-workloads.ts";
import type { Owner } from "./owner.ts";

/** An HPA counts what a Ready pod uses of a boost that is held. `holding` has the workloads with such a hold, by name. */
export async function checkAutoscalers(
  api: Api,
  scope: Scope,
  holding: ReadonlyMap<string, Owner>,
): Promise<Finding[]> {
  if (holding.size === 0) return [];
  const autoscalers = await readAutoscalers(api, scope.namespace);
  const patch = { spec: { behavior: { scaleUp: { stabilizationWindowSeconds: SCALE_UP_WINDOW_SECONDS } } } };
  return [...holding].flatMap(([workload, { namespace }]) => {
    const autoscaler = autoscalers.get(workload);
    if (!autoscaler || autoscaler.hasScaleUpWindow) return [];
    return warn(
      `${workload} holds its boost, and HorizontalPodAutoscaler ${autoscaler.name} may add pods during each warm-up`,
      `Give it a scale-up stabilization window: kubectl -n ${namespace} patch hpa ${autoscaler.name} -p '${JSON.stringify(patch)}'`,
    );
  });
}
