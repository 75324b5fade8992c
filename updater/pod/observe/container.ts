import type { V1Container, V1ContainerStatus, V1Pod } from "@kubernetes/client-node";
import { isSidecar } from "../../../shared/kube/pod.ts";
import {
  mapSize,
  RESOURCES,
  type Resource,
  type ResourceList,
  type Resources,
  sizeOf,
  smaller,
  toResources,
} from "../../../shared/kube/size.ts";
import { memoryMaxKey, POD_LEVEL } from "../../../shared/names.ts";
import { readSettings } from "../../../shared/policy/annotations.ts";
import type { ContainerPlan, Plan } from "../../../shared/stored/plan.ts";
import type { ContainerStatus, Status } from "../../../shared/stored/status.ts";
import { type Condition, conditionOf } from "./conditions.ts";
import { combinedInstance, type Instance, initInstanceOf, instanceOf, type PodRestarts } from "./instance.ts";
import { NONE, type Owners, ownersOf } from "./owners.ts";

/** A container that has a plan. `spec.resources` counts as one, named `(pod)`. */
export interface ManagedContainer extends Instance, Owners {
  name: string;
  plan: ContainerPlan;
  /** Its entry in our status annotation. */
  stored: ContainerStatus | undefined;
  /** The JSON Pointer to its resources. */
  path: string;
  spec: Resources;
  /** What the kubelet reports as in force. */
  actual: Resources | undefined;
  /** The requests that the kubelet has found room for. */
  allocated: ResourceList | undefined;
  /** The memory limit that `pin` shows to its next instance, in bytes. */
  memoryMax: string | undefined;
  /** What the pod's annotations say now for the key `enabled`. */
  enabled: boolean | undefined;
  /** Resources whose resize would restart it. */
  frozen: readonly Resource[];
  /** Neither an init container, a sidecar nor `spec.resources`. */
  isRegular: boolean;
  /** When the first of its pod's plain init containers ran, whether one has been restarted, and when the last one finished. */
  initRun: { at: number; crashed: boolean; endedAt: number | undefined } | undefined;
}

/** A container of the pod, with a plan or without. */
export interface PodContainer {
  list: "initContainers" | "containers";
  index: number;
  container: V1Container;
  status: V1ContainerStatus | undefined;
  instance: Instance;
}

function podRestartsOf({ spec }: V1Pod, conditions: Condition[]): PodRestarts {
  const rules = [...(spec?.initContainers ?? []), ...(spec?.containers ?? [])].flatMap(
    ({ restartPolicyRules }) => restartPolicyRules ?? [],
  );
  const restartingAll = conditionOf({ conditions }, "AllContainersRestarting");
  return {
    restartPolicy: spec?.restartPolicy ?? "Always",
    ready: !!conditionOf({ conditions }, "Ready")?.isTrue,
    mayRestartAll: rules.some(({ action }) => action === "RestartAllContainers"),
    restartingAll: !!restartingAll?.isTrue,
    restartedAllAt: restartingAll?.since,
  };
}

export interface Containers {
  /** Those that run for the pod's whole life. */
  longRunning: PodContainer[];
  inits: PodContainer[];
}

export function containersOf(pod: V1Pod, conditions: Condition[]): Containers {
  const restarts = podRestartsOf(pod, conditions);
  const statuses = { initContainers: pod.status?.initContainerStatuses, containers: pod.status?.containerStatuses };
  const all: Containers = { longRunning: [], inits: [] };
  for (const list of ["initContainers", "containers"] as const) {
    for (const [index, container] of (pod.spec?.[list] ?? []).entries()) {
      const status = statuses[list]?.find(({ name }) => name === container.name);
      const isLongRunning = list === "containers" || isSidecar(container);
      const instance = (isLongRunning ? instanceOf : initInstanceOf)(container, status, restarts);
      all[isLongRunning ? "longRunning" : "inits"].push({ list, index, container, status, instance });
    }
  }
  // A kubelet that has lost track of an init container does not run it again beside the regular ones.
  const isInitialized = all.longRunning.some(
    ({ list, instance }) => list === "containers" && instance.state === "running",
  );
  if (isInitialized) for (const each of all.inits) each.instance = { ...each.instance, state: "finished" };
  return all;
}

function firstRunOf(inits: PodContainer[]): ManagedContainer["initRun"] {
  const times = inits.flatMap(({ instance }) => instance.exit?.ranAt ?? instance.runningSince ?? []);
  const crashed = inits.some(({ instance }) => instance.restartCount > 0 || instance.state === "down");
  const hasEnded = inits.every(({ instance }) => instance.state === "finished");
  const endedAt = (hasEnded && Math.max(...inits.map(({ instance }) => instance.exit?.at ?? 0))) || undefined;
  return times.length > 0 ? { at: Math.min(...times), crashed, endedAt } : undefined;
}

