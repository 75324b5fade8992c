// Starts the same slow starter with no boost, with a factor and with `auto`, on a real node with the chart installed.
import { can, startCluster } from "./harness/cluster/cluster.js";
import { cli, install } from "./harness/product/product.js";
import { say } from "./harness/run.js";
import { create } from "./harness/workloads/pods.js";
import { isReady, pod, sizeIn, slowStarter, stateIn } from "./harness/workloads/workloads.js";

if (!can.node) {
  say("The demo needs a node, and so Docker, or root on Linux.");
  process.exit(1);
}

say("Starting a cluster");
const cluster = await startCluster();
say("Installing startup-boost with Helm");
await install(cluster, { defaults: {} });

say("Starting three pods that each need 5 s of CPU and have 125m: with no boost, with cpu: 8x, and with cpu: auto");
async function start(name, boost) {
  const began = performance.now();
  const started = await create(undefined, cluster, pod({ name, boost, cpu: "125m/125m", ...slowStarter(5) }));
  if (boost?.cpu === "auto") {
    const raised = await started.until("its raise", (now) => sizeIn(now) !== sizeIn(started.created));
    console.log(
      `${name.padEnd(8)} raised to ${sizeIn(raised)} after ${((performance.now() - began) / 1000).toFixed(1)} s, once it ran`,
    );
  }
  await started.until("Ready", isReady, { seconds: 180 });
  const seconds = (performance.now() - began) / 1000;
  console.log(
    `${name.padEnd(8)} created with CPU ${sizeIn(started.created).padEnd(10)} Ready in ${seconds.toFixed(1)} s`,
  );
  if (boost) {
    const after = await started.reaches("unboosted");
    console.log(
      `${name.padEnd(8)} resized back to ${sizeIn(after)}: its cgroup allows ${await started.cgroup()}m, after ${stateIn(after).restartCount} restarts`,
    );
  }
  return seconds;
}
/** One after the other, so that they do not take the idle CPU from each other. */
const startBoosted = async () => [
  await start("factor", { cpu: "8x", hold: "0s" }),
  await start("auto", { cpu: "auto", hold: "0s" }),
];
const [plain, [factor, auto]] = await Promise.all([start("plain"), startBoosted()]);

console.log(`\n$ kubectl boost status\n${(await cli(["status"])).stdout}`);
console.log(
  `With 8x the pod was Ready ${(plain / factor).toFixed(1)} times sooner, and with auto ${(plain / auto).toFixed(1)} times.`,
);
process.exit(plain / Math.max(factor, auto) >= 3 ? 0 : 1);
