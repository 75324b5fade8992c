// The updater beside that of the last release, in alternating rounds on one cluster. It may be a quarter worse at most.
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { startCluster } from "../harness/cluster/cluster.js";
import { NODE_AS_IN_IMAGE } from "../harness/cluster/images.js";
import { lastRelease } from "../harness/product/last-release.js";
import { startUpdater, startWebhook, unregister } from "../harness/product/product.js";
import { inParallel, say, until } from "../harness/run.js";
import { addRoomyNode, confirmResizes, playMany } from "../harness/workloads/played.js";
import { median, privateRss, record } from "./figures.js";
import { coldStart, growTo } from "./fleet.js";
import { typicalPod } from "./typical.js";
import { delayAt, inTurns, lastResize, round, startOurs } from "./unboost-rounds.js";

/** Fewer rounds are too noisy. A p99 needs the most, since it is a few stalls of the API server. */
const ROUNDS = { steady: 6, burst: 3, coldStart: 4 };
const REST_MS = 30_000;

const checkout = await lastRelease();
if (!checkout) throw new Error("this clone lacks the last release");
const RELEASES = { last: { program: [...NODE_AS_IN_IMAGE, join(checkout, "dist/startup-boost.js")] }, ours: {} };

const cluster = await startCluster({ node: false });
await addRoomyNode(cluster);
const webhook = await startWebhook(cluster);

const compare = (what, unit, { ours, last }, figure = median) =>
  record(what, unit, figure(ours), { baseline: figure(last), of: "the last release", times: 1.25 });

/** Private memory at rest, and at rest again after it has unboosted 1,000 pods. */
async function footprint(options) {
  const updater = await startUpdater(undefined, options);
  await setTimeout(REST_MS);
  const atRest = privateRss(updater);
  const namespace = await cluster.namespace();
  const stopConfirming = confirmResizes(cluster, namespace);
  const pods = await playMany(cluster, 1000, typicalPod(0, { cpu: "3x" }), namespace);
  await inParallel(pods, 8, (each) => each.turnReady());
  await until("every report", async () => (await updater.metric("outcomes_total")) === pods.length, { every: 1000 });
  await setTimeout(REST_MS);
  const loaded = privateRss(updater);
  await updater.stop();
  stopConfirming();
  const everything = { query: { gracePeriodSeconds: 0 }, silenceMs: 60_000 };
  await cluster.api.send("DELETE", `/api/v1/namespaces/${namespace}/pods`, everything);
  return { atRest, loaded };
}

const field = (name) => (rounds) => median(rounds.map((each) => each[name]));
const unboosting = (count, gapMs) => (options) =>
  round(cluster, (namespace) => startOurs(namespace, [], options), count, gapMs);

say("Memory");
const memory = await inTurns(1, RELEASES, footprint);
compare("Private memory of the updater, at rest", "MiB", memory, field("atRest"));
compare("Private memory of the updater, 1,000 managed pods", "MiB", memory, field("loaded"));

say("10 pods a second");
const steady = await inTurns(ROUNDS.steady, RELEASES, unboosting(400, 100));
for (const percent of [50, 99])
  compare(`Ready to resize stored, p${percent}`, "ms", steady, (rounds) => delayAt(percent, rounds));

say("500 pods within a second");
const bursts = await inTurns(ROUNDS.burst, RELEASES, unboosting(500, 2));
compare("500 Ready at once, to the last resize", "s", bursts, lastResize);

await Promise.all([unregister(cluster, "startup-boost"), webhook.stop(), cluster.stopControllers()]);
await growTo(cluster, 5000, 10_000);
const starts = await inTurns(ROUNDS.coldStart, RELEASES, (options) => coldStart(cluster, 500, options));
compare("Cold start on 10,000, to the last due resize", "s", starts, field("seconds"));
compare("Updater peak RSS, cold start on 10,000", "MiB", starts, field("peak"));
