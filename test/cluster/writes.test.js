// The updater's writes, when the API server or its admission misbehaves. The tests mostly wait, and run side by side.
import t from "tap";
import { startCluster } from "../harness/cluster/cluster.js";
import { interceptUpdates, refuseRaises } from "../harness/neighbours/policies.js";
import { startProxy } from "../harness/neighbours/proxy.js";
import { startUpdater, startWebhook } from "../harness/product/product.js";
import { inParallel, until } from "../harness/run.js";
import { addRoomyNode, confirmResizes, follow, play, playMany } from "../harness/workloads/played.js";
import { podsIn } from "../harness/workloads/pods.js";
import { pod, sizeIn, statusIn } from "../harness/workloads/workloads.js";

const cluster = await startCluster({ node: false });
await addRoomyNode(cluster);
await startWebhook(cluster);
t.teardown(confirmResizes(cluster));

const STATUS = "startup-boost/status";
const x3 = (boost) => pod({ cpu: "200m/1", boost: { cpu: "3x", ...boost } });
const turnReady = (pods) => inParallel(pods, 8, (each) => each.turnReady());
const annotate = (app, annotations, labels) =>
  cluster.kubectl([
    "patch",
    "pod",
    "-n",
    app.namespace,
    app.name,
    "-p",
    JSON.stringify({ metadata: { annotations, labels } }),
  ]);

/** An updater that sees only the pods of a new namespace. */
async function setUp(t, args = () => []) {
  const namespace = await cluster.namespace();
  const proxy = await startProxy(t, { namespace });
  const updater = await startUpdater(["--no-leader-elect", "--no-csa", ...proxy.args, ...args(namespace)]);
  t.teardown(() => updater.stop());
  t.teardown(() =>
    cluster.api.send("DELETE", `/api/v1/namespaces/${namespace}/pods`, { query: { gracePeriodSeconds: 0 } }),
  );
  return { proxy, namespace, updater };
}

const all = (namespace, word) =>
  until(
    `every pod in ${namespace} to be ${word}`,
    async () => (await podsIn(cluster, namespace)).every((each) => statusIn(each)?.phase === word),
    { seconds: 240, every: 1000 },
  );

const eventsIn = async (namespace, fields) =>
  (
    await cluster.api.send("GET", `/api/v1/namespaces/${namespace}/events`, {
      query: { fieldSelector: `source=startup-boost,${fields}` },
    })
  ).items;

const countsStuck = (updater, reason, count) =>
  until(`${count} to count as ${reason}`, async () => (await updater.metric("stuck_pods", reason)) === count, {
    seconds: 180,
    every: 500,
  });

await t.test("a hung webhook in one namespace holds up no other, and its pods are reported", async (t) => {
  const updater = await startUpdater();
  t.teardown(() => updater.stop());
  const [slow, sound] = [await cluster.namespace(), await cluster.namespace()];
  const [restarting, ...others] = await playMany(cluster, 6, x3(), sound);
  const restartsBehindIt = await play(t, cluster, x3(), slow);
  await turnReady([restarting, restartsBehindIt]);
  await Promise.all([restarting, restartsBehindIt].map((app) => app.reaches("unboosted")));
  const due = await playMany(cluster, 60, x3(), slow);
  const webhook = await interceptUpdates(t, cluster, due[0], "pods/resize", () => undefined);
  await restartsBehindIt.report({ restartCount: 1 });
  await until("the hung raise", () => webhook.calls > 0);
  await turnReady(due);

  await Promise.all([turnReady(others), restarting.report({ restartCount: 1 })]);
  for (const app of others) t.match(await app.events(1), [{ reason: "StartupComplete" }]);
  t.equal(sizeIn(await restarting.reaches("Reboosted")), "600m/3", "a re-boost on the same node");
  t.ok(webhook.calls < 60, "all that before each of the 60 has had its turn");

  await countsStuck(updater, "ResizeRefused", 60);
  await until("their events", async () => (await eventsIn(slow, "reason=ResizeRefused")).length === 60, {
    seconds: 180,
    every: 1000,
  });
  t.match(await restartsBehindIt.events(2), [{}, { type: "Warning", reason: "WriteFails" }]);
  await webhook.remove();
  t.equal(sizeIn(await restartsBehindIt.reaches("Reboosted")), "600m/3", "a raise outlasts a passing fault");
  await restartsBehindIt.report({ restartCount: 1, ready: true });
  await all(slow, "unboosted");
});

