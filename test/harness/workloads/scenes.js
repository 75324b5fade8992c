// Small clusters within one: each has a namespace and played nodes of its own, under the real scheduler and controllers.

import { dryRun } from "../product/product.js";
import { until } from "../run.js";
import { addNode } from "./played.js";
import { create, podsIn } from "./pods.js";
import { pod, workload } from "./workloads.js";

export const HIGH = {
  apiVersion: "scheduling.k8s.io/v1",
  kind: "PriorityClass",
  metadata: { name: "high" },
  value: 100,
};

export const guaranteed = (cpu) => ({ cpu: `${cpu}/${cpu}`, memory: "64Mi/64Mi" });

export async function startScene(cluster, { nodes = ["2"], quota, ratio, name } = {}) {
  const { api } = cluster;
  const namespace = await cluster.namespace(name);
  const labels = { scene: namespace };
  const post = (plural, name, spec) =>
    api.send("POST", `/api/v1/namespaces/${namespace}/${plural}`, { body: { metadata: { name }, spec } });
  const names = [];
  const scene = {
    namespace,
    nodes: names,
    async addNode(cpu, options = {}) {
      names.push(`${namespace}-${names.length}`);
      await addNode(cluster, names.at(-1), { cpu, taints: [], ...options, labels: { ...labels, ...options.labels } });
    },
    /** A pod that can land only in this scene. */
    body: ({ spec, ...given } = {}) =>
      pod({ ...given, spec: { ...spec, nodeSelector: { ...labels, ...spec?.nodeSelector } } }),
    add: (given, where = namespace) => create(undefined, cluster, scene.body(given), where),
    deploy: (kind, name, given, extra) =>
      api.send("POST", `/apis/apps/v1/namespaces/${namespace}/${kind.toLowerCase()}s`, {
        body: workload(kind, namespace, name, scene.body(given), extra),
      }),
    pods: (app) => podsIn(cluster, namespace, app && `app=${app}`),
    /** Waits until so many pods run, and no other is there. */
    runs: (count, app, options) =>
      until(
        `${count} pods to run in ${namespace}`,
        async () => {
          const pods = await scene.pods(app);
          return pods.length === count && pods.every(({ status }) => status.phase === "Running") && pods;
        },
        options,
      ),
    async end() {
      for (const path of [
        "/apis/apps/v1/NS/deployments",
        "/apis/apps/v1/NS/daemonsets",
        "/apis/apps/v1/NS/statefulsets",
        "/apis/apps/v1/NS/replicasets",
        "/api/v1/NS/pods",
      ])
        await api.send("DELETE", path.replace("NS", `namespaces/${namespace}`));
      for (const name of names) await api.send("DELETE", `/api/v1/nodes/${name}`);
    },
  };
  for (const cpu of nodes) await scene.addNode(cpu);
  if (ratio)
    await post("limitranges", "ratio", { limits: [{ type: "Container", maxLimitRequestRatio: { cpu: ratio } }] });
  if (quota) {
    await post("resourcequotas", "quota", { hard: quota });
    const hasStatus = async () =>
      (await api.send("GET", `/api/v1/namespaces/${namespace}/resourcequotas/quota`)).status.used;
    await until("the quota's status", hasStatus);
    await until("the quota to admit pods", () => dryRun(cluster, namespace, pod({ cpu: "1m/1m" })));
  }
  return scene;
}
