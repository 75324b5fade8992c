// What lending needs to know beside the managed pods: nodes, quotas, pods that wait for a node, and pods that were refused.
import type { CoreV1Event, V1Pod } from "@kubernetes/client-node";
import { type Quota, quotaSchema } from "../../shared/kube/quota.ts";
import type { Api } from "../../shared/runtime/api.ts";
import { view } from "../../shared/runtime/informer.ts";
import type { Service } from "../../shared/runtime/service.ts";
import { watch } from "../../shared/runtime/watch.ts";
import { type LendingNode, lendingNodeSchema, toWaitingPod, type WaitingPod } from "../capacity/plan/neighbours.ts";
import { type RefusedPod, toRefusedPod } from "../capacity/plan/refused-pod.ts";

export const UNFINISHED = "status.phase!=Succeeded,status.phase!=Failed";

/** A controller that keeps failing repeats its event at least this often. */
const REFUSAL_LASTS_MS = 300_000;

export interface Listener {
  nodeChanged(name: string): void;
  waitingChanged(before: WaitingPod | undefined, after: WaitingPod | undefined): void;
  /** A quota's status has changed, or a pod was not created. */
  namespaceChanged(namespace: string): void;
}

export interface Surroundings {
  isLoaded(): boolean;
  /** Whether a pod that waits for a node would be known by now. */
  seesWaitingPods(): boolean;
  node(name: string): LendingNode | undefined;
  quotasIn(namespace: string): Quota[];
  refusedIn(namespace: string): RefusedPod | undefined;
  hasWaiting(): boolean;
  waiting(): Iterable<WaitingPod>;
}

export function watchSurroundings(api: Api, service: Service, signal: AbortSignal, listener: Listener): Surroundings {
  const nodes = view(api, service, signal, {
    name: "nodes",
    path: "/api/v1/nodes",
    schema: lendingNodeSchema,
    onChange: (_, before, after) => listener.nodeChanged((after ?? before)?.name ?? ""),
  });
  const quotas = view(api, service, signal, {
    name: "resourcequotas",
    path: "/api/v1/resourcequotas",
    schema: quotaSchema,
    onChange: (namespace) => listener.namespaceChanged(namespace),
  });

  const waiting = new Map<string, WaitingPod>();
  const unscheduled = watch(api, service, signal, {
    name: "waiting-pods",
    path: "/api/v1/pods",
    query: { fieldSelector: `spec.nodeName=,${UNFINISHED}` },
    onObject(key, object) {
      const [before, after] = [waiting.get(key), object && toWaitingPod(object as V1Pod)];
      if (after) waiting.set(key, after);
      else waiting.delete(key);
      listener.waitingChanged(before, after);
    },
  });

  const refused = new Map<string, RefusedPod>();
  const isRecent = ({ at }: RefusedPod) => Date.now() < at + REFUSAL_LASTS_MS;
  watch(api, service, signal, {
    name: "failed-creates",
    path: "/api/v1/events",
    query: { fieldSelector: "reason=FailedCreate" },
    onObject(_, object) {
      for (const [namespace, each] of refused) if (!isRecent(each)) refused.delete(namespace);
      const pod = object && toRefusedPod(object as CoreV1Event);
      if (!pod || !isRecent(pod) || pod.at < (refused.get(pod.namespace)?.at ?? 0)) return;
      refused.set(pod.namespace, pod);
      listener.namespaceChanged(pod.namespace);
    },
  });

  return {
    isLoaded: () => nodes.watch.synced && quotas.watch.synced && unscheduled.synced,
    seesWaitingPods: () => unscheduled.healthy,
    node: (name) => nodes.in("").get(name),
    quotasIn: (namespace) => [...quotas.in(namespace).values()],
    refusedIn: (namespace) => [refused.get(namespace)].find((each) => each && isRecent(each)),
    hasWaiting: () => waiting.size > 0,
    waiting: () => waiting.values(),
  };
}