t.jobs = 3;

t.test("resizes that get 503 for a minute are reported, in the metric even if status fails too", async (t) => {
  const { proxy, namespace, updater } = await setUp(t);
  const app = await play(t, cluster, x3(), namespace);
  proxy.fault = ({ method }) => (method === "PATCH" ? 503 : undefined);
  await app.turnReady();
  await countsStuck(updater, "ResizeRefused", 1);
  t.equal(statusIn(await app.get()), undefined);
  proxy.fault = ({ url }) => (url.includes("/resize") ? 503 : undefined);
  t.match(statusIn(await app.reaches("stuck")), { reason: "ResizeRefused", message: /503/ });
  proxy.fault = () => undefined;
  t.equal(sizeIn(await app.reaches("unboosted")), "200m/1");
});

t.test("no text in a status keeps a pod boosted", async (t) => {
  const { namespace } = await setUp(t);
  const app = await play(t, cluster, x3(), namespace);
  await app.turnReady();
  await app.reaches("unboosted");
  await refuseRaises(cluster, app, "must be <= 200m & > 0");
  await app.report({ restartCount: 1 });
  const refused = await app.reaches("NoRoom");
  t.equal(sizeIn(refused), "200m/3");
  t.match(statusIn(refused).message, "must be <= 200m & > 0");
  t.notMatch(refused.metadata.annotations[STATUS], /[<>&]/, "so that a patch can test it");
  await app.report({ restartCount: 1, ready: true });
  await app.sized("200m/1");

  // As the first release wrote them.
  const texts = ["<", ">", "&", "\u2028\u2029", "é😀\ufffd", '"\\/', "\u007f", "\\u003c"];
  for (const [index, each] of (await playMany(cluster, texts.length, x3(), namespace)).entries()) {
    const containers = [{ name: "app", phase: "boosted", reason: "Starting", message: texts[index], instance: 0 }];
    await annotate(each, { [STATUS]: `${JSON.stringify({ version: 1, containers })}${index % 2 ? "\n\t" : ""}` });
    await each.turnReady();
    t.equal(sizeIn(await each.reaches("unboosted")), "200m/1", `text ${index}`);
  }
});

t.test("an API server that is gone, and refuses all as it starts, costs no wait and no warning", async (t) => {
  const { proxy, namespace, updater } = await setUp(t);
  const restarting = await play(t, cluster, x3(), namespace);
  await restarting.turnReady();
  await restarting.reaches("unboosted");
  const pods = await playMany(cluster, 40, x3({ hold: "2s" }), namespace);
  const refused = new Set();
  let isGone = true;
  // Each call is refused once. A watch is the same call whatever version it resumes from, or none might ever get through.
  proxy.fault = ({ url, method }) => {
    const call = `${method} ${url.replace(/resourceVersion=\d+/, "")}`;
    if (method !== "GET" && isGone) return "cut";
    return isGone || refused.has(call) || !refused.add(call) ? undefined : 403;
  };
  await Promise.all([turnReady(pods), restarting.report({ restartCount: 1 })]);
  await until("the failures", async () => (await updater.metric("retries_total", "resize")) >= 200);
  isGone = false;
  proxy.cutWatches();
  await restarting.sized("600m/3");
  await restarting.report({ restartCount: 1, ready: true });
  for (const app of [...pods, restarting]) await app.sized("200m/1");
  await all(namespace, "unboosted");
  await until("the events", async () => (await eventsIn(namespace, "reason=StartupComplete")).length >= 41);
  t.ok((await updater.metric("retries_total", "refused")) >= 40);
  t.strictSame(await eventsIn(namespace, "type=Warning"), []);
});

