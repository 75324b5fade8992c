import type { Hpa } from "../../shared/kube/hpa.ts";
import { REASONS } from "../../shared/reasons.ts";
import type { Api } from "../../shared/runtime/api.ts";
import {
  describeRisk,
  describeWindow,
  readAutoscalers,
  type WindowAdvice,
  windowAdviceFor,
} from "../scan/autoscalers.ts";
import { type Finding, fail, warn } from "./finding.ts";
import type { Scope } from "./list-workloads.ts";
import { isName } from "./wording.ts";

function commandFor({ namespace, name, scaledObject }: Hpa, { direction, seconds }: WindowAdvice): string {
  const behavior = { [direction]: { stabilizationWindowSeconds: seconds } };
  const spec = scaledObject ? { advanced: { horizontalPodAutoscalerConfig: { behavior } } } : { behavior };
  const object = scaledObject ? `scaledobject ${scaledObject}` : `hpa ${name}`;
  return `kubectl -n ${namespace} patch ${object} --type merge -p '${JSON.stringify({ spec })}'`;
}

/** A workload whose pods hold a CPU boost. */
export interface Holding {
  /** One of them had no room for the request that would follow its HPA. */
  lackedRoom?: boolean;
  /** They ask for `cpu: auto` and have no limit, so nothing happens to them but beside an HPA. */
  needsHpa?: boolean;
}

export function findingsOnAutoscaler(
  workload: string,
  hpa: Hpa | undefined,
  { lackedRoom, needsHpa }: Holding,
): Finding[] {
  if (needsHpa && !hpa?.utilizationTargets.length)
    return [
      fail(
        `${workload} gets no boost: it has no CPU limit to raise, and no HPA for its request to follow`,
        REASONS.NotThrottled.cure,
      ),
    ];
  const advice = hpa && windowAdviceFor(hpa, lackedRoom);
  if (!hpa || !advice) return [];
  const command = isName(hpa.scaledObject ?? hpa.name) ? `: ${commandFor(hpa, advice)}` : ".";
  return [
    warn(
      `${workload} holds its boost, and ${describeRisk(hpa, advice)}`,
      `Give ${describeWindow(hpa, advice)}${command}`,
    ),
  ];
}

export async function checkAutoscalers(
  api: Api,
  scope: Scope,
  holding: ReadonlyMap<string, Holding>,
): Promise<Finding[]> {
  if (holding.size === 0) return [];
  const autoscalers = await readAutoscalers(api, scope.namespace);
  return [...holding].flatMap(([workload, pods]) => findingsOnAutoscaler(workload, autoscalers.get(workload), pods));
}
