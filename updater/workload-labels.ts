// The optional `namespace` and `workload` labels of the startup and warm-up metrics.
import type { Histogram } from "prom-client";
import type { ManagedPod } from "./pod/observe/managed-pod.ts";

export const MOST_WORKLOADS = 500;

export type WorkloadLabel = "namespace" | "workload";
type Labels = Record<WorkloadLabel, string>;

/** Returns the labels to count a pod under. To bound the series, it drops those of the workload that was seen longest ago. */
export function workloadLabeller(histograms: Histogram<WorkloadLabel>[]): (pod: ManagedPod) => Labels {
  const oldestFirst = new Map<string, Labels>();
  return ({ namespace, workload }) => {
    const key = `${namespace}/${workload}`;
    oldestFirst.delete(key);
    oldestFirst.set(key, { namespace, workload });
    for (const [oldest, labels] of oldestFirst) {
      if (oldestFirst.size <= MOST_WORKLOADS) break;
      for (const histogram of histograms) histogram.remove(labels);
      oldestFirst.delete(oldest);
    }
    return { namespace, workload };
  };
}
