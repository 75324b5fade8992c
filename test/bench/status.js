// How soon status follows the kubelet's confirmation, while 20 pods a second turn Ready.
import { setTimeout } from "node:timers/promises";
import { startCluster } from "../harness/cluster/cluster.js";
import { startUpdater, startWebhook } from "../harness/product/product.js";
import { until } from "../harness/run.js";
import { addRoomyNode, confirmResizes, follow, playMany } from "../harness/workloads/played.js";
import { stateIn, statusIn } from "../harness/workloads/workloads.js";
import { quantile, record } from "./figures.js";
import { typicalPod } from "./typical.js";

const [COUNT, GAP_MS] = [1200, 50];

const cluster = await startCluster({ node: false });
await addRoomyNode(cluster);
await startWebhook(cluster);
await startUpdater();
const pods = await playMany(cluster, COUNT, typicalPod(0, { cpu: "3x" }));

const [confirmedAt, delays] = [new Map(), new Map()];
const watches = [
  follow(cluster, "default", (pod) => {
    const { name } = pod.metadata;
    const isConfirmed = stateIn(pod).resources.requests.cpu === "200m";
    if (isConfirmed && !confirmedAt.has(name)) confirmedAt.set(name, performance.now());
    if (statusIn(pod)?.phase === "unboosted" && !delays.has(name))
      delays.set(name, performance.now() - confirmedAt.get(name));
  }),
  confirmResizes(cluster, "default"),
];
await until("the watches", () => watches.every(({ state }) => state.synced));
await Promise.all(pods.map((pod, index) => setTimeout(index * GAP_MS).then(pod.turnReady)));
await until("every status", () => delays.size === COUNT, { seconds: 300 });
for (const stop of watches) stop();
if ([...delays.values()].some(Number.isNaN)) throw new Error("a pod was called unboosted before it was confirmed");
record("Confirmation to status at 20 pods a second, p99", "ms", quantile([...delays.values()], 0.99), { most: 2000 });
