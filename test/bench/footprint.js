// The memory of the default install, in its containers on the real node: at rest, and with 1,000 managed pods.
import { setTimeout } from "node:timers/promises";
import { toMilli } from "../../shared/kube/quantity.ts";
import { startCluster } from "../harness/cluster/cluster.js";
import { HOME, install, releaseMetric, releasePods } from "../harness/product/product.js";
import { inParallel, range, until } from "../harness/run.js";
import { addRoomyNode, confirmResizes, play } from "../harness/workloads/played.js";
import { podsIn } from "../harness/workloads/pods.js";
import { mebibytesIn, record } from "./figures.js";
import { typicalPod } from "./typical.js";

const PODS = 1000;
const REPLICAS = 20;
const REST_MS = 60_000;
const MOST_AT_REST = { updater: 25, webhook: 30 };

const cluster = await startCluster();
await install(cluster);

const mebibytesOf = (quantity) => Number(toMilli(quantity) / 1000n) / 2 ** 20;
const requestOf = ({ spec }) => mebibytesOf(spec.containers[0].resources.requests.memory);

/** What no file backs. The rest of its RSS is Node's program, which a node loads once and can drop. */
async function privateMemory({ metadata }) {
  const read = 'fs.readFileSync("/proc/1/status", "utf8")';
  return mebibytesIn(await cluster.kubectl(["exec", "-n", HOME, metadata.name, "--", "node", "-p", read]), "RssAnon");
}

/** What the kubelet compares with the request, by pod. Its samples are up to 20 s old. */
async function workingSets() {
  const { pods } = await cluster.api.send("GET", `/api/v1/nodes/${cluster.nodeName}/proxy/stats/summary`);
  return new Map(pods.map(({ podRef, containers }) => [podRef.uid, containers[0]?.memory?.workingSetBytes / 2 ** 20]));
}

/** Of the replica that has most, which for the updater is the leader. */
async function measure(when, targets = {}) {
  await setTimeout(REST_MS);
  const sets = await workingSets();
  for (const component of ["updater", "webhook"]) {
    const pods = await releasePods(cluster, component);
    const own = await inParallel(pods, 1, privateMemory);
    const workingSet = Math.max(...pods.map(({ metadata }) => sets.get(metadata.uid)));
    record(`Private memory of the ${component}, ${when}`, "MiB", Math.max(...own), {
      baseline: Math.min(...own),
      of: "its other replica",
      most: targets[component],
    });
    record(`Working set of the ${component}, ${when}`, "MiB", workingSet, { most: requestOf(pods[0]) });
  }
}

const reserved = (await podsIn(cluster, HOME)).reduce((sum, pod) => sum + requestOf(pod), 0);
record("Memory that the default install reserves", "MiB", reserved, { most: 256 });
await measure("at rest", MOST_AT_REST);

await addRoomyNode(cluster);
const namespace = await cluster.namespace();
const stopConfirming = confirmResizes(cluster, namespace);
await inParallel(range(PODS), 8, async (index) => {
  const app = await play(undefined, cluster, typicalPod(Math.floor(index / REPLICAS), { cpu: "3x" }), namespace);
  await app.turnReady();
  await app.reaches("unboosted");
});
await until("every pod", async () => (await releaseMetric(cluster, "updater", "managed_pods")) === PODS);
await measure("1,000 managed pods");
stopConfirming();
