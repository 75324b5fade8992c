// How far scan's estimate of a start with no boost is from that of a real unboosted twin.
import { toMilli } from "../../shared/kube/quantity.ts";
import { cli } from "../harness/product/product.js";
import { until } from "../harness/run.js";
import { record } from "./figures.js";
import { LIMIT, remove, start, startLibraryCluster, urlOf } from "./library.js";
import { openLoop } from "./open-loop.js";

const REQUESTS_A_SECOND = 20;

const cluster = await startLibraryCluster();

async function scanned(app, isComplete = () => true) {
  const look = async () => {
    const { workloads } = JSON.parse((await cli(["scan", "-o", "json"])).stdout);
    const entry = workloads.find(({ name }) => name === app.name);
    return entry?.startupSeconds && isComplete(entry) && entry;
  };
  return until(`a scan of ${app.name}`, look, { seconds: 120, every: 5000 });
}

const twin = await start(cluster, {});
const { startupSeconds: actual } = await scanned(twin);
await remove(twin);

const boosted = await start(cluster, { boost: { cpu: "auto", pin: "false", hold: "0s" } });
const against = { baseline: actual, of: "an unboosted twin" };
const isBusy = ({ cpu }) => Number(toMilli(cpu.use)) > LIMIT / 2;

// By the time the metrics API has the pod, so has the kubelet's cAdvisor.
const idle = await scanned(boosted, (entry) => entry.cpu.use && !isBusy(entry));
record("A boosted start", "s", idle.startupSeconds);
record("Estimated start with no boost, from an idle pod", "s", idle.gain.unboostedSeconds, against);

// Once a pod has served traffic, its counters no longer show how much CPU its start took.
let busy;
const load = openLoop(
  (index) => urlOf(cluster.latest.get(boosted.name), index),
  REQUESTS_A_SECOND,
  () => !!busy,
);
busy = await scanned(boosted, isBusy);
await load;
record("Estimated start with no boost, from a busy pod", "s", busy.gain.unboostedSeconds, against);
cluster.stop();
