// Many boosted pods on many played nodes, and an updater's cold start on them.

import { startUpdater } from "../harness/product/product.js";
import { inParallel, range, say, until } from "../harness/run.js";
import { NO_HOLD, review } from "../harness/simulated/planning.js";
import { addNode, setStatus, statusOf } from "../harness/workloads/played.js";
import { create } from "../harness/workloads/pods.js";
import { peakRss, sharedRss } from "./figures.js";
import { typicalPod } from "./typical.js";

const LABELS = Object.fromEntries(range(30).map((index) => [`feature.node.kubernetes.io/cpu-cpuid.F${index}`, "true"]));
const REPLICAS = 20;
export const SLOWLY = { seconds: 300, every: 500 };

let nodes = 0;
/** The name of each pod, and whether it has been due. */
export const pods = [];

async function addPod(cluster, index, boost) {
  const { pod } = review(typicalPod(Math.floor(index / REPLICAS), boost), NO_HOLD);
  // As a Deployment names them, so that they are listed together.
  pod.metadata.generateName = `${pod.metadata.labels.app}-`;
  const spec = { ...pod.spec, nodeName: `node-${index % nodes}` };
  const { created, url } = await create(undefined, cluster, { ...pod, spec });
  await setStatus(cluster, created, statusOf(created));
  pods.push({ url, wasDue: false });
}

export async function growTo(cluster, nodeCount, podCount, boost = { cpu: "3x", timeout: "never" }) {
  say(`${nodeCount} nodes and ${podCount} pods`);
  await inParallel(range(nodeCount).slice(nodes), 8, (index) => addNode(cluster, `node-${index}`, { labels: LABELS }));
  nodes = nodeCount;
  await inParallel(range(podCount).slice(pods.length), 16, (index) => addPod(cluster, index, boost));
}

export async function secondsOf(work) {
  const began = performance.now();
  await work();
  return (performance.now() - began) / 1000;
}

/** They are spread over the list, so that the last is near its end. */
function chooseDue(count) {
  const left = pods.filter(({ wasDue }) => !wasDue).sort((a, b) => (a.url < b.url ? 1 : -1));
  return range(count).map((index) => Object.assign(left[Math.floor((index * left.length) / count)], { wasDue: true }));
}

/** Reports each pod as a kubelet would: Ready, at the size that its spec has. */
const reportReady = (cluster, chosen) =>
  inParallel(chosen, 8, async ({ url }) => {
    const pod = await cluster.api.send("GET", url);
    await setStatus(cluster, pod, statusOf(pod, { ready: true }));
  });

/** Starts an updater after `due` pods have turned Ready while none ran. */
export async function coldStart(cluster, due, options) {
  const chosen = chooseDue(due);
  await reportReady(cluster, chosen);
  let updater;
  const seconds = await secondsOf(async () => {
    updater = await startUpdater(undefined, { ...options, ready: false });
    // A scrape counts every pod, so the log is asked.
    await until("the resizes", () => updater.log().split('"msg":"resized"').length > due, { ...SLOWLY, every: 100 });
  });
  await until("every pod", async () => (await updater.metric("managed_pods")) === pods.length, SLOWLY);
  const [peak, shared] = [peakRss(updater), sharedRss(updater)];
  // A resize that is never confirmed counts as stuck after a minute, and some later start would have to report it.
  await reportReady(cluster, chosen);
  await until("the reports", async () => (await updater.metric("outcomes_total")) >= due, SLOWLY);
  await updater.stop();
  return { seconds, peak, shared };
}