t.test("events that hang hold up no status", async (t) => {
  const { proxy, namespace } = await setUp(t);
  const pods = await playMany(cluster, 40, x3(), namespace);
  let hung = 0;
  proxy.fault = ({ method }) => (method === "POST" && ++hung ? "hang" : undefined);
  await turnReady(pods);
  await all(namespace, "unboosted");
  t.ok(hung > 0 && hung < 20, `${hung} of 40 events had their turn meanwhile`);
});

t.test("a status that is stripped, on its way or afterwards, is reported and not written in a loop", async (t) => {
  const remove = [{ op: "remove", path: "/metadata/annotations/startup-boost~1status" }];
  const patch = { patchType: "JSONPatch", patch: Buffer.from(JSON.stringify(remove)).toString("base64") };
  const hasStatus = ({ metadata }) => !!metadata.annotations[STATUS];
  const strippers = {
    webhook: (app) => interceptUpdates(t, cluster, app, "pods", (each) => (hasStatus(each) ? patch : {})),
    controller(app) {
      const strip = (each) => hasStatus(each) && cluster.api.send("PATCH", app.url, { body: remove }).catch(() => {});
      return { remove: follow(cluster, app.namespace, strip) };
    },
  };
  const { namespace, updater } = await setUp(t);
  for (const [name, start] of Object.entries(strippers)) {
    const app = await play(t, cluster, x3(), namespace);
    const stripper = await start(app);
    await app.turnReady();
    await countsStuck(updater, "WriteFails", 1);
    await until("the warning", async () => (await app.events()).some(({ reason }) => reason === "WriteFails"));
    const writes = cluster.writes().filter((write) => write.name === app.name);
    await stripper.remove();
    t.equal(sizeIn(await app.get()), "200m/1", name);
    t.ok(writes.length < 20, `${writes.length} writes`);
    await countsStuck(updater, "WriteFails", 0);
    t.ok((await app.events()).length <= 2);
    await app.remove();
  }
});

const LEFT_OUT = {
  excluded: (name) => ["--exclude-namespaces", name],
  "not included": () => ["--include-namespaces=other"],
};

for (const [how, flagsFor] of Object.entries(LEFT_OUT)) {
  t.test(`in a namespace that is ${how} only a boost of ours is undone, and nothing is raised`, async (t) => {
    const { namespace, updater } = await setUp(t, flagsFor);
    const ours = await play(t, cluster, x3(), namespace);
    const plan = JSON.parse(ours.created.metadata.annotations["startup-boost/plan"]);
    const cpu = (requests, limits) => ({ requests: { cpu: requests }, limits: { cpu: limits } });
    const forgeries = [
      { startup: cpu("3", "4"), postStartup: cpu("200m", "1") },
      { startup: cpu("200m", "1"), postStartup: cpu("1m", "10m") },
    ];
    const forged = await playMany(cluster, 2, pod({ cpu: "200m/1" }), namespace);
    for (const [index, app] of forged.entries()) {
      await app.report({ restartCount: 1 - index, ready: index === 1 });
      const text = JSON.stringify({ ...plan, containers: [{ ...plan.containers[0], ...forgeries[index] }] });
      await annotate(app, { "startup-boost/plan": text }, { "startup-boost/managed": "true" });
      await until("it to be seen", () => updater.log().includes(`/${app.name}","msg":"left alone`));
    }
    await ours.turnReady();
    const after = await ours.reaches("unboosted");
    t.strictSame([sizeIn(after), after.metadata.labels["startup-boost/managed"]], ["200m/1", "false"]);
    for (const app of forged) t.equal((await app.get()).metadata.generation, 1);
  });
}
