import { BOUNDS } from "../bounds.ts";
import type { Container, Pod } from "../kube/pod.ts";
import { toMilli } from "../kube/quantity.ts";
import type { Labels } from "../kube/selector.ts";
import { FIELDS, RESOURCES, type Resources } from "../kube/size.ts";
import { isMemoryMaxKey, MANAGED_LABEL, PLAN_ANNOTATION, POD_LEVEL, STATUS_ANNOTATION } from "../names.ts";
import { skipOf, type Warning } from "../reasons.ts";
import { type Plan, readPlan, templateOf, writePlan } from "../stored/plan.ts";
import { STATUS_BYTES } from "../stored/status.ts";
import { isTemplateLabel, templateLabels } from "../stored/template-labels.ts";
import type { Cluster } from "./cluster.ts";
import { annotationsOf, withMemoryMax } from "./memory-max.ts";
import { NOTHING_PINNED, type Pinned } from "./pin.ts";
import { type Boost, type Options, planPod } from "./plan-pod.ts";
import { refusalOf } from "./refusals.ts";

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

function pinnedContainers({ containers, initContainers }: Pod["spec"], pinned: Pinned) {
  const replace = (list: Container[]) => list.map((each) => pinned.containers.get(each.name) ?? each);
  return { containers: replace(containers), ...(initContainers && { initContainers: replace(initContainers) }) };
}

function boosted(given: Pod["spec"], { resources, pinned }: Pick<Boost, "resources" | "pinned">): Pod["spec"] {
  const spec = withMemoryMax({ ...given, ...pinnedContainers(given, pinned) }, pinned.memoryMax);
  if (resources.size === 0) return spec;
  const resize = (container: Container): Container => {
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

const ourAnnotationsIn = (annotations: Labels | null | undefined): string[] =>
  Object.keys(annotations ?? {}).filter(
    (key) => key === PLAN_ANNOTATION || key === STATUS_ANNOTATION || isMemoryMaxKey(key),
  );

/** Removes our labels, annotations and mounts, which a copied pod inherits from its original. */
function unmarked(pod: Pod): Pod {
  const { labels, annotations } = pod.metadata ?? {};
  const metadata = { ...pod.metadata };
  const ours = ourLabelsIn(labels);
  if (ours.length > 0) metadata.labels = without(labels, ...ours);
  const ourAnnotations = ourAnnotationsIn(annotations);
  if (ourAnnotations.length > 0) metadata.annotations = without(annotations, ...ourAnnotations);
  return pod.metadata ? { ...pod, metadata, spec: withMemoryMax(pod.spec, NOTHING_PINNED.memoryMax) } : pod;
}

/** Returns a pod that has been admitted as it was before: with its template's sizes, and none of our metadata. */
export function asSubmitted(pod: Pod): Pod {
  const plan = readPlan(pod.metadata?.annotations?.[PLAN_ANNOTATION]);
  const resources = new Map(plan?.containers.map((each) => [each.name, templateOf(each)]));
  return { ...unmarked(pod), spec: boosted(pod.spec, { resources, pinned: NOTHING_PINNED }) };
}

/**
 * Returns the plan that the webhook would have given a pod which exists by now. Its spec can no longer be changed, so
 * each container begins as it was written, as with `cpu: auto`, and the raise is bounded as any other after creation.
 */
export function admitLate(pod: Pod, options?: Options, cluster?: Cluster): Plan | undefined {
  // The scheduler has set `nodeName` since.
  const plan = planPod({ ...pod, spec: { ...pod.spec, nodeName: undefined } }, options, cluster, "exists")?.plan;
  if (!plan || plan.containers.length + plan.warnings.length === 0) return undefined;
  return fitsAnnotations({ ...pod.metadata?.annotations, [PLAN_ANNOTATION]: writePlan(plan) }, plan) ? plan : undefined;
}

/** Returns the pod as the webhook would mutate it: boosted, labelled and annotated with its plan. */
export function admit(pod: Pod, options?: Options, cluster?: Cluster): Admission {
  const boost = planPod(pod, options, cluster);
  if (!boost) return { pod: unmarked(pod), warnings: [] };
  const { plan, totals, warnings } = boost;
  const refusal = cluster && refusalOf(pod, cluster);
  if (plan.containers.length === 0 && (plan.warnings.length === 0 || refusal?.namesMetadata))
    return { pod: { ...unmarked(pod), spec: boosted(pod.spec, boost) }, warnings };
  const { metadata } = unmarked(pod);
  const annotations = {
    ...metadata?.annotations,
    ...annotationsOf(boost.pinned.memoryMax),
    [PLAN_ANNOTATION]: writePlan(plan),
  };
  if (!fitsAnnotations(annotations, plan)) {
    const cause = "the plan would take the pod's annotations past Kubernetes' limit of 256 KiB";
    return { pod, warnings: [skipOf("TooLarge", cause)] };
  }
  const labels = { ...metadata?.labels, [MANAGED_LABEL]: "true", ...templateLabels(plan) };
  return {
    pod: { metadata: { ...pod.metadata, annotations, labels }, spec: boosted(pod.spec, boost) },
    plan,
    totals,
    warnings,
  };
}
