// The HorizontalPodAutoscalers that scale by CPU use, which `scan` and `doctor` both have advice on.
import { nameOf } from "../../shared/kube/controller-name.ts";
import { HPAS, type Hpa, hpaSchema, LEAST_SCALE_DOWN_WINDOW } from "../../shared/kube/hpa.ts";
import { type Api, collection, listAll } from "../../shared/runtime/api.ts";

/** This outlasts the warm-up that docs/performance.md measures, together with the delay of its metrics. */
export const SCALE_UP_WINDOW_SECONDS = 180;

/** Returns them by their workload, as in `Deployment shop/web`. */
export async function readAutoscalers(api: Api, scope: string | undefined): Promise<Map<string, Hpa>> {
  const objects = await listAll(api, collection(HPAS.prefix, HPAS.plural, scope));
  const hpas = objects.flatMap((object) => hpaSchema.safeParse(object).data ?? []);
  return new Map(hpas.map((hpa) => [nameOf({ ...hpa.target, namespace: hpa.namespace }), hpa]));
}

/** Why a request that follows use cannot hide a warm-up from an HPA, and the window that makes up for it. */
export interface WindowAdvice {
  because: string;
  direction: "scaleUp" | "scaleDown";
  seconds: number;
  /** The window that it has. */
  present: number;
}

/** Returns undefined for an HPA that needs no change. `lackedRoom` says that a pod's request could not be raised. */
export function windowAdviceFor(hpa: Hpa, lackedRoom = false): WindowAdvice | undefined {
  if (hpa.utilizationTargets.length > 0 && hpa.scaleDownWindow < LEAST_SCALE_DOWN_WINDOW) {
    const because = "it scales in so quickly that no request is raised for it";
    return { because, direction: "scaleDown", seconds: LEAST_SCALE_DOWN_WINDOW, present: hpa.scaleDownWindow };
  }
  if (hpa.scaleUpWindow >= SCALE_UP_WINDOW_SECONDS || !(hpa.hasAverageValue || lackedRoom)) return undefined;
  const because = hpa.hasAverageValue
    ? "its AverageValue target ignores requests"
    : "a pod had no room to raise its request";
  return { because, direction: "scaleUp", seconds: SCALE_UP_WINDOW_SECONDS, present: hpa.scaleUpWindow };
}

export const describeRisk = ({ name }: Hpa, { because }: WindowAdvice): string =>
  `HorizontalPodAutoscaler ${name} may add pods during each warm-up, because ${because}`;

/** KEDA undoes a change to an HPA of its own, so there the window goes in the ScaledObject. */
export function describeWindow({ scaledObject }: Hpa, { direction, seconds, present }: WindowAdvice): string {
  const whom = scaledObject ? `ScaledObject ${scaledObject}` : "it";
  const window = `a ${direction === "scaleUp" ? "scale-up" : "scale-down"} stabilization window of ${seconds} s`;
  return `${whom} ${window}${present > 0 ? `, in place of ${present} s` : ""}`;
}

/** The same advice in one clause, or undefined if there is none. */
export function adviceOn(hpa: Hpa | undefined): string | undefined {
  const advice = hpa && windowAdviceFor(hpa);
  return hpa && advice && `${describeRisk(hpa, advice)}; give ${describeWindow(hpa, advice)}`;
}
