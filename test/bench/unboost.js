// How soon resizes are stored, what a cycle costs in writes, and the updater's memory at rest.
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { startCluster } from "../harness/cluster/cluster.js";
import { daemon } from "../harness/cluster/daemon.js";
import { asPod, startWebhook } from "../harness/product/product.js";
import { say, until } from "../harness/run.js";
import { addRoomyNode, playMany } from "../harness/workloads/played.js";
import { record, rss } from "./figures.js";
import { typicalPod } from "./typical.js";
import { delayAt, inTurns, lastResize, round, startOurs } from "./unboost-rounds.js";

const RUNS = Number(process.env.RUNS ?? 3);

const cluster = await startCluster({ node: false });
await addRoomyNode(cluster);
await startWebhook(cluster);

async function startBare(namespace, args = []) {
  const loop = daemon("bare", process.execPath, [join(import.meta.dirname, "bare-loop.js"), namespace, ...args], {
    env: asPod(),
  });
  await until("the loop", () => loop.log().includes("watching"));
  return loop;
}

async function startReporting(namespace) {
  const loop = await startBare(namespace, ["--report"]);
  return Object.assign(loop, { hasReported: (count) => loop.log().match(/^reported$/gm)?.length === count });
}

const of = "bare loop";
say("10 pods a second");
const resizers = { bare: startBare, reporting: startReporting, ours: startOurs };
const steady = await inTurns(RUNS, resizers, (start) => round(cluster, start, 400, 100));
for (const percent of [50, 99]) {
  const what = `Ready to resize stored, p${percent}`;
  const figure = (rounds) => delayAt(percent, rounds);
  record(what, "ms", figure(steady.ours), { baseline: figure(steady.bare), of, times: 1.25 });
  record(what, "ms", figure(steady.ours), { baseline: figure(steady.reporting), of: "loop that reports" });
}

say("500 pods within a second");
const burst = await inTurns(3, { bare: startBare, ours: startOurs }, (start) => round(cluster, start, 500, 2));
record("500 Ready at once, to the last resize", "s", lastResize(burst.ours), {
  baseline: lastResize(burst.bare),
  of,
  times: 1.2,
});

const writesEach = ({ namespace, delays }) =>
  cluster.writes().filter((write) => write.namespace === namespace).length / delays.length;
record("Writes per cycle", "writes", Math.max(...[...steady.ours, ...burst.ours].map(writesEach)), { most: 3 });
record(
  "Writes per cycle, --no-events",
  "writes",
  writesEach(await round(cluster, startOurs, 50, 20, ["--no-events"])),
  {
    most: 2,
  },
);

say("At rest");
await playMany(cluster, 20, typicalPod(0, { cpu: "3x" }), await cluster.namespace());
const idleNode = daemon("idle", process.execPath, ["-e", "setInterval(() => {}, 1000)"]);
const [updater, since] = [await startOurs(), Date.now()];
await setTimeout(30_000);
record(
  "Writes in 30 idle seconds, the Lease aside",
  "writes",
  cluster.writes().filter(({ at, resource }) => at > since && resource !== "leases").length,
  { most: 0 },
);
record("Updater RSS, idle", "MiB", rss(updater), { baseline: rss(idleNode), of: "idle Node", most: 100 });
