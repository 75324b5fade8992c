// Pods that ask for nothing, under the chart's match condition.
import { setTimeout } from "node:timers/promises";
import { load } from "js-yaml";
import { startCluster } from "../harness/cluster.js";
import { addNode } from "../harness/played.js";
import { create } from "../harness/pods.js";
import { helm, startUpdater, startWebhook } from "../harness/product.js";
import { inParallel, range } from "../harness/run.js";
import { record, rss } from "./figures.js";
import { typicalPod } from "./typical.js";

const cluster = await startCluster({ node: false });
const [{ matchConditions }] = load(
  (await helm(["template", "--show-only", "templates/configuration.yaml"])).stdout,
).webhooks;
const servers = {
  Webhook: await startWebhook(cluster, [], { match: { matchConditions } }),
  Updater: await startUpdater([]),
};
const calls = () => servers.Webhook.metric("admissions_total");

for (const index of range(100)) await addNode(cluster, `node-${index}`);
const callsBefore = await calls();
await setTimeout(30_000);
const before = Object.values(servers).map(rss);
await inParallel(range(10_000), 8, (index) => {
  const body = typicalPod(index % 500);
  return create(undefined, cluster, { ...body, spec: { ...body.spec, nodeName: `node-${index % 100}` } });
});
for (const [index, [name, server]] of Object.entries(servers).entries()) {
  // RSS moves by a few percent with the garbage collector, in an empty cluster too.
  record(`${name} RSS with 10,000 other pods`, "MiB", rss(server), {
    baseline: before[index],
    of: "empty cluster",
    times: 1.05,
  });
}
record("Webhook calls for those pods", "calls", (await calls()) - callsBefore, { most: 0 });
