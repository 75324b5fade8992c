// The updater against the real API server, with the test in the kubelet's part.
import t from "tap";
import { codeOf } from "../../shared/runtime/api.ts";
import { startCluster } from "../harness/cluster/cluster.js";
import { freePort } from "../harness/cluster/daemon.js";
import { startNeighbour } from "../harness/neighbours/neighbour.js";
import { refuseBelow } from "../harness/neighbours/policies.js";
import { cli, register, startUpdater, startWebhook, unregister } from "../harness/product/product.js";
import { inParallel, until } from "../harness/run.js";
import { addRoomyNode, confirmResizes, play, playMany } from "../harness/workloads/played.js";
import { podsIn } from "../harness/workloads/pods.js";
import { conditionIn, pod, resources, sizeIn, statusIn } from "../harness/workloads/workloads.js";

const cluster = await startCluster({ node: false });
await addRoomyNode(cluster);
const webhook = await startWebhook(cluster);
const x3 = (boost) => pod({ cpu: "200m/1", boost: { cpu: "3x", ...boost } });

async function updaterFor(t, ...args) {
  const updater = await startUpdater(["--no-leader-elect", ...args]);
  t.teardown(() => updater.stop());
  return updater;
}

/** A namespace whose resizes are confirmed. */
async function place(t) {
  const namespace = await cluster.namespace();
  t.teardown(confirmResizes(cluster, namespace));
  t.teardown(() =>
    cluster.api.send("DELETE", `/api/v1/namespaces/${namespace}/pods`, { query: { gracePeriodSeconds: 0 } }),
  );
  return namespace;
}

const all = (namespace, phase) =>
  until(
    `every pod to be ${phase}`,
    async () => {
      const pods = await podsIn(cluster, namespace);
      return pods.every((each) => statusIn(each)?.phase === phase) && pods;
    },
    { every: 500 },
  );
const turnReady = (pods) => inParallel(pods, 20, (each) => each.turnReady());
const readyAt = (each) => Date.parse(conditionIn(each, "Ready").lastTransitionTime);
const distinctSizes = (pods) => [...new Set(pods.map((each) => sizeIn(each)))];

t.test("100 pods that turn Ready together come down, at their deadlines", async (t) => {
  const updater = await updaterFor(t);
  for (const hold of [0, 10]) {
    const namespace = await place(t);
    const pods = await playMany(cluster, 100, x3({ hold: `${hold}s` }), namespace);
    await until("the gauges", async () => (await updater.metric("boosted_pods")) === 100);
    t.equal(await updater.metric("extra_cpu_cores", "requests"), 40);
    await turnReady(pods);
    const after = await all(namespace, "unboosted");
    t.strictSame(distinctSizes(after), ["200m/1"]);
    t.ok(after.every((each) => Date.parse(statusIn(each).endedAt) >= readyAt(each) + hold * 1000));
    if (hold > 0) continue;
    await until(
      "the events",
      async () => (await updater.metric("queued_writes")) === 0 && cluster.writes().length >= 300,
    );
    t.equal(cluster.writes().filter((write) => write.namespace === namespace).length, 300, "in three writes each");
  }
  t.strictSame(
    [
      await updater.metric("boosted_pods"),
      await updater.metric("startup_seconds_count"),
      await updater.metric("outcomes_total", "StartupComplete"),
    ],
    [0, 200, 200],
  );
});

t.test("a new updater, with the webhook down, ends boosts and keeps the deadlines of holds", async (t) => {
  const namespace = await place(t);
  const pods = await playMany(cluster, 20, x3(), namespace);
  const held = await play(t, cluster, x3({ hold: "1h", timeout: "never" }));
  await turnReady([...pods, held]);
  await webhook.stop();
  t.teardown(() => webhook.start().ready());
  await updaterFor(t);
  t.strictSame(distinctSizes(await all(namespace, "unboosted")), ["200m/1"]);
  const holding = await held.reaches("holding");
  t.strictSame([sizeIn(holding), Date.parse(statusIn(holding).startedAt)], ["600m/3", readyAt(holding)]);
});

t.test("--no-events costs two writes", async (t) => {
  const updater = await updaterFor(t, "--no-events");
  const namespace = await place(t);
  const app = await play(t, cluster, x3(), namespace);
  await app.turnReady();
  await app.reaches("unboosted");
  t.equal(await updater.stop(), 0);
  t.strictSame(
    cluster
      .writes()
      .filter((write) => write.namespace === namespace)
      .map(({ subresource }) => subresource),
    ["resize", undefined],
  );
});

