// What the real HPA makes of a rollout of a JVM service, whose warm replicas it is content with.
import { setTimeout } from "node:timers/promises";
import { toMilli } from "../../shared/kube/quantity.ts";
import { METRICS_API } from "../../shared/runtime/api.ts";
import { range, say, until } from "../harness/run.js";
import { cpuTarget, hpaFor } from "../harness/workloads/service-load.js";
import { isReady, workload } from "../harness/workloads/workloads.js";
import { mean, record } from "./figures.js";
import { LABELLED, LIMIT, libraryPod, rateFor, startLibraryCluster, urlOf } from "./library.js";
import { openLoop } from "./open-loop.js";

/** Two cores carry four of these JVMs, as long as only one or two are cold at a time. */
const REPLICAS = 4;
const MOST_REPLICAS = 2 * REPLICAS;
const MIN_READY_SECONDS = 30;
/** In millicores. */
const REQUEST = 150;
/** The replicas together get the load that one pod gets in the part `warm-up`, in this many steps. */
const LOAD_STEPS = 5;
const LOAD_STEP_MS = 15_000;

const NO_BOOST = { enabled: "false" };
const NO_LIMIT = { cpu: `${REQUEST}m` };
const LIMITED = { cpu: `${REQUEST}m/${LIMIT}m` };
/** Each rollout replaces warm pods. Those with no boost may never get warm under this load, so nothing can follow them. */
const ROLLOUTS = {
  "the label": LIMITED,
  "the label, no limit": NO_LIMIT,
  "no boost, no limit": { ...NO_LIMIT, boost: NO_BOOST },
  "no boost": { ...LIMITED, boost: NO_BOOST },
};
/** A request follows the HPA for 3 minutes, and the HPA then needs a sample or two. */
const WATCHED_MS = 210_000;
const SLOWLY = { seconds: 900, every: 2000 };
const HPAS = `/apis/autoscaling/v2/namespaces/${LABELLED}/horizontalpodautoscalers`;

const cluster = await startLibraryCluster();
const perSecond = await rateFor(cluster);
const get = (path) => cluster.api.send("GET", path);

const isLive = ({ metadata, status }) =>
  metadata.namespace === LABELLED && !metadata.deletionTimestamp && status.phase !== "Failed";
const livePods = () => [...cluster.latest.values()].filter(isLive);

/** The cluster has no kube-proxy, so the load is spread over the Ready pods here. */
function nextUrl(index) {
  const ready = livePods().filter(isReady);
  return ready.length > 0 ? urlOf(ready[Math.floor(Math.random() * ready.length)], index) : undefined;
}

let version = 0;
function rollOut(given) {
  const template = libraryPod(given);
  template.metadata.labels = { version: `v${++version}` };
  const strategy = { rollingUpdate: { maxSurge: 1, maxUnavailable: 0 } };
  return cluster.apply(
    workload("Deployment", LABELLED, "library", template, { strategy, minReadySeconds: MIN_READY_SECONDS }),
  );
}

const isRolledOut = () => livePods().every((pod) => pod.metadata.labels.version === `v${version}` && isReady(pod));

/** Goes back to the usual replicas, and returns their utilization once that has all but stopped falling. */
async function warmUtilization() {
  await cluster.kubectl(["scale", "-n", LABELLED, "deployment/library", `--replicas=${REPLICAS}`]);
  await until("the replicas", () => livePods().length === REPLICAS && isRolledOut(), SLOWLY);
  const since = Date.now();
  const readings = new Map();
  async function steadyReading() {
    const { items } = await get(`${METRICS_API}/namespaces/${LABELLED}/pods`);
    const measuredAt = Math.min(...items.map(({ timestamp }) => Date.parse(timestamp)));
    const use = mean(items.map(({ containers }) => Number(toMilli(containers[0].usage.cpu))));
    const sample = Math.round(measuredAt / 15_000);
    if (measuredAt > since && items.length === REPLICAS && !readings.has(sample)) {
      readings.set(sample, use);
      say(`Waiting for the pods to be warm: each uses ${Math.round(use)}m`);
    }
    const last = [...readings.values()].slice(-3);
    const isSteady = last.length === 3 && last[2] > 0.9 * last[0] && Math.max(...last) <= REQUEST;
    return isSteady && Math.round((100 * mean(last)) / REQUEST);
  }
  return until("the pods to be warm", steadyReading, SLOWLY);
}

/** Watches until the last pod has been Ready for long enough, or until the HPA can add no more. */
async function measure(given, percent) {
  // With the default window of 5 minutes, a scale-in would not show within the time that is watched.
  const behavior = { scaleDown: { stabilizationWindowSeconds: 120 } };
  const spec = { name: "library", metrics: [cpuTarget(percent)], maxReplicas: MOST_REPLICAS, behavior };
  await cluster.api.send("POST", HPAS, { body: hpaFor(LABELLED, spec) });
  await rollOut(given);
  const [replicas, readings] = [[REPLICAS], [percent]];
  let rolledOutAt;
  async function isOver() {
    const { desiredReplicas, currentMetrics } = (await get(`${HPAS}/library`)).status;
    if (desiredReplicas) replicas.push(desiredReplicas);
    readings.push(currentMetrics?.[0]?.resource?.current.averageUtilization ?? percent);
    if (isRolledOut()) rolledOutAt ??= Date.now();
    return desiredReplicas === MOST_REPLICAS || Date.now() >= rolledOutAt + WATCHED_MS;
  }
  await until("the rollout to settle", isOver, SLOWLY);
  await cluster.api.send("DELETE", `${HPAS}/library`);
  return { replicas, readings };
}

await rollOut({ ...NO_LIMIT, boost: NO_BOOST });
await cluster.kubectl(["scale", "-n", LABELLED, "deployment/library", `--replicas=${REPLICAS}`]);
await until("the first pods", () => livePods().length === REPLICAS && isRolledOut(), SLOWLY);
let isDone = false;
const loads = [];
// All of the first pods are cold at once, and the whole load would overwhelm the node.
for (const _ of range(LOAD_STEPS)) {
  loads.push(openLoop(nextUrl, perSecond / LOAD_STEPS, () => isDone));
  await setTimeout(LOAD_STEP_MS);
}
for (const [name, given] of Object.entries(ROLLOUTS)) {
  const percent = await warmUtilization();
  const { replicas, readings } = await measure(given, percent);
  const changes = (values) => values.filter((each, index) => each !== values[index - 1]).join(" ");
  say(`${name}: replicas ${changes(replicas)}; utilization ${changes(readings)}`);
  const target = (limits) => (given.boost ? {} : limits);
  record(
    `Most replicas in a rollout of ${REPLICAS}, ${name}`,
    "replicas",
    Math.max(...replicas),
    target({ most: REPLICAS + 1 }),
  );
  record("  Fewest replicas", "replicas", Math.min(...replicas), target({ least: REPLICAS - 1 }));
  record("  The highest utilization that the HPA read", "%", Math.max(...readings), {
    baseline: percent,
    of: "its target",
  });
}
isDone = true;
await Promise.all(loads);
cluster.stop();
