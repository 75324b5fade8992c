import { hasPodLevel, podLevelWithDefaults } from "../kube/defaults.ts";
import { allContainers, type PodSpec, stages } from "../kube/pod.ts";
import { RESOURCES, type Resource, type Size, sameSize, sizeOf } from "../kube/size.ts";
import type { Version } from "../kube/version.ts";
import { POD_LEVEL } from "../names.ts";
import { optsOut, type Resolved } from "../policy/resolve.ts";
import type { Plan } from "../stored/plan.ts";
import type { Status } from "../stored/status.ts";
import { boostedOrigin, type Origin, restoredOrigin } from "./earlier.ts";
import { sizeBehindHoldBack } from "./hold-back.ts";
import { unboostedAfterLaterWebhook } from "./later-webhook.ts";
import { type ContainerSizes, coveringContainers, type PodSizes, qosAt, type SizesByResource } from "./sizes.ts";

export interface Submitted {
  spec: PodSpec;
  apiVersion: Version;
  policies: ReadonlyMap<string, Resolved>;
  /** The plan and the status in the pod's annotations, from an earlier admission. */
  earlierPlan: Plan | undefined;
  earlierStatus: Status | undefined;
  isUpdatedByVpa: boolean;
}

type ResourcesHolder = Pick<ContainerSizes, "name" | "container" | "written">;

function originOf({ name, written }: ResourcesHolder, resource: Resource, submitted: Submitted) {
  const current = sizeOf(written, resource);
  const plan = submitted.earlierPlan?.containers.find((each) => each.name === name);
  if (!plan) return { current, template: current, floor: current };
  const status = submitted.earlierStatus?.containers.find((each) => each.name === name);
  const boosted = resource === "cpu" ? sizeBehindHoldBack(written, plan) : current;
  // A later webhook has seen no boost of such a container, so a size that it has set is the new template.
  const sawNoBoost = resource === "cpu" && plan.raisedWhenRunning && !status;
  if (sawNoBoost && !sameSize(boosted, sizeOf(plan.startup, resource)))
    return { current, template: current, floor: current };
  const mayRestore = !optsOut(submitted.policies.get(name), resource);
  const restored = mayRestore && restoredOrigin(boosted, resource, { plan, status });
  if (restored) return { current, ...restored };
  // A pod with a status has run, so its request may be any that the updater has lent it.
  const unboosted = !status && unboostedAfterLaterWebhook(current, resource, plan, submitted.isUpdatedByVpa);
  if (unboosted) return { current: unboosted, template: unboosted, floor: unboosted };
  return { current, ...boostedOrigin(boosted, resource, plan) };
}

function readContainer(holder: ResourcesHolder, resource: Resource, submitted: Submitted): ContainerSizes {
  const { name, container, written } = holder;
  const origin: Origin & { current: Size } = originOf(holder, resource, submitted);
  const { current, template, floor, restoreTo } = origin;
  return {
    name,
    container,
    written,
    resource,
    current,
    template,
    floor,
    restoreTo,
    startup: floor,
    postStartup: floor,
    resizable: false,
  };
}

function stagesAmong(containers: readonly ContainerSizes[], spec: PodSpec): ContainerSizes[][] {
  const sizesOf = new Map(containers.map((each) => [each.container, each]));
  return stages(spec).map((stage) => stage.map((container) => sizesOf.get(container) as ContainerSizes));
}

function readResource(
  resource: Resource,
  podLevelResources: ResourcesHolder | undefined,
  submitted: Submitted,
): PodSizes {
  const containers = allContainers(submitted.spec).map((container) =>
    readContainer({ name: container.name, container, written: container.resources }, resource, submitted),
  );
  const podLevel = podLevelResources && readContainer(podLevelResources, resource, submitted);
  return {
    resource,
    containers,
    podLevel,
    all: podLevel ? [...containers, podLevel] : containers,
    decideQos: podLevel ? [podLevel] : containers,
    stages: stagesAmong(containers, submitted.spec),
  };
}

/**
 * Our first pass set the pod-level values explicitly, so the API server will not default them again for containers that
 * were injected later. This raises them to cover those containers.
 */
function coverInjectedContainers(pod: PodSizes): void {
  const { podLevel } = pod;
  if (!podLevel) return;
  podLevel.template = coveringContainers(pod, podLevel, (each) => each.template);
  podLevel.floor = coveringContainers(pod, podLevel, (each) => each.floor);
  podLevel.startup = podLevel.floor;
  podLevel.postStartup = podLevel.floor;
}

/**
 * If a later webhook changed the QoS class, no resize can return to the old template. The floor becomes the template.
 */
function forgetTemplateOfAnotherQos(sizes: SizesByResource): void {
  if (qosAt(sizes, (each) => each.template) === qosAt(sizes, (each) => each.floor)) return;
  for (const resource of RESOURCES) for (const each of sizes[resource].all) each.template = each.floor;
}

/** Reads the pod's sizes before any boost. The startup and post-startup sizes both start at the floor. */
export function readSizes(submitted: Submitted): SizesByResource {
  const { spec, apiVersion, earlierPlan } = submitted;
  const podLevel = hasPodLevel(spec)
    ? { name: POD_LEVEL, container: undefined, written: podLevelWithDefaults(spec, apiVersion) }
    : undefined;
  const sizes = { cpu: readResource("cpu", podLevel, submitted), memory: readResource("memory", podLevel, submitted) };
  if (earlierPlan) {
    for (const resource of RESOURCES) coverInjectedContainers(sizes[resource]);
    forgetTemplateOfAnotherQos(sizes);
  }
  return sizes;
}