t.test("a resize that is unconfirmed, in error or refused is stuck after a minute, with one event", async (t) => {
  const updater = await updaterFor(t);
  const namespace = await cluster.namespace();
  const guarded = await place(t);
  const [silent, failing, refused, erring] = [
    await play(t, cluster, x3()),
    await play(t, cluster, x3()),
    await play(t, cluster, x3(), namespace),
    await play(t, cluster, x3(), guarded),
  ];
  await refuseBelow(cluster, refused, "300m");
  await register(cluster, "broken", `https://127.0.0.1:${await freePort()}`, webhook.ca, {
    failurePolicy: "Fail",
    rules: [{ apiGroups: [""], apiVersions: ["v1"], operations: ["UPDATE"], resources: ["pods/resize"] }],
    namespaceSelector: { matchLabels: { "kubernetes.io/metadata.name": guarded } },
  });
  const resize = () => cluster.api.send("PATCH", `${erring.url}/resize`, { body: [], query: { dryRun: "All" } });
  await until("the broken webhook", async () => (await resize().catch(codeOf)) === 500);
  await turnReady([silent, failing, refused, erring]);
  await failing.sized("200m/1");
  const conditions = [{ type: "PodResizeInProgress", status: "True", reason: "Error", message: "the runtime failed" }];
  await failing.report({ ready: true, conditions, resources: failing.created.spec.containers[0].resources });
  await erring.until("stuck", (now) => statusIn(now)?.phase === "stuck", { seconds: 120 });
  for (const [app, reason, count] of [
    [silent, "ResizeUnconfirmed", 1],
    [failing, "ResizeError", 1],
    [refused, "ResizeRefused", 2],
    [erring, "ResizeRefused", 2],
  ]) {
    const stuck = await app.reaches("stuck");
    t.ok(Date.now() - readyAt(stuck) >= 59_000);
    t.strictSame(
      [
        statusIn(stuck).reason,
        (await app.events(1)).map((event) => event.reason),
        await updater.metric("stuck_pods", reason),
      ],
      [reason, [reason], count],
    );
    const mostTries = app === refused ? 40 : 1;
    if (app !== erring) t.ok(app.resizes().length <= mostTries, "and no patch loop");
  }
  await silent.report({ ready: true });
  await unregister(cluster, "broken");
  await Promise.all([silent, erring].map((app) => app.reaches("unboosted")));
});

t.test("a forged or damaged plan holds up no other pod, and passes no cap", async (t) => {
  await updaterFor(t, "--max-cpu", "4");
  const namespace = await place(t);
  const [forged, damaged, odd, sound] = await playMany(cluster, 4, x3(), namespace);
  const annotate = (app, key, value) =>
    cluster.api.send("PATCH", app.url, { body: { metadata: { annotations: { [`startup-boost/${key}`]: value } } } });
  await annotate(damaged, "plan", '{"version":1,"containers":[{"name":');
  await annotate(odd, "status", "[".repeat(50_000));
  await turnReady([forged, damaged, odd, sound]);
  for (const app of [forged, odd, sound]) t.equal(sizeIn(await app.reaches("unboosted")), "200m/1");
  t.match(await damaged.events(1), [{ type: "Warning", reason: "DamagedPlan" }]);
  await annotate(
    forged,
    "plan",
    forged.created.metadata.annotations["startup-boost/plan"].replace('"600m"', '"30"').replace('"3"', '"60"'),
  );
  await forged.report({ restartCount: 1 });
  t.equal(sizeIn(await forged.reaches("Reboosted")), "4/4");
});

t.test(
  "a later webhook's change is lowered all the same, and --on-foreign-resize restore undoes a resize",
  async (t) => {
    await updaterFor(t, "--on-foreign-resize", "restore");
    const namespace = await place(t);
    await startNeighbour(t, cluster, "the-raiser", namespace, () => [
      { op: "add", path: "/spec/containers/0/resources/limits/cpu", value: "5" },
    ]);
    const app = await play(t, cluster, x3(), namespace);
    t.equal(sizeIn(app.created), "600m/5");
    await app.turnReady();
    t.equal(sizeIn(await app.reaches("unboosted")), "200m/1");
    await app.resize(resources({ cpu: "700m/2" }));
    t.equal((await app.sized("200m/1")).metadata.generation, 4);
  },
);

t.test("a container that is back after a reboot, with its restart count at 0, is boosted again", async (t) => {
  await updaterFor(t);
  const app = await play(t, cluster, x3(), await place(t));
  await app.report({ restartCount: 5, ready: true });
  t.equal(statusIn(await app.reaches("unboosted")).instance, 5);
  await app.report({ restartCount: 0 });
  t.equal(sizeIn(await app.reaches("Reboosted")), "600m/3");
  await app.report({ restartCount: 0, ready: true });
  t.equal(sizeIn(await app.reaches("unboosted")), "200m/1");
});

t.test("beside the leader, a drain's pods all have an event that says drained", async (t) => {
  await updaterFor(t);
  const pods = await playMany(cluster, 40, x3(), await place(t));
  t.equal((await cli(["updater", "--drain", "--metrics-port=0", "--bind-address=127.0.0.1"])).code, 0);
  const events = await inParallel(pods, 4, (app) => app.events(1));
  t.strictSame([...new Set(events.flat().map(({ reason }) => reason))], ["Drained"]);
});

t.test("one updater leads, and hands the lease over when it stops", async (t) => {
  const first = await startUpdater([]);
  await until("a leader", () => first.metric("leader"));
  const second = await startUpdater([]);
  t.teardown(() => second.stop());
  t.equal(await second.metric("leader"), 0);
  const holder = () => cluster.kubectl(["get", "lease", "startup-boost", "-o", "jsonpath={.spec.holderIdentity}"]);
  const before = await holder();
  t.equal(await first.stop(), 0);
  t.not(await holder(), before);
  const app = await play(t, cluster, x3(), await place(t));
  await app.turnReady();
  await app.reaches("unboosted");
  t.equal(await second.metric("leader"), 1);
});

t.test("--drain unboosts every pod, started or not, and exits", async (t) => {
  const namespace = await place(t);
  await playMany(cluster, 10, x3({ memory: "2x" }), namespace);
  const { code, stdout } = await cli(["updater", "--drain", "--metrics-port=0", "--bind-address=127.0.0.1"]);
  t.equal(code, 0, stdout.slice(-300));
  const after = await podsIn(cluster, namespace);
  t.strictSame(
    [...new Set(after.map((each) => `${sizeIn(each)} ${sizeIn(each, "memory")} ${statusIn(each).reason}`))],
    ["200m/1 32Mi/64Mi Drained"],
  );
});
