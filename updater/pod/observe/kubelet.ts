// What the kubelet has answered to a resize. Its reasons and messages are turned into values here, and read nowhere else.
import {
  FIELDS,
  type Field,
  RESOURCES,
  type Resource,
  type Resources,
  type Size,
  sizeOf,
} from "../../../shared/kube/size.ts";
import { conditionOf } from "./conditions.ts";
import type { ManagedContainer } from "./container.ts";
import type { ManagedPod } from "./managed-pod.ts";

/** One container, with the pod that it is in. */
export interface ContainerInPod {
  pod: ManagedPod;
  container: ManagedContainer;
}

/** The node has not accepted the resize. If it is infeasible, the node never will. */
export function pendingResizeOf(pod: ManagedPod) {
  const pending = conditionOf(pod, "PodResizePending");
  return pending?.isTrue ? { isInfeasible: pending.reason === "Infeasible", message: pending.message } : undefined;
}

/** The kubelet's static CPU manager or memory manager stands in the way, and not the size. */
export function isOnPinningNode(pod: ManagedPod): boolean {
  const pending = pendingResizeOf(pod);
  return !!pending?.isInfeasible && /(cpu|memory) manager/i.test(pending.message ?? "");
}

/** The node has accepted the resize, and has failed to apply it. */
export function resizeErrorOf(pod: ManagedPod) {
  const progress = conditionOf(pod, "PodResizeInProgress");
  if (progress?.reason !== "Error") return undefined;
  const { message = "" } = progress;
  return {
    message,
    blamesMemory: /memory (limit|usage)/i.test(message),
    lacksMemoryUsage: /missing container .*memory usage/.test(message),
  };
}

/** Runtimes round: a CPU quota up to 10m steps, shares to about 2m, and memory to pages. */
const ROUNDING: Record<Resource, bigint> = { cpu: 10n, memory: 65_536_000n };

const distance = (a: bigint, b: bigint) => (a > b ? a - b : b - a);

const isSetByOthers = ({ setByOthers }: ManagedContainer, resource: Resource, field: Field) =>
  setByOthers.includes(`${field}.${resource}`);

/** The two sizes between which we move a resource. */
interface Ends {
  startup: Size;
  postStartup: Size;
}

function isInForce({ pod, container }: ContainerInPod, resource: Resource, field: Field, ends: Ends): boolean {
  const [startup, postStartup] = [ends.startup[field], ends.postStartup[field]];
  const [spec, actual] = [sizeOf(container.spec, resource)[field], sizeOf(container.actual, resource)[field]];
  const off = distance(actual, spec);
  // A value that we have raised to a VPA's recommendation has both ends equal, and still awaits the kubelet.
  const neverMoves = startup === postStartup && !container.setByUs.includes(`${field}.${resource}`);
  const isNotReported = actual === 0n && field === "requests";
  if (off === 0n || neverMoves || isNotReported || isSetByOthers(container, resource, field)) return true;
  if (pendingResizeOf(pod)) return false;
  if (off < ROUNDING[resource]) return true;
  if (conditionOf(pod, "PodResizeInProgress")?.isTrue) return false;
  // It still reports the request that it allocated before, which may have been any part of the boost.
  if (field === "requests" && actual === sizeOf({ requests: container.allocated }, resource).requests) return false;
  // A plugin on the node may alter values for good. Nearer the new size than the old is then as good as it gets.
  const before = spec === startup ? postStartup : startup;
  return off * 2n < distance(actual, before);
}

/** Whether the kubelet reports the size that the spec has. A value that someone else has set is theirs to wait for. */
export function reportsSpec(given: ContainerInPod, resource: Resource, ends: Ends): boolean {
  const { pod, container } = given;
  // A container that is not running gets the spec's values when it next starts.
  if (!container.actual) return container.state !== "running";
  return !pod.mayReportEarlierSize && FIELDS.every((field) => isInForce(given, resource, field, ends));
}

/** By how much the value in force is above the one in the spec, unless someone else has set that. */
function excessOf(container: ManagedContainer, resource: Resource, field: Field): bigint {
  if (!container.actual || isSetByOthers(container, resource, field)) return 0n;
  return sizeOf(container.actual, resource)[field] - sizeOf(container.spec, resource)[field];
}

export const isAboveItsSpec = (container: ManagedContainer): boolean =>
  RESOURCES.some((resource) => FIELDS.some((field) => excessOf(container, resource, field) >= ROUNDING[resource]));

/** Whether the kubelet may have yet to report a raise of CPU. A container that is not created has no size in its status. */
export const mayBeBelowItsSpec = (container: ManagedContainer): boolean =>
  container.state === "new" || FIELDS.some((field) => -excessOf(container, "cpu", field) >= ROUNDING.cpu);

/** The spec has a higher CPU limit than the container was created with, and the kubelet reports none of that. */
export function runsAsCreated({ plan, spec, actual, state }: ManagedContainer): boolean {
  const created = sizeOf(plan.heldBack, "cpu").limits;
  const isAbove = (resources: Resources | undefined) => sizeOf(resources, "cpu").limits >= created + ROUNDING.cpu;
  return state === "running" && isAbove(spec) && !isAbove(actual);
}

/** The kubelet will not set a memory limit below what is in use, and holds back the whole resize with it. */
export const refusesMemoryLimit = ({ pod, container }: ContainerInPod): boolean =>
  !!resizeErrorOf(pod)?.blamesMemory &&
  container.state === "running" &&
  excessOf(container, "memory", "limits") >= ROUNDING.memory;

export const allocatedOf = ({ allocated, actual }: ManagedContainer, resource: Resource): bigint =>
  sizeOf({ requests: allocated ?? actual?.requests }, resource).requests;

/** The node has no room for a request that we have raised, and is not to be waited for. */
export function lacksRoomOnNode({ pod, container }: ContainerInPod): boolean {
  const pending = pendingResizeOf(pod);
  if (!pending || (container.plan.whenFull === "wait" && !pending.isInfeasible)) return false;
  return RESOURCES.some((resource) => {
    const allocated = allocatedOf(container, resource);
    const isRaised = allocated > 0n && sizeOf(container.spec, resource).requests > allocated;
    return isRaised && !isSetByOthers(container, resource, "requests");
  });
}
