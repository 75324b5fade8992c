// Pods that ask for nothing, under the chart's match condition.
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { load } from "js-yaml";
import { startCluster } from "../harness/cluster/cluster.js";
import { save } from "../harness/cluster/control-plane.js";
import { NODE_AS_IN_IMAGE } from "../harness/cluster/images.js";
import { lastRelease } from "../harness/product/last-release.js";
import { helm, sampleOf, startUpdater, startWebhook } from "../harness/product/product.js";
import { inParallel, range, until } from "../harness/run.js";
import { addNode } from "../harness/workloads/played.js";
import { create } from "../harness/workloads/pods.js";
import { cpuSeconds, privateRss, record, rss } from "./figures.js";
import { typicalPod } from "./typical.js";

const cluster = await startCluster({ node: false });
const [{ matchConditions }] = load(
  (await helm(["template", "--show-only", "templates/configuration.yaml"])).stdout,
).webhooks;
const checkout = await lastRelease();
if (!checkout) throw new Error("this clone lacks the last release");

/** Both run at once. Ours has a rule to try on each pod, and the last release's does not look at these pods at all. */
const rules = save("rules.yaml", { rules: [{ match: { images: "*/other" }, boost: { cpu: "auto" } }] });
const startUpdaters = async () => ({
  ours: await startUpdater(["--no-leader-elect", "--rules", rules]),
  last: await startUpdater(undefined, { program: [...NODE_AS_IN_IMAGE, join(checkout, "dist/startup-boost.js")] }),
});

async function compare(when, { ours, last }) {
  await setTimeout(30_000);
  const baseline = privateRss(last);
  record(`Private memory of the updater, ${when}`, "MiB", privateRss(ours), {
    baseline,
    of: "the last release",
    most: baseline + 5,
  });
}

/** The benchmark itself only creates pods. */
async function callsForPods() {
  const metrics = await cluster.kubectl(["get", "--raw", "/metrics"]);
  const ofPods = metrics.split("\n").filter((line) => /resource="pods".*verb="(GET|LIST|PATCH)"/.test(line));
  return sampleOf(ofPods.join("\n"), "apiserver_request_total");
}

const webhook = await startWebhook(cluster, [], { match: { matchConditions } });
const updaters = await startUpdaters();
for (const index of range(100)) await addNode(cluster, `node-${index}`);
await compare("no pods", updaters);

const reviews = () => webhook.metric("admissions_total");
const before = {
  reviews: await reviews(),
  calls: await callsForPods(),
  rss: rss(webhook),
  cpu: cpuSeconds(updaters.ours),
};
await inParallel(range(10_000), 8, (index) => {
  const body = typicalPod(index % 500);
  return create(undefined, cluster, { ...body, spec: { ...body.spec, nodeName: `node-${index % 100}` } });
});
record("Updater CPU while 10,000 other pods are created", "s", cpuSeconds(updaters.ours) - before.cpu);
await compare("10,000 other pods", updaters);
// RSS moves by a few percent with the garbage collector, in an empty cluster too.
record("Webhook RSS with 10,000 other pods", "MiB", rss(webhook), {
  baseline: before.rss,
  of: "empty cluster",
  times: 1.05,
});
record("Webhook calls for those pods", "calls", (await reviews()) - before.reviews, { most: 0 });
record("Updater calls for those pods", "calls", (await callsForPods()) - before.calls, { most: 0 });

await Promise.all(Object.values(updaters).map((each) => each.stop()));
const began = Date.now();
const restarted = await startUpdaters();
await until("the list", () => restarted.ours.metric("watch_healthy", 'watch="unmanaged-pods"'));
record("A new leader's look at those pods", "s", (Date.now() - began) / 1000, { most: 15 });
await compare("started beside 10,000 other pods", restarted);
