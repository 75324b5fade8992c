// Time and memory with ten times the pods and the nodes, and a cold start on 50,000 pods.
import { streamedList } from "../../shared/runtime/watch-events.ts";
import { startCluster } from "../harness/cluster/cluster.js";
import { startUpdater, startWebhook } from "../harness/product/product.js";
import { range, until } from "../harness/run.js";
import { median, peakRss, record } from "./figures.js";
import { coldStart, growTo, pods, SLOWLY, secondsOf } from "./fleet.js";

const cluster = await startCluster({ node: false });
// The controllers would spend minutes on so many objects, and no figure here needs them.
await cluster.stopControllers();

const DUE = 500;

async function bareList() {
  const query = { labelSelector: "startup-boost/managed=true" };
  let count = 0;
  for await (const { items } of streamedList(cluster.api, "/api/v1/pods", { query })) count += items.length;
  if (count !== pods.length) throw new Error(`the list had ${count} pods`);
}

async function measureAt(nodeCount, podCount) {
  const warm = await startUpdater();
  await growTo(cluster, nodeCount, podCount);
  await until("the updater", async () => (await warm.metric("managed_pods")) === podCount, SLOWLY);
  const warmPeak = peakRss(warm);
  await warm.stop();
  const cold = await coldStart(cluster, podCount / 20);
  let webhook;
  const webhookSeconds = await secondsOf(async () => {
    webhook = await startWebhook(cluster, [], { registered: false });
  });
  const webhookPeak = peakRss(webhook);
  await webhook.stop();
  return { warmPeak, coldPeak: cold.peak, coldSeconds: cold.seconds, webhookPeak, webhookSeconds };
}

const [small, large] = [await measureAt(500, 1000), await measureAt(5000, 10_000)];
for (const [figure, what, unit, of, target] of [
  ["warmPeak", "Updater peak RSS, growing to 10,000 pods", "MiB", "1,000 pods", { most: 160 }],
  ["coldPeak", "Updater peak RSS, cold start on 10,000", "MiB", "1,000 pods", { most: 160 }],
  ["coldSeconds", "Cold start on 10,000, to the last due resize", "s", "1,000 pods", { times: 10 }],
  ["webhookPeak", "Webhook peak RSS, 5,000 nodes", "MiB", "500 nodes", { times: 10 }],
  ["webhookSeconds", "Webhook ready, 5,000 nodes", "s", "500 nodes", { times: 10 }],
]) {
  record(what, unit, large[figure], { baseline: small[figure], of, ...target });
}

await growTo(cluster, 5000, 50_000);
const rounds = [];
for (const _ of range(3)) rounds.push({ bare: await secondsOf(bareList), ...(await coldStart(cluster, DUE)) });
record("Cold start on 50,000, to the last due resize", "s", median(rounds.map(({ seconds }) => seconds)), {
  baseline: median(rounds.map(({ bare }) => bare)),
  of: "bare streamed list",
  most: 30,
});
record("Updater peak RSS, cold start on 50,000", "MiB", Math.max(...rounds.map(({ peak }) => peak)), { most: 300 });
record("Of that, Node's program", "MiB", median(rounds.map(({ shared }) => shared)));
