// The updater behind a proxy that breaks things in front of the real API server. SEED chooses other faults.
import fc from "fast-check";
import t from "tap";
import { startCluster } from "../harness/cluster/cluster.js";
import { startProxy } from "../harness/neighbours/proxy.js";
import { startUpdater, startWebhook } from "../harness/product/product.js";
import { until } from "../harness/run.js";
import { addNode, confirmResizes, play, playMany } from "../harness/workloads/played.js";
import { podsIn } from "../harness/workloads/pods.js";
import { pod, sizeIn, statusIn } from "../harness/workloads/workloads.js";

const cluster = await startCluster({ node: false });
await addNode(cluster, "played");
await startWebhook(cluster);
const boosted = (boost) => pod({ cpu: "200m/1", boost: { cpu: "3x", ...boost } });
const WRITE_FAULTS = [409, 429, 500, "cut", "lose"];

async function setUp(t) {
  const [proxy, namespace] = [await startProxy(t), await cluster.namespace()];
  const updater = await startUpdater(["--no-leader-elect", "--no-csa", ...proxy.args]);
  t.teardown(() => updater.stop());
  t.teardown(confirmResizes(cluster, namespace));
  return { proxy, namespace, updater };
}

t.test("each fault on each kind of write is overcome with no new pod event", async (t) => {
  const { proxy, namespace } = await setUp(t);
  for (const fault of WRITE_FAULTS) {
    const app = await play(t, cluster, boosted(), namespace);
    const hit = new Set();
    proxy.fault = ({ method, url }) => {
      const kind = /resize|events/.exec(url)?.[0] ?? "status";
      // To an event, 409 says that it is there already.
      if (method === "GET" || hit.has(kind) || (kind === "events" && fault === 409)) return undefined;
      hit.add(kind);
      return fault;
    };
    await app.turnReady();
    t.equal(sizeIn(await app.reaches("unboosted")), "200m/1", String(fault));
    t.equal((await app.events(1)).length, 1);
    t.equal(hit.size, fault === 409 ? 2 : 3);
  }
});

t.test("killed between the resize and its status, it goes on where it was", async (t) => {
  const { proxy, namespace, updater } = await setUp(t);
  const app = await play(t, cluster, boosted({ memory: "2x" }), namespace);
  let writes = 0;
  proxy.fault = ({ method }) => (method === "PATCH" && ++writes > 1 ? "cut" : undefined);
  await app.turnReady();
  await until("the second write", () => writes > 1);
  await updater.stop("SIGKILL");
  t.equal(sizeIn(await app.get(), "memory"), "64Mi/128Mi");
  proxy.fault = () => undefined;
  updater.start();
  t.equal(sizeIn(await app.reaches("unboosted"), "memory"), "32Mi/64Mi");
});

t.test("a silent watch, and then an expired one, lose no pod", async (t) => {
  const { proxy, namespace, updater } = await setUp(t);
  const app = await play(t, cluster, boosted(), namespace);
  const faults = ["silent", "expired"];
  proxy.fault = ({ watch }) => (watch ? faults.shift() : undefined);
  proxy.cutWatches();
  await until("the silence", () => proxy.seen.has("silent"));
  await app.turnReady();
  await app.reaches("unboosted");
  t.strictSame(faults, []);
  t.ok((await updater.metric("watch_failures_total")) >= 2);
});

t.test("of 200 pods none is left boosted", async (t) => {
  const { proxy, namespace, updater } = await setUp(t);
  const dice = fc.sample(fc.nat(99), { seed: Number(process.env.SEED ?? 13), numRuns: 5000, unbiased: true });
  let rolls = 0;
  const roll = () => dice[rolls++ % dice.length];
  const kinds = [{}, { hold: "3s" }, { memory: "2x" }, { reboost: "false" }];
  const pods = [];
  for (const kind of kinds) pods.push(...(await playMany(cluster, 50, boosted(kind), namespace)));

  const watchFaults = ["expired", 500, undefined, "silent", "cut", undefined, 429, undefined];
  let watches = 0;
  proxy.fault = ({ watch }) =>
    watch ? watchFaults[watches++ % watchFaults.length] : WRITE_FAULTS[Math.floor(roll() / 6)];
  let kills = 0;
  for (const [index, app] of pods.entries()) {
    await until("the API server", app.turnReady);
    if (index === 100) await cluster.restartApiServer();
    if (index % 10 === 0) proxy.cutWatches();
    if (roll() >= 4) continue;
    kills++;
    await updater.stop("SIGKILL");
    await updater.start().ready();
  }
  const isDown = (each) => statusIn(each)?.phase === "unboosted";
  await until("every pod", async () => (await podsIn(cluster, namespace)).every(isDown), { seconds: 300, every: 1000 });
  const sizes = (await podsIn(cluster, namespace)).map((each) => `${sizeIn(each)} ${sizeIn(each, "memory")}`);
  t.strictSame(sizes, Array(200).fill("200m/1 32Mi/64Mi"));
  t.strictSame(proxy.seen, new Set([...proxy.seen, ...WRITE_FAULTS, "expired", "silent"]), "every fault was met");
  t.ok(kills > 1, `the updater was killed ${kills} times`);
});
