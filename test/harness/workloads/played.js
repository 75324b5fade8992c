// Plays the kubelet's part on the real API server, for more pods, and odder status, than a real node gives.
import { watch } from "../../../shared/runtime/watch.ts";
import { inParallel, range } from "../run.js";
import { create } from "./pods.js";

const TAINT = { key: "played", effect: "NoSchedule" };

const HOSTNAME = "kubernetes.io/hostname";

/** A Node object with no kubelet behind it. By default no pod tolerates it. */
export const addNode = (
  cluster,
  name,
  { cpu = "64", memory = "256Gi", labels, taints = [TAINT], kubeletVersion = "v1.37.2", more } = {},
) =>
  cluster.api.send("POST", "/api/v1/nodes", {
    body: {
      metadata: { name, labels: { [HOSTNAME]: name, ...labels } },
      spec: { taints },
      status: { allocatable: { cpu, memory, pods: "20000", ...more }, nodeInfo: { kubeletVersion } },
    },
  });

/** The node that `play` uses, with room for every boost of a suite or a benchmark at once. */
export const addRoomyNode = (cluster) => addNode(cluster, "played", { cpu: "100000", memory: "100Ti" });

const now = () => new Date().toISOString();

export function statusOf(pod, { ready = false, restartCount = 0, conditions = [], ...rest } = {}) {
  const status = ready ? "True" : "False";
  const report = ({ name, image, resources, startupProbe }) => ({
    name,
    image,
    imageID: "",
    ready,
    started: ready || !startupProbe,
    restartCount,
    state: { running: { startedAt: pod.status.containerStatuses?.[0].state.running?.startedAt ?? now() } },
    resources,
    allocatedResources: resources.requests,
    ...rest,
  });
  return {
    phase: "Running",
    conditions: [
      ...(pod.status.conditions?.filter(({ type }) => type === "PodScheduled") ?? []),
      ...["Ready", "ContainersReady"].map((type) => ({ type, status, lastTransitionTime: now() })),
      ...conditions,
    ],
    containerStatuses: pod.spec.containers.map(report),
  };
}

/** The status of a pod that began to run an hour ago, and was ready so many seconds later. */
export function startedIn(pod, seconds) {
  const ranAt = Date.now() - 3_600_000;
  const [startedAt, lastTransitionTime] = [ranAt, ranAt + 1000 * seconds].map((at) => new Date(at).toISOString());
  const status = statusOf(pod, { ready: true, state: { running: { startedAt } } });
  return { ...status, conditions: status.conditions.map((each) => ({ ...each, lastTransitionTime })) };
}

export const setStatus = (cluster, { metadata }, status) =>
  cluster.api.send("PATCH", `/api/v1/namespaces/${metadata.namespace}/pods/${metadata.name}/status`, {
    body: { status },
  });

/** The same pod, which the scheduler can put only on this played node. */
export const onNode = (name, body) => ({
  ...body,
  spec: { ...body.spec, nodeSelector: { [HOSTNAME]: name }, tolerations: [{ key: TAINT.key, operator: "Exists" }] },
});

/** Creates a pod that runs, not yet ready, on the node `played`. */
export async function play(t, cluster, body, namespace) {
  const pod = await create(t, cluster, onNode("played", body), namespace);
  await pod.until("a node", ({ spec }) => spec.nodeName, { every: 20 });
  const running = await setStatus(cluster, pod.created, statusOf(pod.created));
  return Object.assign(pod, {
    report: async (options) => setStatus(cluster, running, statusOf(await pod.get(), options)),
    /** One write, as a kubelet would make it. */
    turnReady: () => setStatus(cluster, running, statusOf(running, { ready: true })),
  });
}

export const playMany = (cluster, count, body, namespace) =>
  inParallel(range(count), 8, () => play(undefined, cluster, body, namespace));

const quiet = { child: () => quiet, debug() {}, warn() {}, info() {}, error: console.error };

/** Calls `onPod` with each state of each pod in a namespace, or in all, until the returned function is called. */
export function follow(cluster, namespace, onPod) {
  const stop = new AbortController();
  const observer = { log: quiet, watches: new Map(), watchFailed() {} };
  const onObject = (_, pod) => pod && onPod(pod);
  const state = watch(cluster.api, observer, stop.signal, {
    name: "pods",
    path: namespace ? `/api/v1/namespaces/${namespace}/pods` : "/api/v1/pods",
    onObject,
  });
  return Object.assign(() => stop.abort(), { state });
}

/** Reports each resize in a namespace as done. */
export const confirmResizes = (cluster, namespace) =>
  follow(cluster, namespace, async (pod) => {
    const statuses = pod.status.containerStatuses;
    const body = (statuses ?? []).flatMap((status, index) => {
      const { resources } = pod.spec.containers[index];
      const path = `/status/containerStatuses/${index}`;
      if (!status.resources || JSON.stringify(status.resources) === JSON.stringify(resources)) return [];
      return [
        { op: "add", path: `${path}/resources`, value: resources },
        { op: "add", path: `${path}/allocatedResources`, value: resources.requests },
      ];
    });
    const url = `/api/v1/namespaces/${pod.metadata.namespace}/pods/${pod.metadata.name}/status`;
    const send = (tries) =>
      cluster.api
        .send("PATCH", url, {
          body: [{ op: "test", path: "/metadata/generation", value: pod.metadata.generation }, ...body],
        })
        .catch((error) => tries > 0 && error.code !== 404 && error.code !== 422 && setTimeout(send, 500, tries - 1));
    if (body.length > 0) await send(120);
  });

/** A resize may have been reported since the pod was read, and no kubelet goes back to the size before it. */
export function turnReadyAtAnySize(cluster, pod) {
  const body = [
    { op: "add", path: "/status/startTime", value: pod.metadata.creationTimestamp },
    { op: "add", path: "/status/conditions", value: statusOf(pod, { ready: true }).conditions },
    ...pod.spec.containers.flatMap((_, index) =>
      ["ready", "started"].map((key) => ({
        op: "add",
        path: `/status/containerStatuses/${index}/${key}`,
        value: true,
      })),
    ),
  ];
  const { namespace, name } = pod.metadata;
  return cluster.api.send("PATCH", `/api/v1/namespaces/${namespace}/pods/${name}/status`, { body });
}

/** Runs each pod that is bound, and applies its resizes. One with the label `ready` turns Ready once it runs. */
export function playKubelets(cluster) {
  const started = new Set();
  const stops = [
    confirmResizes(cluster),
    follow(cluster, undefined, async (pod) => {
      if (!pod.spec.nodeName || started.has(pod.metadata.uid)) return;
      started.add(pod.metadata.uid);
      try {
        // A container has no resources in its status until it is created. That change is what has a quota counted again.
        const creating = {
          state: { waiting: { reason: "ContainerCreating" } },
          resources: undefined,
          allocatedResources: undefined,
        };
        const admitted = await setStatus(cluster, pod, { ...statusOf(pod, creating), phase: "Pending" });
        const running = await setStatus(cluster, admitted, statusOf(admitted));
        if (pod.metadata.labels?.ready) await turnReadyAtAnySize(cluster, running);
      } catch (error) {
        if (error.code !== 404) throw error;
      }
    }),
  ];
  return () => stops.map((stop) => stop());
}
