/**
 * The API server applies LimitRanges to `pods/resize` too. So any resize gives every container of a pod the defaults of
 * a LimitRange that is newer than the pod, and a limit can never be removed again. A resize must change only what we
 * asked for, so one that could bring defaults with it is tried as a dry run first.
 */
import type { V1Container, V1Pod } from "@kubernetes/client-node";
import * as z from "zod";
import type { LimitRange } from "../../shared/kube/limit-range.ts";
import { formatMilli, parseQuantity, toMilli } from "../../shared/kube/quantity.ts";
import type { Direction } from "./decide/inputs.ts";
import type { ManagedPod, UnsetValue } from "./observe/managed-pod.ts";

export interface AddedValue extends UnsetValue {
  value: bigint;
  /** The container's `resizePolicy` would have it restarted. */
  restarts: boolean;
  /** It is a plain init container that has finished. */
  hasFinished: boolean;
}

/** `ranges` is undefined while the LimitRanges are not known. */
export function mayGetDefaults({ unsetValues }: ManagedPod, ranges: readonly LimitRange[] | undefined): boolean {
  const hasDefault = (range: LimitRange, { field, resource }: UnsetValue) =>
    range[field === "limits" ? "default" : "defaultRequest"]?.[resource] !== undefined;
  return unsetValues.some((unset) => ranges?.some((range) => hasDefault(range, unset)) ?? true);
}

/** The values that the pod has after a resize, and lacked before it. */
export function addedValues({ unsetValues }: ManagedPod, { spec, status }: V1Pod): AddedValue[] {
  const containers: V1Container[] = [...(spec?.initContainers ?? []), ...(spec?.containers ?? [])];
  return unsetValues.flatMap((unset) => {
    const container = containers.find(({ name }) => name === unset.name);
    const value = toMilli(container?.resources?.[unset.field]?.[unset.resource]);
    if (value === 0n) return [];
    const policy = container?.resizePolicy?.find(({ resourceName }) => resourceName === unset.resource);
    const exit = status?.initContainerStatuses?.find(({ name }) => name === unset.name)?.state?.terminated;
    const hasFinished = exit?.exitCode === 0 && !container?.restartPolicy;
    return { ...unset, value, restarts: policy?.restartPolicy === "RestartContainer", hasFinished };
  });
}

export const describeAdded = (added: readonly AddedValue[]): string =>
  added
    .map(
      ({ name, field, resource, value }) =>
        `a ${resource} ${field.slice(0, -1)} of ${formatMilli(value)} to container ${name}`,
    )
    .join(", ");

export const isMemoryLimit = ({ field, resource, hasFinished }: AddedValue): boolean =>
  field === "limits" && resource === "memory" && !hasFinished;

/** One PodMetrics object, as the memory that each container uses. */
export const memoryUseSchema = z
  .object({ containers: z.array(z.object({ name: z.string(), usage: z.object({ memory: z.string() }) })) })
  .transform(
    ({ containers }) => new Map(containers.map(({ name, usage }) => [name, parseQuantity(usage.memory)?.milli])),
  );

export type MemoryUse = z.infer<typeof memoryUseSchema>;

/** Use goes up and down, so a limit counts as above it only if it leaves a fifth free. */
const leavesRoom = (limit: bigint, use: bigint): boolean => use * 5n <= limit * 4n;

/** Why a resize that would add these values must not be made. A raise can be done without, and an unboost cannot. */
export function whyNotToAdd(added: readonly AddedValue[], direction: Direction, use: MemoryUse | undefined) {
  const because = (values: readonly AddedValue[], harm = "") =>
    `a LimitRange would add ${describeAdded(values)}${harm}`;
  if (added.length > 0 && direction === "up") return because(added);
  for (const each of added) {
    if (each.restarts) return because([each], ", which would restart it");
    if (!isMemoryLimit(each)) continue;
    const used = use?.get(each.name);
    if (used === undefined) return because([each], ", and the metrics API does not say how much memory it uses");
    if (!leavesRoom(each.value, used)) return because([each], `, which uses ${formatMilli(used)}`);
  }
  return undefined;
}
