// The CPU that the replicas of a service use, and what metrics-server reports of it. CPU is in millicores.
import { sizeOf } from "../../../shared/kube/size.ts";
import { conditionIn, isReady } from "./workloads.js";

/** How many times its warm CPU a pod wants for the same traffic, so many seconds after it turned Ready. */
export const WARM_UPS = {
  none: () => 1,
  brief: (age) => Math.max(1, 3 - age / 15),
  usual: (age) => Math.max(1, 5 - (4 * age) / 90),
  flat: (age) => (age < 100 ? 5 : 1),
  long: (age) => (age < 150 ? 5 : 1),
};

/** What a container uses to start, if its limit allows. */
const STARTING_CPU = 2000;
const SAMPLE_MS = 15_000;

const containersOf = ({ spec }) => [...(spec.initContainers ?? []), ...spec.containers];
const limitOf = (resources) => Number(sizeOf(resources, "cpu").limits) || Number.POSITIVE_INFINITY;

/** The Ready pods share the traffic evenly. The container `app` serves it, and any other uses a tenth of that. */
export class ServiceLoad {
  /** By the name of a pod, the CPU that each container has used since the last sample, in millicore milliseconds. */
  #used = new Map();
  #samples = new Map();

  /** `cpu` is what all the traffic costs warm pods. A pod with the label `warm` has no warm-up. */
  constructor({ cpu, warmUp, now, firstSampleIn = SAMPLE_MS }) {
    Object.assign(this, { cpu, warmUp, now, nextSampleAt: now + firstSampleIn });
  }

  #useOf(pod, container, readyCount) {
    const age = (this.now - Date.parse(conditionIn(pod, "Ready")?.lastTransitionTime)) / 1000;
    const factor = pod.metadata.labels.warm || container.name !== "app" ? 1 : this.warmUp(age);
    const wanted = isReady(pod) ? (this.cpu / readyCount) * factor : STARTING_CPU;
    const limit = Math.min(limitOf(container.resources), limitOf(pod.spec.resources));
    return Math.min(container.name === "app" ? wanted : wanted / 10, limit);
  }

  /** These pods have run since the last call. */
  runUntil(now, pods) {
    const [elapsed, readyCount] = [now - this.now, pods.filter(isReady).length];
    this.now = now;
    for (const pod of pods) {
      const cpu = this.#used.get(pod.metadata.name)?.cpu ?? {};
      for (const each of containersOf(pod))
        cpu[each.name] = (cpu[each.name] ?? 0) + this.#useOf(pod, each, readyCount) * elapsed;
      this.#used.set(pod.metadata.name, { since: now - elapsed, ...this.#used.get(pod.metadata.name), cpu });
    }
    if (now >= this.nextSampleAt) this.#takeSamples();
  }

  #takeSamples() {
    this.nextSampleAt += SAMPLE_MS;
    for (const [pod, { since, cpu }] of this.#used) {
      const ms = this.now - since;
      // metrics-server reports no container that has run for less than 10 s.
      if (ms < 10_000) continue;
      const containers = Object.entries(cpu).map(([name, used]) => ({
        name,
        usage: { cpu: `${Math.round(used / ms)}m` },
      }));
      this.#samples.set(pod, { timestamp: new Date(this.now).toISOString(), window: `${ms / 1000}s`, containers });
      this.#used.delete(pod);
    }
  }

  /** The fields of a pod's PodMetrics, if it has any yet. */
  sampleOf = ({ metadata }) => this.#samples.get(metadata.name);
}

export const cpuTarget = (averageUtilization, container) => {
  const metric = { name: "cpu", container, target: { type: "Utilization", averageUtilization } };
  return container ? { type: "ContainerResource", containerResource: metric } : { type: "Resource", resource: metric };
};

export const AVERAGE_VALUE = {
  type: "Resource",
  resource: { name: "cpu", target: { type: "AverageValue", averageValue: "4" } },
};

/** An HPA for the workload of the same name. */
export const hpaFor = (
  namespace,
  { name = "web", kind = "Deployment", metrics = [cpuTarget(80)], ownerReferences, ...spec } = {},
) => ({
  apiVersion: "autoscaling/v2",
  kind: "HorizontalPodAutoscaler",
  metadata: { name, namespace, ownerReferences },
  spec: { scaleTargetRef: { apiVersion: "apps/v1", kind, name }, maxReplicas: 100, metrics, ...spec },
});
