/** The subject of a verdict: one container of one workload, with all the data that was collected for it. */

import type { Hpa } from "../../shared/kube/hpa.ts";
import { allContainers } from "../../shared/kube/pod.ts";
import { sizeOf } from "../../shared/kube/size.ts";
import { PLAN_ANNOTATION, POD_LEVEL } from "../../shared/names.ts";
import { boosts, type ContainerPlan, readPlan } from "../../shared/stored/plan.ts";
import type { LiveContainer } from "./live-pod.ts";
import { type Start, typicalOf } from "./start-time.ts";
import { hasSameCpu, type Replica, type Workload } from "./workloads.ts";

export type Timed = Replica & { start: Start };

/** A container's totals, from when it began to run until `at`. */
export interface Counters {
  at: number;
  cpuSeconds: number;
  throttledSeconds: number | undefined;
}

/** The CPU usage of the busiest replica, excluding startup. */
export interface History {
  peak: number;
  samples: number;
  seconds: number;
  /** Prometheus has warned that data may be missing. */
  isPartial?: boolean;
}

/** CPU is in millicores, and a zero is unset. */
export interface Subject {
  workload: Workload;
  container: LiveContainer;
  isPlainInit: boolean;
  request: number;
  /** The container's limit, or else the pod-level limit. */
  limit: number;
  plan: ContainerPlan | undefined;
  replicas: Replica[];
  /** The replica whose startup time represents the workload. */
  typical: Timed | undefined;
  /** The busiest replica's one sample from the metrics API. */
  use?: number | undefined;
  /** The cAdvisor counters of the typical replica. */
  counters?: Counters | undefined;
  history?: History | undefined;
  /** For a boosted container, the running replicas that started with no boost, at its post-startup size. */
  unboosted?: Timed | undefined;
  /** The seconds that such pods took in the past. */
  earlierStarts?: number[] | undefined;
  autoscaler?: Hpa | undefined;
}

export const boostsCpu = ({ plan }: Subject): boolean => !!plan && boosts(plan, "cpu");

const isTimed = (replica: Replica): replica is Timed => !!replica.start;

/** A plain init container is of interest only where it is slow. */
export function subjectsOf(workload: Workload, slowSeconds: number): Subject[] {
  const { spec, metadata } = workload.template;
  const plans = readPlan(metadata?.annotations?.[PLAN_ANNOTATION])?.containers ?? [];
  return allContainers(spec).flatMap((newest) => {
    const sizes = workload.containers.filter((each) => each.spec.name === newest.name);
    const current = sizes.find((each) => hasSameCpu(each.spec, newest));
    if (!current) return [];
    const replicas = sizes.flatMap((each) => each.replicas);
    // Starts at an older CPU size say little, so they are used only if no replica has started at the current size.
    const plan = plans.find(({ name }) => name === newest.name) ?? plans.find(({ name }) => name === POD_LEVEL);
    const isBoosted = !!plan && boosts(plan, "cpu");
    const typicalAmong = (all: Replica[] = [], withBoost = isBoosted) =>
      typicalOf(
        all.filter(isTimed).filter((each) => !isBoosted || (each.isBoosted === withBoost && !each.start.killedBy)),
      );
    const typical = typicalAmong(current.replicas) ?? typicalAmong(replicas);
    const atPostStartup = sizes.find((each) => hasSameCpu(each.spec, { resources: plan?.postStartup }));
    const { seconds = 0, pullSeconds = 0 } = typical?.start ?? {};
    if (current.isPlainInit && Math.max(seconds, pullSeconds) < slowSeconds) return [];
    const { requests, limits } = sizeOf(newest.resources, "cpu");
    return {
      workload,
      container: current.spec,
      isPlainInit: current.isPlainInit,
      request: Number(requests),
      limit: Number(limits || sizeOf(spec.resources, "cpu").limits),
      plan,
      replicas,
      typical,
      unboosted: isBoosted ? typicalAmong(atPostStartup?.replicas, false) : undefined,
    };
  });
}

/** The key of one container of one pod, as the metrics API and cAdvisor identify it. */
export const replicaKey = (namespace: string, pod: string, container: string): string =>
  `${namespace}/${pod}/${container}`;
