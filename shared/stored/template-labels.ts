/**
 * Some webhooks replace all of a pod's annotations, and our plan with them. When we are reinvoked, the boosted size
 * would then pass for the template's. So each boosted container's template size is also kept in a label, such as
 * `app.startup-boost/plan: 200m_1_512Mi_1Gi`. That is the request and limit of CPU and then of memory, with 0 for none.
 */
import { allContainers, isPlainInit, type Pod } from "../kube/pod.ts";
import { formatMilli, parseQuantity } from "../kube/quantity.ts";
import { type Labels, labelOf } from "../kube/selector.ts";
import { FIELDS, RESOURCES, type Resources, sizeOf, toResources } from "../kube/size.ts";
import { MANAGED_LABEL, PLAN_ANNOTATION, POD_LEVEL } from "../names.ts";
import { DEFAULTS } from "../policy/defaults.ts";
import { type ContainerPlan, type Plan, readPlan, templateOf, writePlan } from "./plan.ts";

const LONGEST_LABEL_VALUE = 63;

const keyOf = (name: string): string => (name === POD_LEVEL ? PLAN_ANNOTATION : `${name}.${PLAN_ANNOTATION}`);

export const isTemplateLabel = (key: string): boolean => key === PLAN_ANNOTATION || key.endsWith(`.${PLAN_ANNOTATION}`);

const formatSizes = (resources: Resources): string =>
  RESOURCES.flatMap((resource) => FIELDS.map((field) => formatMilli(sizeOf(resources, resource)[field]))).join("_");

/** A label for each container that is created above its template's size. */
export function templateLabels({ containers }: Plan): Labels {
  const labels: Record<string, string> = {};
  for (const plan of containers) {
    const value = formatSizes(templateOf(plan));
    const isNeeded = value !== formatSizes(plan.heldBack ?? plan.startup);
    if (isNeeded && value.length <= LONGEST_LABEL_VALUE) labels[keyOf(plan.name)] = value;
  }
  return labels;
}

function parseSizes(value: string | undefined): Resources | undefined {
  const numbers = value?.split("_").flatMap((text) => parseQuantity(text)?.milli ?? []);
  if (numbers?.length !== 4) return undefined;
  const [cpuRequest = 0n, cpuLimit = 0n, memoryRequest = 0n, memoryLimit = 0n] = numbers;
  const sizes = {
    cpu: { requests: cpuRequest, limits: cpuLimit },
    memory: { requests: memoryRequest, limits: memoryLimit },
  };
  return toResources((resource) => sizes[resource], undefined);
}

/** Planning reads only the sizes of an earlier plan, and sets these anew. */
const NO_SETTINGS = {
  until: DEFAULTS.until,
  hold: 0,
  timeout: DEFAULTS.timeout,
  reboost: DEFAULTS.reboost,
  whenFull: DEFAULTS["when-full"],
  sources: {},
} as const;

/** Returns a stand-in for the plan of a pod that has our labels and has lost that annotation. */
export function planFromLabels({ metadata, spec }: Pod): Plan | undefined {
  if (metadata?.labels?.[MANAGED_LABEL] !== "true") return undefined;
  const holders = [...allContainers(spec), { name: POD_LEVEL, resources: spec.resources }];
  const containers = holders.flatMap(({ name, resources }): ContainerPlan | [] => {
    const postStartup = parseSizes(labelOf(metadata.labels, keyOf(name)));
    if (!postStartup) return [];
    const startup = toResources((resource) => sizeOf(resources, resource), resources);
    return { name, startup, postStartup, ...NO_SETTINGS, init: isPlainInit(spec, name) || undefined };
  });
  // Anyone may have set the labels, so this is checked as a stored plan is.
  return containers.length > 0 ? readPlan(writePlan({ version: 1, containers, warnings: [] })) : undefined;
}
