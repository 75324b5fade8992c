// Six CPU-bound starters that arrive at once on the real node: how long they take, and what a neighbour keeps.
import { startCluster } from "../harness/cluster/cluster.js";
import { startUpdater, startWebhook } from "../harness/product/product.js";
import { range, say, until } from "../harness/run.js";
import { follow } from "../harness/workloads/played.js";
import { create } from "../harness/workloads/pods.js";
import { isReady, pod, slowStarter } from "../harness/workloads/workloads.js";
import { record } from "./figures.js";
import { coresBetween, coresOfAll, cpuHistory } from "./spinners.js";

const STARTERS = 6;
/** The CPU seconds of one start, which is about what the Spring Boot service needs. */
const WORK = 10;
const BOOSTS = { "no boost": undefined, "4x": { cpu: "4x" }, auto: { cpu: "auto" } };
const MEMORY = { Burstable: "32Mi/64Mi", Guaranteed: "64Mi/64Mi" };
/** The neighbour has no limit, so it takes whatever it can get. */
const NEIGHBOUR = { millicores: 500, windowSeconds: 5 };

/** As on any real node, the daemons have CPU that pods cannot request. Here they include the control plane. */
const RESERVED = 200;

const cluster = await startCluster();
await cluster.restartKubelet({ kubeReserved: { cpu: `${RESERVED}m` } });
await until("the reservation", async () => {
  const { status } = await cluster.api.send("GET", `/api/v1/nodes/${cluster.nodeName}`);
  return status.allocatable.cpu !== status.capacity.cpu;
});
await Promise.all([startUpdater(), startWebhook(cluster)]);

/** When each pod turned Ready. A watch is exact, and takes less of the node's CPU than polling would. */
const readyAt = new Map();
const stopFollowing = follow(cluster, "default", (seen) => {
  if (isReady(seen) && !readyAt.has(seen.metadata.name)) readyAt.set(seen.metadata.name, Date.now());
});

async function start(qos, boost, began) {
  const body = pod({ boost, cpu: "200m/200m", memory: MEMORY[qos], ...slowStarter(WORK) });
  const app = await create(undefined, cluster, body);
  const at = await until(`${app.name} to be Ready`, () => readyAt.get(app.name), { seconds: 300, every: 1000 });
  return { app, readyAfter: (at - began) / 1000 };
}

/** The millicores that the neighbour had over a rollout, and in its worst window. */
function shareOf(history, seconds) {
  const { windowSeconds } = NEIGHBOUR;
  const starts = range(Math.floor(seconds - windowSeconds) + 1);
  const windows = starts.map((from) => 1000 * coresBetween(history, from, from + windowSeconds));
  const least = Math.min(...windows);
  return { mean: 1000 * coresBetween(history, 0, seconds), least, after: windows.indexOf(least) };
}

/** All times are in seconds since the pods were created. */
async function rollOut(qos, boost, neighbour) {
  const free = (await cluster.freeCpu()) - RESERVED;
  const began = Date.now();
  const starters = await Promise.all(range(STARTERS).map(() => start(qos, boost, began)));
  const readyAfter = starters.map((each) => each.readyAfter).sort((a, b) => a - b);
  const seconds = readyAfter.at(-1);
  const histories = await Promise.all(starters.map(({ app }) => cpuHistory(cluster, app, began)));
  const neighbourHistory = neighbour && (await cpuHistory(cluster, neighbour, began));
  if (boost) await Promise.all(starters.map(({ app }) => app.reaches("unboosted")));
  await Promise.all(starters.map(({ app }) => app.remove()));
  await untilStopped();
  const limit = (STARTERS * WORK * 1000) / free;
  return { seconds, limit, readyAfter, histories, share: neighbour && shareOf(neighbourHistory, seconds) };
}

/** A deleted pod counts for the kubelet until it has stopped. */
async function untilStopped() {
  const count = async (path) => (await cluster.api.send("GET", path)).items?.length ?? 0;
  const onNode = `/api/v1/nodes/${cluster.nodeName}/proxy/runningpods/`;
  await until("the pods to stop", async () => (await count(onNode)) <= (await count("/api/v1/pods")));
}

/** What a miss is made of: the seconds in which no starter was at work, and the cores that they had while all were. */
function recordCauses({ seconds, histories }) {
  const [begins, ends] = [histories.map((each) => each[0].at), histories.map((each) => each.at(-1).at)];
  const [from, to] = [Math.max(...begins), Math.min(...ends)];
  record("Of that, before the work and until the probe", "s", Math.min(...begins) + seconds - Math.max(...ends));
  record("Their CPU while all were at work", "cores", coresOfAll(histories, from, to));
}

async function compare(where, qos, neighbour) {
  const runs = {};
  for (const [name, boost] of Object.entries(BOOSTS)) {
    runs[name] = await rollOut(qos, boost, neighbour);
    say(`${where}, ${qos}, ${name}: Ready after ${runs[name].readyAfter}`);
  }
  for (const [name, { seconds, limit, share }] of Object.entries(runs)) {
    const what = `Rollout, ${where}, ${qos}, ${name}`;
    record(what, "s", seconds, { baseline: limit, of: "physical limit", times: name === "auto" ? 1.15 : undefined });
    if (name === "auto") record(what, "s", seconds, { baseline: runs["no boost"].seconds, of: "no boost", times: 1 });
    if (name === "auto") recordCauses(runs.auto);
    if (!share) continue;
    record("The neighbour's CPU meanwhile", "m", share.mean, { least: NEIGHBOUR.millicores });
    record(`Its worst window, from second ${share.after}`, "m", share.least, { least: NEIGHBOUR.millicores });
  }
}

for (const qos of Object.keys(MEMORY)) await compare("idle node", qos);

const spinsForEver = { ...slowStarter(1e6), readinessProbe: undefined };
const neighbour = await create(undefined, cluster, pod({ cpu: `${NEIGHBOUR.millicores}m`, ...spinsForEver }));
await neighbour.running();
for (const qos of Object.keys(MEMORY)) await compare("busy neighbour", qos, neighbour);
stopFollowing();
