// How far scan's estimate of a start with no boost is from that of a real unboosted twin.
import { cli } from "../harness/product.js";
import { until } from "../harness/run.js";
import { record } from "./figures.js";
import { remove, start, startLibraryCluster } from "./library.js";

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

const boosted = await start(cluster, { boost: { cpu: "auto" } });
// By the time the metrics API has the pod, so has the kubelet's cAdvisor.
const { startupSeconds, gain } = await scanned(boosted, ({ cpu }) => cpu.use);
record("A boosted start", "s", startupSeconds);
record("Its estimate of a start with no boost", "s", gain.unboostedSeconds, {
  baseline: actual,
  of: "an unboosted twin",
});
cluster.stop();