const trim = (list: Record<string, string> | undefined) => list && { cpu: list.cpu, memory: list.memory };

const trimResources = (given: V1Container["resources"]): Resources => ({
  requests: trim(given?.requests),
  limits: trim(given?.limits),
});

type Reported = Pick<V1ContainerStatus, "resources" | "allocatedResources">;

const sizesIn = (resources: V1Container["resources"], reported: Reported | undefined) => ({
  spec: trimResources(resources),
  actual: reported?.resources && trimResources(reported.resources),
  allocated: trim(reported?.allocatedResources),
});

function frozenIn({ resizePolicy }: V1Container): readonly Resource[] {
  const restarting = resizePolicy?.filter(({ restartPolicy }) => restartPolicy === "RestartContainer");
  if (!restarting?.length) return NONE;
  return RESOURCES.filter((resource) => restarting.some(({ resourceName }) => resourceName === resource));
}

/** What a finished init container has is all that it needs, and the kubelet has nothing of it left to confirm. */
function asFinished(container: ManagedContainer): ManagedContainer {
  const { plan, spec } = container;
  const startup = toResources((resource) => smaller(sizeOf(plan.startup, resource), sizeOf(spec, resource)), spec);
  return { ...container, plan: { ...plan, startup }, actual: undefined };
}

const enabledKeysIn = ({ metadata }: V1Pod) =>
  Object.fromEntries(Object.entries(metadata?.annotations ?? {}).filter(([key]) => /\/enabled$/i.test(key)));

/** In the order of the spec, with plain init containers after the others, and `spec.resources` last. */
export function managedContainersOf(
  pod: V1Pod,
  { longRunning, inits }: Containers,
  plan: Plan | undefined,
  ours: Status | undefined,
): ManagedContainer[] {
  const settings = readSettings(enabledKeysIn(pod), () => {});
  const recordsOf = (name: string) => {
    const own = plan?.containers.find((each) => each.name === name);
    const memoryMax = pod.metadata?.annotations?.[memoryMaxKey(name)];
    const stored = ours?.containers.find((each) => each.name === name);
    // As at admission, a pod that is switched off as a whole cannot switch one container on.
    const podWide = settings.get("")?.enabled;
    const enabled = podWide === false ? false : (settings.get(name)?.enabled ?? podWide);
    return own && { name, plan: own, memoryMax, stored, enabled };
  };
  const initRun = firstRunOf(inits);
  const managed = [...longRunning, ...inits].flatMap(
    ({ list, index, container, status, instance }): ManagedContainer | [] => {
      const records = recordsOf(container.name);
      if (!records) return [];
      const each: ManagedContainer = {
        name: records.name,
        plan: records.plan,
        stored: records.stored,
        memoryMax: records.memoryMax,
        enabled: records.enabled,
        path: `/spec/${list}/${index}/resources`,
        frozen: frozenIn(container),
        ...sizesIn(container.resources, status),
        ...ownersOf(
          pod,
          ["f:spec", `f:${list}`, `k:${JSON.stringify({ name: container.name })}`, "f:resources"],
          plan?.takenOnAt,
        ),
        ...instance,
        isRegular: list === "containers",
        initRun,
      };
      return records.plan.init && instance.state === "finished" ? asFinished(each) : each;
    },
  );
  const podLevel = recordsOf(POD_LEVEL);
  if (podLevel && pod.spec?.resources) {
    managed.push({
      ...podLevel,
      path: "/spec/resources",
      frozen: NONE,
      ...sizesIn(pod.spec.resources, pod.status as Reported | undefined),
      ...ownersOf(pod, ["f:spec", "f:resources"], plan?.takenOnAt),
      ...combinedInstance(longRunning.map(({ instance }) => instance)),
      isRegular: false,
      initRun,
    });
  }
  return managed;
}

/** The timeout of `cpu: auto` begins only after the pod's init containers, unless one of them crashes. */
export const waitsOutInit = ({ plan, initRun }: ManagedContainer): boolean =>
  !!plan.autoCpu && !plan.init && !!initRun && !initRun.crashed;

export const isPodLevel = ({ name }: ManagedContainer): boolean => name === POD_LEVEL;

/** The resources that it was created with, as far as can be known: a value that has been resized is taken from the plan. */
export function createdWith({ plan, spec, setByUs, setByOthers }: ManagedContainer): Resources {
  const wasResized = (key: Owners["setByUs"][number]) => setByUs.includes(key) || setByOthers.includes(key);
  const size = (resource: Resource) =>
    mapSize(
      (field) => sizeOf(wasResized(`${field}.${resource}`) ? (plan.heldBack ?? plan.startup) : spec, resource)[field],
    );
  return toResources(size, spec);
}
