/**
 * If the scheduler sees a boosted request, it may preempt another pod for it. Another scheduler, or the owner of a
 * scheduling gate, may also act on the request without knowing that it is temporary. So such a pod is created without
 * the boost to its request, and the updater raises the request once the pod is bound. The plan still records the full
 * startup size.
 *
 * A container with `cpu: auto` is created without any of its CPU boost.
 */
import type { PodSpec } from "../kube/pod.ts";
import { canPreempt } from "../kube/priority.ts";
import { larger, mapSize, type Resource, sameSize, sizeOf } from "../kube/size.ts";
import { POD_LEVEL } from "../names.ts";
import { asksToSize, type Resolved } from "../policy/resolve.ts";
import type { ContainerPlan } from "../stored/plan.ts";
import { startsAsWritten } from "./auto.ts";
import type { Cluster } from "./cluster.ts";
import type { Constraints } from "./constraints.ts";
import { fit } from "./fit.ts";
import { lowerTo } from "./lower.ts";
import { type ContainerSizes, coveringContainers, type PodSizes } from "./sizes.ts";

/** `when-full: wait` on any container means that the whole pod is created with its boosted requests. */
export const waitsForCapacity = (policies: ReadonlyMap<string, Resolved>): boolean =>
  [...policies.values()].some(({ policy }) => policy["when-full"] === "wait");

const hasOtherScheduler = ({ schedulerName }: PodSpec) => !!schedulerName && schedulerName !== "default-scheduler";

export const mustHoldBack = (spec: PodSpec, { priorityClasses }: Cluster): boolean =>
  canPreempt(spec, priorityClasses) || hasOtherScheduler(spec) || !!spec.schedulingGates?.length;

function copyOf(pod: PodSizes): PodSizes {
  const copies = new Map(pod.all.map((each) => [each, { ...each, floor: larger(each.floor, each.postStartup) }]));
  const copy = (each: ContainerSizes) => copies.get(each) ?? each;
  return {
    resource: pod.resource,
    containers: pod.containers.map(copy),
    podLevel: pod.podLevel && copy(pod.podLevel),
    all: pod.all.map(copy),
    stages: pod.stages.map((stage) => stage.map(copy)),
    decideQos: pod.decideQos.map(copy),
  };
}

/** Whether `spec.resources` asks for none of this resource itself, and so rises only as far as it has to cover its containers. */
export const podLevelOnlyCovers = (policies: ReadonlyMap<string, Resolved>, resource: Resource): boolean =>
  !asksToSize(policies.get(POD_LEVEL)?.policy ?? {}, resource);

/** Marks what is raised only once it runs. That includes a `spec.resources` which rises only to cover such containers. */
export function markRaisedWhenRunning(pod: PodSizes, policies: ReadonlyMap<string, Resolved>): void {
  for (const each of pod.all) {
    const resolved = policies.get(each.name);
    each.raisedWhenRunning =
      each === pod.podLevel && podLevelOnlyCovers(policies, "cpu")
        ? pod.containers.some(({ raisedWhenRunning }) => raisedWhenRunning)
        : !!resolved && startsAsWritten(resolved);
  }
}

/**
 * Computes the size to create the pod with. A value that is held back is at its floor or its post-startup value,
 * whichever is larger. `fit` also lowers a limit if the QoS class or a LimitRange requires it.
 */
export function holdBack(pod: PodSizes, constraints: Constraints, hidesRequests: boolean): void {
  const held = copyOf(pod);
  const { podLevel } = held;
  if (podLevel) podLevel.floor = coveringContainers(held, podLevel, (each) => each.floor);
  for (const each of held.all) {
    if (each.raisedWhenRunning) each.startup = each.floor;
    if (hidesRequests) lowerTo(each, "requests", 0n);
  }
  if (podLevel?.raisedWhenRunning) {
    const needed = coveringContainers(held, podLevel, (each) => each.startup);
    podLevel.startup = constraints.guaranteed ? mapSize(() => needed.limits) : needed;
  }
  fit(held, constraints, () => {});
  pod.all.forEach((each, index) => {
    const size = held.all[index]?.startup;
    each.heldBack = size && !sameSize(size, each.startup) ? size : undefined;
  });
}

/**
 * On reinvocation the pod has the held-back size, which would be mistaken for a new template. Returns the plan's
 * startup CPU size in that case, and otherwise the current one.
 */
export function sizeBehindHoldBack(written: ContainerSizes["written"], { heldBack, startup }: ContainerPlan) {
  const current = sizeOf(written, "cpu");
  return heldBack && sameSize(current, sizeOf(heldBack, "cpu")) ? sizeOf(startup, "cpu") : current;
}
