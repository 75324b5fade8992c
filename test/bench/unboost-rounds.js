// Rounds in which pods turn Ready and a resizer takes their boosts off. The benchmark plays the kubelet.
import { setTimeout } from "node:timers/promises";
import { startUpdater } from "../harness/product/product.js";
import { range, until } from "../harness/run.js";
import { confirmResizes, follow, playMany } from "../harness/workloads/played.js";
import { isReady } from "../harness/workloads/workloads.js";
import { median, quantile } from "./figures.js";
import { typicalPod } from "./typical.js";

export async function startOurs(_, args = [], options = {}) {
  const updater = await startUpdater(args, options);
  await until("the lease", () => updater.metric("leader"));
  const hasReported = async (count) =>
    (await updater.metric("outcomes_total")) === count && !(await updater.metric("queued_writes"));
  return Object.assign(updater, { hasReported });
}

/** Turns `count` pods Ready, `gapMs` apart. One watch sees when each did, and when its resize was stored. */
export async function round(cluster, start, count, gapMs, args) {
  const namespace = await cluster.namespace();
  const pods = await playMany(cluster, count, typicalPod(0, { cpu: "3x" }), namespace);
  const resizer = await start(namespace, args);
  const [readyAt, delays] = [new Map(), new Map()];
  let lastAt;
  const watches = [
    follow(cluster, namespace, (pod) => {
      const { name, generation } = pod.metadata;
      if (isReady(pod) && !readyAt.has(name)) readyAt.set(name, performance.now());
      if (generation === 1 || delays.has(name)) return;
      lastAt = performance.now();
      delays.set(name, lastAt - readyAt.get(name));
    }),
    confirmResizes(cluster, namespace),
  ];
  await until("the watches", () => watches.every(({ state }) => state.synced));
  const began = performance.now();
  await Promise.all(
    pods.map((pod, index) => setTimeout(index * gapMs).then(() => until("the status write", pod.turnReady))),
  );
  await until("every resize", () => delays.size === count, { seconds: 180 });
  if (resizer.hasReported) await until("every report", () => resizer.hasReported(count), { seconds: 180, every: 500 });
  if ([...delays.values()].some(Number.isNaN)) throw new Error("a pod was resized before it was Ready");
  await resizer.stop();
  for (const stop of watches) stop();
  await cluster.api.send("DELETE", `/api/v1/namespaces/${namespace}/pods`, {
    query: { gracePeriodSeconds: 0 },
    silenceMs: 60_000,
  });
  return { namespace, delays: [...delays.values()], seconds: (lastAt - began) / 1000 };
}

/** Measures each candidate so many times, and gives the results by name. They take turns at going first. */
export async function inTurns(times, candidates, measure) {
  const names = Object.keys(candidates);
  const results = Object.fromEntries(names.map((name) => [name, []]));
  for (const turn of range(times)) {
    for (const place of range(names.length)) {
      const name = names[(turn + place) % names.length];
      results[name].push(await measure(candidates[name]));
    }
  }
  return results;
}

export const delayAt = (percent, rounds) =>
  quantile(
    rounds.flatMap(({ delays }) => delays),
    percent / 100,
  );

export const lastResize = (rounds) => median(rounds.map(({ seconds }) => seconds));
