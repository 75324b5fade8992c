import type { Hpa } from "../../shared/kube/hpa.ts";
import type { Api } from "../../shared/runtime/api.ts";
import {
  describeRisk,
  describeWindow,
  readAutoscalers,
  type WindowAdvice,
  windowAdviceFor,
} from "../scan/autoscalers.ts";
import { type Finding, warn } from "./finding.ts";
import type { Scope } from "./list-workloads.ts";

function commandFor({ namespace, name, scaledObject }: Hpa, { direction, seconds }: WindowAdvice): string {
  const behavior = { [direction]: { stabilizationWindowSeconds: seconds } };
  const spec = scaledObject ? { advanced: { horizontalPodAutoscalerConfig: { behavior } } } : { behavior };
  const object = scaledObject ? `scaledobject ${scaledObject}` : `hpa ${name}`;
  return `kubectl -n ${namespace} patch ${object} --type merge -p '${JSON.stringify({ spec })}'`;
}

/** An owner reference may hold any text, and a command that people paste must hold only names. */
const isName = (text: string): boolean => /^[a-z0-9.-]+$/.test(text);

export function findingsOnAutoscaler(workload: string, hpa: Hpa | undefined, lackedRoom: boolean): Finding[] {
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

/** `holding` has the workloads whose pods hold a CPU boost, and whether one of those lacked room to follow its HPA. */
export async function checkAutoscalers(
  api: Api,
  scope: Scope,
  holding: ReadonlyMap<string, boolean>,
): Promise<Finding[]> {
  if (holding.size === 0) return [];
  const autoscalers = await readAutoscalers(api, scope.namespace);
  return [...holding].flatMap(([workload, lackedRoom]) =>
    findingsOnAutoscaler(workload, autoscalers.get(workload), lackedRoom),
  );
}
