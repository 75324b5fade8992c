// Pods come and go for a long time: soak.js [MINUTES]. Memory must stay flat, and no pod stay boosted.
import { setTimeout } from "node:timers/promises";
import { RESOURCES, sameSize, sizeOf } from "../../shared/kube/size.ts";
import { startCluster } from "../harness/cluster/cluster.js";
import { startUpdater, startWebhook } from "../harness/product/product.js";
import { range, until } from "../harness/run.js";
import { addRoomyNode, confirmResizes, play } from "../harness/workloads/played.js";
import { podsIn } from "../harness/workloads/pods.js";
import { sizeIn, statusIn } from "../harness/workloads/workloads.js";
import { median, rss } from "./figures.js";
import { typicalPod } from "./typical.js";

const minutes = Number(process.argv[2] ?? 30);
const cluster = await startCluster({ node: false });
await addRoomyNode(cluster);
const servers = { webhook: await startWebhook(cluster), updater: await startUpdater([]) };
const namespace = await cluster.namespace();
const stopConfirming = confirmResizes(cluster, namespace);
const KINDS = [{}, { hold: "2s" }, { memory: "2x" }, { reboost: "false" }];

async function life(index) {
  const template = typicalPod(index % 1000, { cpu: "3x", ...KINDS[index % KINDS.length] });
  const app = await play(undefined, cluster, template, namespace);
  const comesDown = async (restartCount) => {
    await app.report({ ready: true, restartCount });
    const isDown = (now) => statusIn(now)?.phase === "unboosted" && statusIn(now).instance === restartCount;
    const after = await app.until("to come down", isDown, { every: 1000 });
    const [now, wanted] = [after, template].map(({ spec }) => spec.containers[0].resources);
    if (!RESOURCES.every((resource) => sameSize(sizeOf(now, resource), sizeOf(wanted, resource))))
      throw new Error(`${app.name} was left at ${sizeIn(after)}`);
  };
  await setTimeout(2000);
  // One in ten is deleted while it is still boosted, and one in eight restarts.
  if (index % 10 !== 9) await comesDown(0);
  if (index % 8 === 0) {
    await app.report({ restartCount: 1 });
    await app.until("a re-boost", (now) => statusIn(now).reason === "Reboosted", { every: 1000 });
    await comesDown(1);
  }
  await setTimeout(20_000);
  await app.remove();
}

const [lives, samples] = [[], []];
for (const minute of range(minutes)) {
  for (const _ of range(120)) {
    lives.push(life(lives.length));
    await setTimeout(500);
  }
  samples.push({ webhook: rss(servers.webhook), updater: rss(servers.updater) });
  console.log(`minute ${minute + 1}: ${lives.length} pods so far, RSS in MiB ${JSON.stringify(samples.at(-1))}`);
}
await Promise.all(lives);
stopConfirming();
await until(
  "the updater to hold no pod",
  async () => (await podsIn(cluster, namespace)).length + (await servers.updater.metric("managed_pods")) === 0,
);

const third = Math.ceil(minutes / 3);
for (const name of Object.keys(servers)) {
  const [middle, last] = [samples.slice(-2 * third, -third), samples.slice(-third)].map((part) =>
    median(part.map((sample) => sample[name])),
  );
  console.log(`${name}: ${middle.toFixed(1)} MiB in the middle third, ${last.toFixed(1)} MiB in the last`);
  if (last > middle * 1.05) process.exitCode = 1;
}
console.log(`None of ${lives.length} pods was left boosted.`);
