// How many replicas the real HPA asks for when a JVM service is rolled out under a load that one warm pod serves.
import { SCALE_UP_WINDOW_SECONDS } from "../../cli/scan/autoscalers.ts";
import { toMilli } from "../../shared/kube/quantity.ts";
import { METRICS_API } from "../../shared/runtime/api.ts";
import { say, until } from "../harness/run.js";
import { isReady, planIn, statusIn, workload } from "../harness/workloads.js";
import { record } from "./figures.js";
import { ALWAYS_LARGE, BOTH_KEYS, LIMIT, libraryPod, rateFor, startLibraryCluster, urlOf } from "./library.js";
import { openLoop } from "./open-loop.js";

const TARGET_PERCENT = 70;
/** The boosted request of `3x` just fits on a node of two cores beside the pod that it replaces. */
const BOOSTS = { "both keys": BOTH_KEYS, "cpu: 3x and hold: auto": { cpu: "3x", hold: "auto" } };
const ROLLOUTS = [
  ...Object.entries(BOOSTS).flatMap(([name, boost]) =>
    [SCALE_UP_WINDOW_SECONDS, 0].map((window) => ({ name, boost, window })),
  ),
  // Each rollout replaces a warm pod. A pod with no boost may never get warm under this load, so nothing can follow it.
  { name: "no boost", window: SCALE_UP_WINDOW_SECONDS },
];
/** An HPA with a window adds nothing for use that has come down before the window has passed. */
const WATCHED_SECONDS = { least: 90, most: SCALE_UP_WINDOW_SECONDS + 90 };
const SLOWLY = { seconds: 600, every: 2000 };
const HPA = "/apis/autoscaling/v2/namespaces/default/horizontalpodautoscalers";

const cluster = await startLibraryCluster();
const perSecond = await rateFor(cluster);
const get = (path) => cluster.api.send("GET", path);

const isLive = ({ metadata, status }) => !metadata.deletionTimestamp && status.phase !== "Failed";
const livePods = () => [...cluster.latest.values()].filter(isLive);

/** The cluster has no kube-proxy, so the load is spread over the Ready pods here. */
function nextUrl(index) {
  const ready = livePods().filter(isReady);
  return ready.length > 0 ? urlOf(ready[Math.floor(Math.random() * ready.length)], index) : undefined;
}

let versions = 0;
/** Returns once a pod of the new version is Ready. */
async function rollOut(given) {
  const template = libraryPod(given);
  const version = `v${++versions}`;
  template.metadata.labels = { version };
  await cluster.apply(workload("Deployment", "default", "library", template));
  const isNewAndReady = (pod) => pod.metadata.labels?.version === version && isReady(pod);
  await until("the new pod", () => livePods().some(isNewAndReady), { seconds: 400 });
}

async function untilOneWarmPod() {
  await cluster.kubectl(["scale", "deployment/library", "--replicas=1"]);
  await until("one pod", () => livePods().length === 1 && isReady(livePods()[0]), SLOWLY);
  const since = Date.now();
  const isWarm = async () => {
    const { timestamp, containers } = await get(
      `${METRICS_API}/namespaces/default/pods/${livePods()[0].metadata.name}`,
    );
    return Date.parse(timestamp) > since && Number(toMilli(containers[0].usage.cpu)) <= (LIMIT * TARGET_PERCENT) / 100;
  };
  await until("it to be warm", isWarm, SLOWLY);
}

function addAutoscaler(stabilizationWindowSeconds) {
  const target = { type: "Utilization", averageUtilization: TARGET_PERCENT };
  const spec = {
    scaleTargetRef: { apiVersion: "apps/v1", kind: "Deployment", name: "library" },
    maxReplicas: 10,
    metrics: [{ type: "Resource", resource: { name: "cpu", target } }],
    behavior: stabilizationWindowSeconds ? { scaleUp: { stabilizationWindowSeconds } } : undefined,
  };
  return cluster.api.send("POST", HPA, { body: { metadata: { name: "library" }, spec } });
}

const isBoosted = (pod) => !!planIn(pod) && statusIn(pod)?.phase !== "unboosted";

/** Watches until the HPA has added pods and is content, or until the boost is over and use is under the target. */
async function measure(boost, window) {
  await addAutoscaler(window);
  await rollOut({ boost });
  const began = Date.now();
  const most = { replicas: 1, percent: 0 };
  async function isOver() {
    const { desiredReplicas, currentMetrics } = (await get(`${HPA}/library`)).status;
    const percent = currentMetrics?.[0]?.resource?.current.averageUtilization;
    Object.assign(most, {
      replicas: Math.max(most.replicas, desiredReplicas),
      percent: Math.max(most.percent, percent ?? 0),
    });
    const seconds = (Date.now() - began) / 1000;
    const isSteady = percent <= TARGET_PERCENT && (most.replicas > 1 || !livePods().some(isBoosted));
    return seconds >= WATCHED_SECONDS.most || (seconds >= WATCHED_SECONDS.least && isSteady);
  }
  await until("the rollout to settle", isOver, SLOWLY);
  await cluster.api.send("DELETE", `${HPA}/library`);
  return { ...most, seconds: (Date.now() - began) / 1000 };
}

await rollOut(ALWAYS_LARGE);
let isDone = false;
const load = openLoop(nextUrl, perSecond, () => isDone);
for (const { name, boost, window } of ROLLOUTS) {
  await untilOneWarmPod();
  const { replicas, percent, seconds } = await measure(boost, window);
  const what = `${name}, ${window ? `a scale-up window of ${window} s` : "no window"}`;
  say(`${what}: ${replicas} replicas, ${percent}%, watched for ${seconds} s`);
  record(`Most replicas in a rollout of one, ${what}`, "replicas", replicas, window && boost ? { most: 1 } : {});
  record("  The highest utilization that the HPA read", "%", percent);
}
isDone = true;
await load;
cluster.stop();
