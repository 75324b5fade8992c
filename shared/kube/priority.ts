import * as z from "zod";
import type { PodSpec } from "./pod.ts";

/** At this priority and above, the kubelet evicts other pods to admit a pod, whatever its `preemptionPolicy`. */
export const SYSTEM_CRITICAL_PRIORITY = 2_000_000_000;

export const priorityClassSchema = z
  .object({
    metadata: z.object({ name: z.string() }),
    value: z.coerce.number(),
    preemptionPolicy: z.string().nullish(),
  })
  .transform(({ metadata, value, preemptionPolicy }) => ({ name: metadata.name, value, preemptionPolicy }));
export type PriorityClass = z.infer<typeof priorityClassSchema>;

/** The API server fills in a pod's priority before any webhook sees it. A manifest has only the name of its class. */
function resolvePriority(spec: PodSpec, classes: readonly PriorityClass[]): Omit<PriorityClass, "name"> {
  const { priority, priorityClassName, preemptionPolicy } = spec;
  if (priority != null || !priorityClassName) return { value: priority ?? 0, preemptionPolicy };
  const known = classes.find(({ name }) => name === priorityClassName);
  return known ?? { value: priorityClassName.startsWith("system-") ? SYSTEM_CRITICAL_PRIORITY : 1, preemptionPolicy };
}

export const priorityOf = (spec: PodSpec): number => resolvePriority(spec, []).value;

/** Whether this pod could preempt another. A pod with no PriorityClass has priority 0. */
export function canPreempt(spec: PodSpec, classes: readonly PriorityClass[] = []): boolean {
  const { value, preemptionPolicy } = resolvePriority(spec, classes);
  if (value >= SYSTEM_CRITICAL_PRIORITY) return true;
  return preemptionPolicy !== "Never" && (value > 0 || classes.some((other) => other.value < value));
}
