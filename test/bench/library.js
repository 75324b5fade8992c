// The library service on the real node, with real metrics-server: its pod, and what happens when it is put under load.
import { readdirSync, readFileSync } from "node:fs";
import { setTimeout } from "node:timers/promises";
import { startCluster } from "../harness/cluster/cluster.js";
import { aggregationFlags, startMetricsServer } from "../harness/neighbours/monitoring.js";
import { startUpdater, startWebhook } from "../harness/product/product.js";
import { until } from "../harness/run.js";
import { follow } from "../harness/workloads/played.js";
import { create } from "../harness/workloads/pods.js";
import { isReady, planIn, pod, stateIn, statusIn } from "../harness/workloads/workloads.js";
import { cpuSeconds, mean, record, recorded, rss } from "./figures.js";
import { openLoop } from "./open-loop.js";
import { imageOf, packService } from "./services.js";

/** In millicores. */
export const LIMIT = 500;
/** A namespace that has the label. */
export const LABELLED = "labelled";
export const ALWAYS_LARGE = { cpu: `${LIMIT}m/4` };

/** The load lasts at least this long, and goes on until it has met the pod at its post-startup size for a while. */
const SECONDS = { least: 120, afterTheBoost: 20, most: 420 };

const PAGES = [
  (index) => `/books?page=${index % 16}`,
  (index) => `/books?words=series+${index % 40}`,
  (index) => `/authors/${(index % 40) + 1}`,
  () => "/api/books",
];

export const urlOf = ({ status }, index) =>
  `http://${status.podIP}:8080${PAGES[index % PAGES.length](Math.floor(index / PAGES.length))}`;

/** Its periods, timeouts and thresholds are Kubernetes' defaults, unless they are given. */
const probe = (group, more) => ({ httpGet: { path: `/actuator/health/${group}`, port: 8080 }, ...more });

export const libraryPod = ({ cpu = `${LIMIT}m/${LIMIT}m`, memory = "512Mi/1Gi", boost, env }) =>
  pod({
    image: imageOf("library"),
    command: undefined,
    cpu,
    memory,
    boost,
    env,
    startupProbe: probe("readiness", { periodSeconds: 1, failureThreshold: 300 }),
    readinessProbe: probe("readiness"),
    livenessProbe: probe("liveness"),
  });

/** `cluster.latest` has the present state of each pod, by name. A watch takes less of the node's CPU than polling. */
export async function startLibraryCluster() {
  const cluster = await startCluster({ apiServerFlags: await aggregationFlags() });
  await cluster.load(await packService("library"));
  await Promise.all([startUpdater(), startWebhook(cluster, [], { holds: true }), startMetricsServer(cluster)]);
  await cluster.namespace(LABELLED, { "startup-boost/enabled": "true" });
  const latest = new Map();
  const stop = follow(cluster, undefined, (seen) => latest.set(seen.metadata.name, seen));
  return { ...cluster, latest, stop };
}

/** The node's processes are in our PID namespace. Returns what `read` gives, or undefined between two instances. */
function ofJvm(podName, read) {
  const isJvm = (pid) => readFileSync(`/proc/${pid}/environ`, "utf8").includes(`HOSTNAME=${podName}\0`);
  for (const pid of readdirSync("/proc").filter((name) => /^\d+$/.test(name))) {
    try {
      if (readFileSync(`/proc/${pid}/comm`, "utf8") === "java\n" && isJvm(pid)) return read({ child: { pid } });
    } catch {
      // That process has just ended.
    }
  }
  return undefined;
}

/** The millicores that a pod's JVM uses in each second. */
async function sampleUse(podName, isOver) {
  const [began, use] = [performance.now(), []];
  for (let before = ofJvm(podName, cpuSeconds); !isOver(use.length); ) {
    await setTimeout(Math.max(0, began + 1000 * (use.length + 1) - performance.now()));
    const now = ofJvm(podName, cpuSeconds);
    use.push(now >= before ? 1000 * (now - before) : 0);
    before = now;
  }
  return use;
}

/** Returns the pod once it is Ready. */
export async function start(cluster, given, namespace) {
  const began = Date.now();
  const app = await create(undefined, cluster, libraryPod(given), namespace);
  await until(`${app.name} to be Ready`, () => isReady(cluster.latest.get(app.name)), { seconds: 400, every: 20 });
  return Object.assign(app, { readyAt: Date.now(), readyAfter: (Date.now() - began) / 1000 });
}

export async function remove(app) {
  await app.remove();
  await until(`the JVM of ${app.name} to end`, () => !ofJvm(app.name, () => true));
}

/** Puts a pod under load, and then removes it. Times are in seconds since the load began. */
export async function serve(cluster, app, perSecond, least = SECONDS.least) {
  const began = Date.now();
  const current = () => cluster.latest.get(app.name);
  const isHeld = !!planIn(current())?.containers[0].autoHold;
  const boostEnd = () => (Date.parse(statusIn(current())?.endedAt) - began) / 1000;
  const isOver = (second) =>
    second >= SECONDS.most || (second >= least && (!isHeld || second >= boostEnd() + SECONDS.afterTheBoost));
  const [requests, use] = await Promise.all([
    openLoop((index) => urlOf(current(), index), perSecond, isOver),
    sampleUse(app.name, isOver),
  ]);
  const result = {
    requests,
    use,
    restarts: stateIn(current()).restartCount,
    boostEnd: isHeld ? boostEnd() : undefined,
    endedBy: statusIn(current())?.endedBy,
    warmUse: mean(use.slice(-SECONDS.afterTheBoost)),
    warmRequests: requests.slice(-SECONDS.afterTheBoost * perSecond),
    rss: ofJvm(app.name, rss),
  };
  await remove(app);
  return result;
}

const RATE = "Requests a second that the library service gets";
const TRIAL_RATE = 60;

/** The rate that a warm pod serves on about half of its limit, whatever the machine's speed. It is found once in a run. */
export async function rateFor(cluster) {
  if (recorded(RATE)) return recorded(RATE);
  const trial = async () => (await serve(cluster, await start(cluster, ALWAYS_LARGE), TRIAL_RATE)).warmUse;
  const perSecond = Number(process.env.RATE) || Math.round((TRIAL_RATE * (LIMIT / 2)) / (await trial()));
  record(RATE, "requests", perSecond);
  return perSecond;
}
