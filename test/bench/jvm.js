// A Spring Boot service on the real node, from create to Ready.
import { max, toMilli } from "../../shared/kube/quantity.ts";
import { startCluster } from "../harness/cluster/cluster.js";
import { startUpdater, startWebhook } from "../harness/product/product.js";
import { range, say } from "../harness/run.js";
import { create } from "../harness/workloads/pods.js";
import { isReady } from "../harness/workloads/workloads.js";
import { median, record } from "./figures.js";
import { packService } from "./services.js";
import { shopPod } from "./shop.js";

const cluster = await startCluster();
await cluster.load(await packService("shop"));
await Promise.all([startUpdater(), startWebhook(cluster)]);

/** Gives the seconds from create to Ready, and the most CPU that the pod has had. */
async function start(cpu, boost) {
  const began = performance.now();
  const app = await create(undefined, cluster, shopPod(cpu, boost));
  let most = 0n;
  const noteAndCheck = (pod) => {
    most = max(most, toMilli(pod.spec.containers[0].resources.requests.cpu));
    return isReady(pod);
  };
  await app.until("Ready", noteAndCheck, { seconds: 300 });
  const seconds = (performance.now() - began) / 1000;
  if (boost) await app.reaches("unboosted");
  await app.remove();
  return { seconds, most: `${most}m` };
}

// The first start also fills the page cache.
const { most: granted } = await start("250m", { cpu: "auto" });
const KINDS = {
  boosted: ["250m", { cpu: "6x" }],
  large: ["1500m"],
  burstableAuto: ["250m/250m", { cpu: "auto" }],
  unlimited: ["250m/-"],
  guaranteedAuto: ["250m", { cpu: "auto" }],
  granted: [granted],
};
const runs = Object.fromEntries(["plain", ...Object.keys(KINDS)].map((name) => [name, []]));
// Readiness is probed once a second, which is a sixth of a start, so one start of each kind cannot be compared.
for (const index of range(Number(process.env.RUNS ?? 5))) {
  for (const [name, kind] of Object.entries(KINDS)) runs[name].push((await start(...kind)).seconds);
  if (index % 3 === 1) runs.plain.push((await start("250m")).seconds);
}
for (const [name, times] of Object.entries(runs)) say(`${name}: ${times.map((time) => time.toFixed(1)).join(" ")} s`);

const compare = (what, name, baseline, of, target) =>
  record(what, "s", median(runs[name]), { baseline: median(runs[baseline]), of, ...target });
const sixTimes = "Spring Boot at 250m with cpu: 6x, to Ready";
compare(sixTimes, "boosted", "plain", "no boost", { times: 0.25 });
compare(sixTimes, "boosted", "large", "always 1500m", { times: 1.1 });
compare("The same with cpu: auto, Burstable", "burstableAuto", "unlimited", "no limit", {
  most: Number((median(runs.unlimited) + 4).toFixed(1)),
});
compare("The same with cpu: auto, Guaranteed", "guaranteedAuto", "granted", `always ${granted}`, {
  most: Number((median(runs.granted) + 4).toFixed(1)),
});

/** As the JVM reports it, in MiB, with a post-startup limit of 512Mi. */
async function maximumHeap(pin) {
  const env = [{ name: "JAVA_TOOL_OPTIONS", value: "-XX:MaxRAMPercentage=75 -XX:+PrintFlagsFinal" }];
  const app = await create(undefined, cluster, shopPod("1500m", { memory: "2x", pin }, { env }));
  await app.until("Ready", isReady, { seconds: 300 });
  const [, bytes] = / MaxHeapSize += (\d+)/.exec(await cluster.kubectl(["logs", app.name]));
  await app.remove();
  return bytes / 2 ** 20;
}
record("Maximum heap, 75% of 512Mi with memory: 2x and pin", "MiB", await maximumHeap("true"), {
  baseline: await maximumHeap("false"),
  of: "no pin",
  most: 384,
});
