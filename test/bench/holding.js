// The updater's memory, and its calls to the metrics API, while 5,000 pods hold their boost beside 5,000 HPAs.
import { startCluster } from "../harness/cluster/cluster.js";
import { serveMetricsApi } from "../harness/neighbours/metrics-api.js";
import { startUpdater } from "../harness/product/product.js";
import { inParallel, range, until } from "../harness/run.js";
import { setStatus, statusOf } from "../harness/workloads/played.js";
import { hpaFor } from "../harness/workloads/service-load.js";
import { peakRss, record, sharedRss } from "./figures.js";
import { growTo, pods, secondsOf } from "./fleet.js";
import { typicalPod } from "./typical.js";

const PODS = 5000;
const HPAS = 5000;
const POLLS = 4;
const SLOWLY = { seconds: 600, every: 5000 };

const cluster = await startCluster({ node: false, apiServerFlags: { "enable-aggregator-routing": false } });
await cluster.stopControllers();

/** The metadata of each pod that has turned Ready. Its use never fits. */
const ready = [];
let calls = 0;
const stopServing = await serveMetricsApi(cluster, () => {
  calls++;
  const containers = [{ name: "app", usage: { cpu: "1873456789n", memory: "412345Ki" } }];
  return ready.map((metadata) => ({ metadata, timestamp: new Date().toISOString(), window: "15s", containers }));
});
calls = 0;

await inParallel(range(HPAS), 16, (index) => {
  const body = hpaFor("default", { name: typicalPod(index).metadata.labels.app });
  return cluster.api.send("POST", "/apis/autoscaling/v2/namespaces/default/horizontalpodautoscalers", { body });
});

const updater = await startUpdater();
await growTo(cluster, 250, PODS, { cpu: "3x", hold: "auto" });
await until("every pod", async () => (await updater.metric("managed_pods")) === PODS, SLOWLY);
record("Calls to the metrics API while 5,000 pods start and none holds", "calls", calls, { most: 0 });
const peakBefore = peakRss(updater);

await inParallel(pods, 16, async ({ url }) => {
  const pod = await cluster.api.send("GET", url);
  await setStatus(cluster, pod, statusOf(pod, { ready: true }));
  const { name, namespace, labels, creationTimestamp } = pod.metadata;
  ready.push({ name, namespace, labels, creationTimestamp });
});
await until("every pod to hold", async () => (await updater.metric("warming_pods")) === PODS, SLOWLY);
const before = calls;
const seconds = await secondsOf(() => until("further polls", () => calls >= before + POLLS, { seconds: 600 }));
await until("the writes of status", async () => (await updater.metric("queued_writes")) === 0, SLOWLY);
if ((await updater.metric("warming_pods")) !== PODS) throw new Error("some boosts have ended");
if (await updater.metric("usage_requests_total", "failed"))
  throw new Error("some calls to the metrics API have failed");

record("Calls to the metrics API, 5,000 pods holding", "a second", POLLS / seconds, { most: 3 });
record("Updater peak RSS, 5,000 pods holding, 5,000 HPAs", "MiB", peakRss(updater), {
  baseline: peakBefore,
  of: "none holding",
});
// The sizing table's request for up to 10,000 pods. A container's working set leaves out Node's program.
record("Of that, private", "MiB", peakRss(updater) - sharedRss(updater), { most: 128 });
stopServing();
