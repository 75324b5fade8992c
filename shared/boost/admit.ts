import { BOUNDS } from "../bounds.ts";
import type { Container, Pod } from "../kube/pod.ts";
import { toMilli } from "../kube/quantity.ts";
import type { Labels } from "../kube/selector.ts";
import { FIELDS, RESOURCES, type Resources } from "../kube/size.ts";
import { MANAGED_LABEL, PLAN_ANNOTATION, POD_LEVEL, STATUS_ANNOTATION } from "../names.ts";
import type { Warning } from "../reasons.ts";
import { type Plan, readPlan, templateOf, writePlan } from "../stored/plan.ts";
import { STATUS_BYTES } from "../stored/status.ts";
import { isTemplateLabel, templateLabels } from "../stored/template-labels.ts";
import type { Cluster } from "./cluster.ts";
import { type Boost, type Options, planPod } from "./plan-pod.ts";
import { refusalOf, refusesOurMetadata } from "./refusals.ts";

export interface Admission {
  /** The pod to create. Parts that did not change are shared with the input pod. */
  pod: Pod;
  /** The plan in the pod's annotation, if it has one. */
  plan?: Plan;
  totals?: Boost["totals"];
  warnings: Warning[];
}

/** Changes only values that differ, so that `0.5` is not rewritten as `500m`. */
function resized<T extends Resources>(current: T | null | undefined, to: Resources): T {
  const result = { ...current } as T;
  for (const field of FIELDS) {
    for (const resource of RESOURCES) {
      const value = to[field]?.[resource];
      if (toMilli(value) !== toMilli(current?.[field]?.[resource]))
        result[field] = { ...result[field], [resource]: value };
    }
  }
  return result;
}

function boosted(spec: Pod["spec"], { resources, pinned }: Pick<Boost, "resources" | "pinned">): Pod["spec"] {
  if (resources.size + pinned.size === 0) return spec;
  const resize = (given: Container): Container => {
    const container = pinned.get(given.name) ?? given;
    const to = resources.get(container.name);
    return to ? { ...container, resources: resized(container.resources, to) } : container;
  };
  const result = { ...spec, containers: spec.containers.map(resize) };
  if (spec.initContainers) result.initContainers = spec.initContainers.map(resize);
  const podLevel = resources.get(POD_LEVEL);
  if (podLevel) result.resources = resized(spec.resources, podLevel);
  return result;
}

function fitsAnnotations(annotations: Labels, plan: Plan): boolean {
  const room = BOUNDS.annotationBytes - STATUS_BYTES * (plan.containers.length + 2);
  let length = 0;
  for (const key in annotations) length += key.length + (annotations[key]?.length ?? 0);
  // A character is at most three bytes, so most pods need no exact count.
  return length * 3 <= room || new TextEncoder().encode(Object.entries(annotations).flat().join("")).length <= room;
}

const without = (map: Labels | null | undefined, ...keys: string[]) =>
  Object.fromEntries(Object.entries(map ?? {}).filter(([key]) => !keys.includes(key)));

const ourLabelsIn = (labels: Labels | null | undefined): string[] =>
  Object.keys(labels ?? {}).filter((key) => key === MANAGED_LABEL || isTemplateLabel(key));

/** Removes our labels and annotations, which a copied pod inherits from its original. */
function unmarked(pod: Pod): Pod {
  const { labels, annotations } = pod.metadata ?? {};
  const metadata = { ...pod.metadata };
  const ours = ourLabelsIn(labels);
  if (ours.length > 0) metadata.labels = without(labels, ...ours);
  if ((annotations?.[PLAN_ANNOTATION] ?? annotations?.[STATUS_ANNOTATION]) !== undefined) {
    metadata.annotations = without(annotations, PLAN_ANNOTATION, STATUS_ANNOTATION);
  }
  return pod.metadata ? { ...pod, metadata } : pod;
}

/** Returns a pod that has been admitted as it was before: with its template's sizes, and none of our metadata. */
export function asSubmitted(pod: Pod): Pod {
  const plan = readPlan(pod.metadata?.annotations?.[PLAN_ANNOTATION]);
  const resources = new Map(plan?.containers.map((each) => [each.name, templateOf(each)]));
  return { ...unmarked(pod), spec: boosted(pod.spec, { resources, pinned: new Map() }) };
}

/** Returns the pod as the webhook would mutate it: boosted, labelled and annotated with its plan. */
export function admit(pod: Pod, options?: Options, cluster?: Cluster): Admission {
  const boost = planPod(pod, options, cluster);
  if (!boost) return { pod: unmarked(pod), warnings: [] };
  const { plan, totals } = boost;
  const refusal = cluster && refusalOf(pod, cluster);
  if (plan.containers.length === 0 && (plan.warnings.length === 0 || (refusal && refusesOurMetadata(refusal.message))))
    return { pod: { ...unmarked(pod), spec: boosted(pod.spec, boost) }, warnings: plan.warnings };
  const annotations: Record<string, string> = { ...pod.metadata?.annotations, [PLAN_ANNOTATION]: writePlan(plan) };
  if (STATUS_ANNOTATION in annotations) delete annotations[STATUS_ANNOTATION];
  if (!fitsAnnotations(annotations, plan)) {
    const message = "not boosted: the plan would take the pod's annotations past Kubernetes' limit of 256 KiB";
    return { pod, warnings: [{ reason: "TooLarge", message }] };
  }
  const labels = { ...unmarked(pod).metadata?.labels, [MANAGED_LABEL]: "true", ...templateLabels(plan) };
  return {
    pod: { metadata: { ...pod.metadata, annotations, labels }, spec: boosted(pod.spec, boost) },
    plan,
    totals,
    warnings: plan.warnings,
  };
}
