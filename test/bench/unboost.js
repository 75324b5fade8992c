// How soon resizes are stored, what a cycle costs in writes, and the updater's memory at rest.
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { startCluster } from "../harness/cluster.js";
import { daemon } from "../harness/daemon.js";
import { addRoomyNode, confirmResizes, follow, playMany } from "../harness/played.js";
import { startUpdater, startWebhook } from "../harness/product.js";
import { range, say, until } from "../harness/run.js";
import { isReady } from "../harness/workloads.js";
import { median, quantile, record, rss } from "./figures.js";
import { typicalPod } from "./typical.js";

const cluster = await startCluster({ node: false });
await addRoomyNode(cluster);
await startWebhook(cluster);

async function startBare(namespace, args = []) {
  const loop = daemon("bare", process.execPath, [join(import.meta.dirname, "bare-loop.js"), namespace, ...args]);
  await until("the loop", () => loop.log().includes("watching"));
  return loop;
}

async function startReporting(namespace) {
  const loop = await startBare(namespace, ["--report"]);
  return Object.assign(loop, { hasReported: (count) => loop.log().match(/^reported$/gm)?.length === count });
}

async function startOurs(_, args = []) {
  const updater = await startUpdater(args);
  await until("the lease", () => updater.metric("leader"));
  const hasReported = async (count) =>
    (await updater.metric("outcomes_total")) === count && !(await updater.metric("queued_writes"));
  return Object.assign(updater, { hasReported });
}

/** Turns `count` pods Ready, `gapMs` apart. One watch sees when each did, and when its resize was stored. */
async function round(start, count, gapMs, args) {
  const namespace = await cluster.namespace();
  const pods = await playMany(cluster, count, typicalPod(0, { cpu: "3x" }), namespace);
  const resizer = await start(namespace, args);
  const [readyAt, delays] = [new Map(), new Map()];
  let lastAt;
  const watches = [
    follow(cluster, namespace, (pod) => {
      const { name, generation } = pod.metadata;
      if (isReady(pod) && !readyAt.has(name)) readyAt.set(name, performance.now());
      if (generation === 1 || delays.has(name)) return;
      lastAt = performance.now();
      delays.set(name, lastAt - readyAt.get(name));
    }),
    confirmResizes(cluster, namespace),
  ];
  await until("the watches", () => watches.every(({ state }) => state.synced));
  const began = performance.now();
  await Promise.all(
    pods.map((pod, index) => setTimeout(index * gapMs).then(() => until("the status write", pod.turnReady))),
  );
  await until("every resize", () => delays.size === count, { seconds: 180 });
  if (resizer.hasReported) await until("every report", () => resizer.hasReported(count), { seconds: 180, every: 500 });
  if ([...delays.values()].some(Number.isNaN)) throw new Error("a pod was resized before it was Ready");
  await resizer.stop();
  for (const stop of watches) stop();
  await cluster.api.send("DELETE", `/api/v1/namespaces/${namespace}/pods`, {
    query: { gracePeriodSeconds: 0 },
    silenceMs: 60_000,
  });
  return { namespace, delays: [...delays.values()], seconds: (lastAt - began) / 1000 };
}

async function alternate(times, resizers, ...shape) {
  const rounds = Object.fromEntries(Object.keys(resizers).map((name) => [name, []]));
  for (const _ of range(times))
    for (const [name, start] of Object.entries(resizers)) rounds[name].push(await round(start, ...shape));
  return rounds;
}

const of = "bare loop";
say("10 pods a second");
// The tail is a few stalls of the API server, so a p99 takes many pods to settle.
const steady = await alternate(
  Number(process.env.RUNS ?? 6),
  { bare: startBare, reporting: startReporting, ours: startOurs },
  400,
  100,
);
const delaysOf = (rounds) => rounds.flatMap(({ delays }) => delays);
for (const percent of [50, 99]) {
  const what = `Ready to resize stored, p${percent}`;
  const figure = (rounds) => quantile(delaysOf(rounds), percent / 100);
  record(what, "ms", figure(steady.ours), { baseline: figure(steady.bare), of, times: 1.25 });
  record(what, "ms", figure(steady.ours), { baseline: figure(steady.reporting), of: "loop that reports" });
}

say("500 pods within a second");
const burst = await alternate(3, { bare: startBare, ours: startOurs }, 500, 2);
const lastResize = (rounds) => median(rounds.map(({ seconds }) => seconds));
record("500 Ready at once, to the last resize", "s", lastResize(burst.ours), {
  baseline: lastResize(burst.bare),
  of,
  times: 1.2,
});

const writesEach = ({ namespace, delays }) =>
  cluster.writes().filter((write) => write.namespace === namespace).length / delays.length;
record("Writes per cycle", "writes", Math.max(...[...steady.ours, ...burst.ours].map(writesEach)), { most: 3 });
record("Writes per cycle, --no-events", "writes", writesEach(await round(startOurs, 50, 20, ["--no-events"])), {
  most: 2,
});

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
