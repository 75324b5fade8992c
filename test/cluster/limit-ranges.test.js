// LimitRanges that are newer than the pod, and a person's resizes, on the real API server and kubelet.
import t from "tap";
import { needsNode, startCluster } from "../harness/cluster/cluster.js";
import { serveMetricsApi } from "../harness/neighbours/metrics-api.js";
import { dryRun, startUpdater, startWebhook } from "../harness/product/product.js";
import { until } from "../harness/run.js";
import { create, podsIn } from "../harness/workloads/pods.js";
import { container, pod, resources, sizeIn, stateIn, statusIn } from "../harness/workloads/workloads.js";

const cluster = await startCluster({ apiServerFlags: { "enable-aggregator-routing": false } });
await Promise.all([startUpdater(), startWebhook(cluster)]);
const test = (name, body) => t.test(name, needsNode(), body);
t.jobs = 4;

/** The memory that the metrics API reports for every container of a namespace. */
const memoryUse = new Map();
const stopMetrics = await serveMetricsApi(cluster, async (namespace) =>
  (await podsIn(cluster, namespace)).map(({ metadata, spec }) => ({
    metadata: { name: metadata.name, namespace },
    containers: spec.containers.map(({ name }) => ({ name, usage: { memory: memoryUse.get(namespace) } })),
  })),
);
t.teardown(stopMetrics);

async function start(t, given) {
  const app = await create(t, cluster, pod(given), await cluster.namespace());
  await app.running();
  return app;
}

async function finish(app) {
  await app.touch("ready");
  return app.untilAfterRestart(
    "to be unboosted",
    (now) =>
      statusIn(now)?.phase === "unboosted" &&
      !!statusIn(now).endedAt &&
      statusIn(now).instance === stateIn(now).restartCount,
  );
}

/** Waits until the API server enforces it: a pod with no limits and a tiny request then gets a limit or is refused. */
async function addRange({ namespace }, range) {
  const spec = { limits: [{ type: "Container", ...range }] };
  await cluster.apply({ apiVersion: "v1", kind: "LimitRange", metadata: { name: "late", namespace }, spec });
  const probe = () => dryRun(cluster, namespace, pod({ cpu: "1m", memory: "1Mi" }));
  await until("the LimitRange", () =>
    probe().then(
      ({ spec }) => spec.containers[0].resources.limits,
      () => true,
    ),
  );
}

const DEFAULT_64MI = { default: { memory: "64Mi" } };
/** dd holds its whole block in memory, so a limit of 64Mi would kill this container at every start. */
const NEEDS_100MI = "dd if=/dev/zero of=/dev/null bs=100M count=1 || exit 137";

test("a container with no memory limit restarts as it would with no boost", async (t) => {
  const app = await start(t, { cpu: "100m/500m", memory: "32Mi", script: NEEDS_100MI, boost: { cpu: "3x" } });
  await finish(app);
  await addRange(app, DEFAULT_64MI);
  await app.crash();
  await app.running(1);
  t.match(statusIn(await app.reaches("NoRoom")).message, "a LimitRange would add a memory limit of 64Mi");
  const after = await finish(app);
  t.strictSame([sizeIn(after), sizeIn(after, "memory"), stateIn(after).restartCount], ["100m/500m", "32Mi/-", 1]);
});

test("an unboost waits while the added limit would kill a container, and then says what it added", async (t) => {
  const containers = [container(), container({ name: "other", cpu: "-", memory: "-" })];
  const app = await start(t, { boost: { "app.cpu": "3x" }, spec: { containers } });
  memoryUse.set(app.namespace, "100Mi");
  await addRange(app, DEFAULT_64MI);
  await app.touch("ready");
  const stuck = await app.until("stuck", (now) => statusIn(now)?.phase === "stuck", { seconds: 120 });
  t.match(statusIn(stuck), { reason: "ResizeRefused", message: "to container other, which uses 100Mi" });
  t.equal(sizeIn(stuck, "memory", "other"), "-/-");

  memoryUse.set(app.namespace, "2Mi");
  const after = await app.reaches("unboosted");
  t.strictSame(
    [sizeIn(after), sizeIn(after, "memory", "other"), stateIn(after, "other").restartCount],
    ["50m/200m", "64Mi/64Mi", 0],
  );
  const warning = (await app.events(3)).find(({ reason }) => reason === "DefaultsAdded");
  t.match(warning, { type: "Warning", message: "a memory limit of 64Mi to container other" });
});

test("an unboost stops at a minimum", async (t) => {
  const app = await start(t, { cpu: "20m/300m", boost: { cpu: "auto" } });
  await app.sized("20m/4");
  await addRange(app, { min: { cpu: "50m" } });
  t.strictSame([sizeIn(await finish(app)), await app.cgroup()], ["50m/300m", 300]);
});

test("a re-boost stops at a maximum", async (t) => {
  const app = await start(t, { cpu: "20m/300m", boost: { cpu: "auto" } });
  await finish(app);
  await addRange(app, { max: { cpu: "3" } });
  await app.crash();
  t.equal(sizeIn(await app.reaches("Reboosted")), "20m/3");
});

for (const [given, theirs, wanted] of [
  [{ memory: "512Mi/1Gi", boost: { memory: "2x" } }, { memory: "-/4Gi" }, "512Mi/4Gi"],
  [{ cpu: "200m/500m", boost: { cpu: "auto" } }, { cpu: "500m/2" }, "500m/2"],
  [{ cpu: "20m/250m", boost: { cpu: "auto" } }, { cpu: "300m/4" }, "300m/4"],
]) {
  test(`after a restart, a person's resize stands at ${wanted}`, async (t) => {
    const app = await start(t, given);
    await finish(app);
    await app.crash();
    await app.running(1);
    await app.reaches("Reboosted");
    await app.resize(resources(theirs));
    const after = await finish(app);
    t.strictSame([sizeIn(after, Object.keys(theirs)[0]), statusIn(after).reason], [wanted, "ForeignResize"]);
  });
}
