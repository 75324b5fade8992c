// How far the kubelet has got with a resize.
import { FIELDS, type Field, RESOURCES, type Resource, sizeOf } from "../../../shared/kube/size.ts";
import { conditionOf } from "./conditions.ts";
import type { ManagedContainer } from "./container.ts";
import type { ManagedPod } from "./managed-pod.ts";
import type { Sizes } from "./sizes.ts";

/** One container of a pod, with its sizes. */
export interface Sized {
  pod: ManagedPod;
  container: ManagedContainer;
  sizes: Record<Resource, Sizes>;
}

/** Runtimes round: a CPU quota up to 10m steps, shares to about 2m, and memory to pages. */
const ROUNDING: Record<Resource, bigint> = { cpu: 10n, memory: 65_536_000n };

const distance = (a: bigint, b: bigint) => (a > b ? a - b : b - a);

function isInForce({ pod, container, sizes }: Sized, resource: Resource, field: Field): boolean {
  const { spec, up, down } = sizes[resource];
  const actual = sizeOf(container.actual, resource)[field];
  const off = distance(actual, spec[field]);
  // A value that we have raised to a VPA's recommendation has `up` equal to `down`, and still awaits the kubelet.
  const neverMoves = up[field] === down[field] && !container.own.includes(`${field}.${resource}`);
  const notReported = actual === 0n && field === "requests";
  if (off === 0n || neverMoves || notReported) return true;
  if (conditionOf(pod, "PodResizePending")?.isTrue) return false;
  if (off < ROUNDING[resource]) return true;
  if (conditionOf(pod, "PodResizeInProgress")?.isTrue) return false;
  // It still reports the request that it allocated before, which may have been any part of the boost.
  if (field === "requests" && actual === sizeOf({ requests: container.allocated }, resource).requests) return false;
  // A plugin on the node may alter values for good. Nearer the new size than the old is then as good as it gets.
  const before = spec[field] === up[field] ? down[field] : up[field];
  return off * 2n < distance(actual, before);
}

/** Whether the kubelet reports the size that the spec has. */
export function isConfirmed(sized: Sized, resource: Resource): boolean {
  if (!sized.sizes[resource].planned) return true;
  // A container that is not running gets the spec's values when it next starts.
  if (!sized.container.actual) return sized.container.state !== "running";
  return !sized.pod.mayReportEarlierSize && FIELDS.every((field) => isInForce(sized, resource, field));
}

/** The spec has a lower memory limit than the running container. */
export const isLoweringMemoryLimit = (sized: Sized): boolean =>
  sized.container.state === "running" &&
  sized.sizes.memory.spec.limits < sizeOf(sized.container.actual, "memory").limits &&
  !isConfirmed(sized, "memory");

/** The kubelet will not set a memory limit below what is in use, and holds back the whole resize with it. */
export function refusesMemoryLimit(sized: Sized): boolean {
  const progress = conditionOf(sized.pod, "PodResizeInProgress");
  const blamesMemory = progress?.reason === "Error" && /memory (limit|usage)/i.test(progress.message ?? "");
  return blamesMemory && isLoweringMemoryLimit(sized);
}

export const allocatedOf = ({ allocated, actual }: ManagedContainer, resource: Resource): bigint =>
  sizeOf({ requests: allocated ?? actual?.requests }, resource).requests;

/** The node has no room for a request that we have raised, and is not to be waited for. */
export function lacksRoomOnNode({ pod, container, sizes }: Sized): boolean {
  const pending = conditionOf(pod, "PodResizePending");
  if (!pending?.isTrue) return false;
  if (container.plan.whenFull === "wait" && pending.reason !== "Infeasible") return false;
  return RESOURCES.some((resource) => {
    const { planned, foreign, spec } = sizes[resource];
    const allocated = allocatedOf(container, resource);
    return planned && !foreign && allocated > 0n && spec.requests > allocated;
  });
}
