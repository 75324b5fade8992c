// Starts the same slow starter with and without the annotation, on a real node with the chart installed.
import { can, startCluster } from "./harness/cluster.js";
import { create } from "./harness/pods.js";
import { cli, install } from "./harness/product.js";
import { say } from "./harness/run.js";
import { isReady, pod, sizeIn, slowStarter, stateIn } from "./harness/workloads.js";

if (!can.node) {
  say("The demo needs a node, and so Docker, or root on Linux.");
  process.exit(1);
}

say("Starting a cluster");
const cluster = await startCluster();
say("Installing startup-boost with Helm");
await install(cluster, { defaults: {} });

say("Starting two pods that each need 5 s of CPU and have 125m. One has startup-boost/cpu: 8x, with no hold");
async function start(name, boost) {
  const began = performance.now();
  const started = await create(undefined, cluster, pod({ name, boost, cpu: "125m/125m", ...slowStarter(5) }));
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
const [plain, boosted] = await Promise.all([start("plain"), start("boosted", { cpu: "8x", hold: "0s" })]);

console.log(`\n$ kubectl boost status\n${(await cli(["status"])).stdout}`);
console.log(`The boosted pod was Ready ${(plain / boosted).toFixed(1)} times sooner.`);
process.exit(plain / boosted >= 3 ? 0 : 1);
