import type { Container } from "../kube/pod.ts";
import { max } from "../kube/quantity.ts";
import { mapSize, type Qos, qosOf, type Resource, type Resources, type Size } from "../kube/size.ts";
import type { Origin } from "./earlier.ts";

/** One resource of one container, while its sizes are being worked out. `spec.resources` counts as a container. */
export interface ContainerSizes extends Origin {
  readonly name: string;
  /** Undefined for `spec.resources`. */
  readonly container: Container | undefined;
  readonly resource: Resource;
  /** The container's `resources` field, as it is in the pod now. */
  readonly written: Resources | null | undefined;
  /** The size in the pod now, boosted already or not. A later webhook's size is here without the boost that it carries. */
  readonly current: Size;
  startup: Size;
  postStartup: Size;
  /** The size to create the container with, if that is less than the startup size. */
  heldBack?: Size | undefined;
  /** It begins at the size that it was written with. The updater raises it once it runs. */
  raisedWhenRunning?: boolean;
  resizable: boolean;
  /** The cluster could not resize this container back. So it is set to its floor, even in a copy of a boosted pod. */
  cannotResize?: boolean;
}

/** One resource of a whole pod. */
export interface PodSizes {
  readonly resource: Resource;
  readonly containers: readonly ContainerSizes[];
  /** `spec.resources`, if the pod has it. */
  readonly podLevel: ContainerSizes | undefined;
  /** The containers, and then the pod level. */
  readonly all: readonly ContainerSizes[];
  /** Each set of containers that run at the same time. */
  readonly stages: readonly (readonly ContainerSizes[])[];
  /** The entries that determine the QoS class: `spec.resources` if the pod has it, and otherwise the containers. */
  readonly decideQos: readonly ContainerSizes[];
}

export type SizesByResource = Record<Resource, PodSizes>;

/** Chooses one of a container's sizes, as `(each) => each.startup` does. */
export type WhichSize = (sizes: ContainerSizes) => Size;

export const qosAt = ({ cpu, memory }: SizesByResource, which: WhichSize): Qos =>
  qosOf([...cpu.decideQos, ...memory.decideQos].map(which));

export function sumOf(containers: readonly ContainerSizes[], value: (sizes: ContainerSizes) => bigint): bigint {
  let sum = 0n;
  for (const each of containers) sum += value(each);
  return sum;
}

/** The containers' effective value: the largest sum over the sets of containers that run at the same time. */
function containerTotal(pod: PodSizes, value: (sizes: ContainerSizes) => bigint): bigint {
  if (pod.stages.length === 1) return sumOf(pod.containers, value);
  // Each plain init container runs beside the sidecars before it, so one pass is enough for all the stages.
  const longRunning = new Set(pod.stages[0]);
  let [running, most] = [0n, 0n];
  for (const each of pod.containers) {
    if (longRunning.has(each)) running += value(each);
    else most = max(most, running + value(each));
  }
  return max(most, running);
}

/** Returns the pod-level size, raised to cover the sum of the containers' requests and each container's limit. */
export function coveringContainers(pod: PodSizes, podLevel: ContainerSizes, which: WhichSize): Size {
  const own = which(podLevel);
  const requested = containerTotal(pod, (each) => which(each).requests);
  const requests = max(own.requests, requested);
  const limits = pod.containers.map((each) => which(each).limits).reduce(max, max(requests, own.limits));
  return { requests: own.requests && requests, limits: own.limits && limits };
}

/** The pod's effective request and limit, without overhead. */
export const totalOf = (pod: PodSizes, which: WhichSize): Size =>
  mapSize((field) => (pod.podLevel && which(pod.podLevel)[field]) || containerTotal(pod, (each) => which(each)[field]));
