// 500 pods start and restart while the API server, its admission and the updater all fail in turn.
import { setTimeout } from "node:timers/promises";
import { interceptUpdates } from "../neighbours/policies.js";
import { startProxy } from "../neighbours/proxy.js";
import { startUpdater, startWebhook } from "../product/product.js";
import { inParallel, range, until } from "../run.js";
import { addRoomyNode, confirmResizes, follow, playMany } from "./played.js";
import { pod, sizeIn, statusIn } from "./workloads.js";

const [UP, DOWN] = ["600m/3", "200m/1"];
const STORM_MS = 5000;
const ODD_REFUSAL = { code: 403, message: 'must be <= 200m & "even"\u2028 %s \u001b[31m😀' };
const KINDS = [{}, { hold: "2s" }, { memory: "2x" }, { until: "ready" }];

/** Gives the pods outside the hung namespace as they end up, which of them restarted, and how long they took. */
export async function playChaos(t, cluster) {
  await addRoomyNode(cluster);
  await startWebhook(cluster);
  const proxy = await startProxy(t);
  const updater = await startUpdater(["--no-leader-elect", ...proxy.args]);
  t.teardown(() => updater.stop());
  const newest = new Map();
  t.teardown(confirmResizes(cluster));
  t.teardown(follow(cluster, undefined, (each) => newest.set(each.metadata.uid, each)));
  const now = (app) => newest.get(app.created.metadata.uid);
  const add = async (count, boost) =>
    playMany(cluster, count, pod({ cpu: "200m/1", boost: { cpu: "3x", ...boost } }), await cluster.namespace());
  const groups = [];
  for (const kind of KINDS) groups.push(await add(115, kind));
  const pods = range(115).flatMap((index) => groups.map((group) => group[index]));
  const hung = await add(40);
  await interceptUpdates(t, cluster, hung[0], "pods/resize", () => undefined);

  const report = (app, options) => until("the API server", () => app.report(options), { seconds: 180 });
  const reaches = (app, size) => until(`${app.name} at ${size}`, () => sizeIn(now(app)) === size, { seconds: 240 });
  const turnReady = (some) => inParallel(some, 8, (app) => report(app, { ready: true }));
  async function restart(app) {
    await report(app, { restartCount: 1 });
    await reaches(app, UP);
    await report(app, { restartCount: 1, ready: true });
    await reaches(app, DOWN);
  }

  async function storm(fault) {
    proxy.fault = fault;
    await setTimeout(STORM_MS);
    proxy.fault = () => undefined;
  }
  const faults = {
    refusals: () => storm(({ method }) => method !== "GET" && ODD_REFUSAL),
    throttling: () => storm(() => 429),
    restart: () => cluster.restartApiServer(),
    async kill() {
      await setTimeout(STORM_MS / 5);
      await updater.stop("SIGKILL");
      await updater.start().ready();
    },
  };
  // The last two let no write through, so that pods pile up.
  const script = "kill refusals throttling restart kill restart throttling kill refusals throttling".split(" ");

  // During each fault a tenth of the pods turn Ready, and ten of those that are down by then restart.
  await turnReady(hung);
  const restarts = new Map();
  const share = pods.length / script.length;
  for (const [round, name] of script.entries()) {
    const down = pods.filter((app) => !restarts.has(app) && sizeIn(now(app)) === DOWN);
    for (const app of down.slice(-10)) restarts.set(app, restart(app));
    await Promise.all([turnReady(pods.slice(round * share, (round + 1) * share)), faults[name]()]);
  }

  const calmSince = performance.now();
  await Promise.all(restarts.values());
  const isDown = (app) => sizeIn(now(app)) === DOWN && sizeIn(now(app), "memory") === "32Mi/64Mi";
  await until("every pod to be down", () => pods.every(isDown), { seconds: 240 });
  const seconds = (performance.now() - calmSince) / 1000;
  const isTold = (app) =>
    statusIn(now(app))?.phase === "unboosted" && statusIn(now(app)).instance === Number(restarts.has(app));
  await until("every status", () => pods.every(isTold), { seconds: 240 });
  return { pods: pods.map(now), hung: hung.map(now), restarted: [...restarts.keys()].map(now), seconds };
}
