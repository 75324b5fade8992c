// Init containers, containers with no request, and a catch-all `auto` rule, on the real kubelet.
import t from "tap";
import { needsNode, skipped, startCluster } from "../harness/cluster/cluster.js";
import { save } from "../harness/cluster/control-plane.js";
import { KUBE } from "../harness/cluster/tools.js";
import { startUpdater, startWebhook } from "../harness/product/product.js";
import { until } from "../harness/run.js";
import { create } from "../harness/workloads/pods.js";
import { container, planIn, pod, show, sizeIn, stateIn, statusIn } from "../harness/workloads/workloads.js";

const cluster = await startCluster();
const rules = save("rules.yaml", {
  rules: [{ match: { namespaces: "ordinary", owners: "*" }, boost: { cpu: "auto" } }],
});
await Promise.all([startUpdater(), startWebhook(cluster, ["--rules", rules])]);
const resizesInit = () => (KUBE === "1.34" ? skipped("1.34 resizes no plain init container") : needsNode());

/** It spins until /tmp/done exists. */
const migration = (given) =>
  container({
    name: "migrate",
    command: ["sh", "-c", "until [ -e /tmp/done ]; do :; done"],
    readinessProbe: undefined,
    ...given,
  });
const hasQuota = (app, millicores, name) =>
  until(`a quota of ${millicores}m`, async () => (await app.cgroup("cpu", name)) === millicores);

async function finishMigration(app) {
  // The container exits under the exec, which may therefore fail.
  await app.touch("done", "migrate").catch(() => {});
  await app.running();
}

/** A pod whose init container's boost takes most of the node, and a way to add a neighbour that needs that room. */
async function crowd(t) {
  const boosted = (await cluster.freeCpu()) - 300;
  const boost = { "app.cpu": "2x", "migrate.cpu": `${boosted}m` };
  const app = await create(t, cluster, pod({ boost, spec: { initContainers: [migration({ cpu: "100m/100m" })] } }));
  await app.running(0, "migrate");
  return { app, boosted, addNeighbour: () => create(t, cluster, pod({ cpu: `${boosted + 100}m` })) };
}

t.test("a CPU-bound init container is boosted, and afterwards its room is free", resizesInit(), async (t) => {
  const { app, boosted, addNeighbour } = await crowd(t);
  t.equal(await app.cgroup("cpu", "migrate"), boosted);
  await finishMigration(app);
  await app.touch("ready");
  const after = await app.reaches("unboosted");
  t.strictSame([sizeIn(after, "cpu", "migrate"), sizeIn(after), app.resizes().length], ["100m/100m", "50m/200m", 1]);
  await app.until("the template's size", ({ status }) => show(status.resources) === "100m/200m");
  const ranAt = Date.parse(stateIn(after, "migrate").state.terminated.startedAt);
  t.equal(Date.parse(statusIn(after).ranAt), ranAt, "its time counts as startup");
  await (await addNeighbour()).running();
});

t.test("an init container's loan is yielded, while it runs and once it has finished", resizesInit(), async (t) => {
  for (const hasFinished of [false, true]) {
    const { app, addNeighbour } = await crowd(t);
    if (hasFinished) await finishMigration(app);
    const neighbour = await addNeighbour();
    await neighbour.running();
    t.equal(statusIn(await app.reaches("Yielded")).loan.to, `pod ${neighbour.name}`);
    for (const each of [app, neighbour]) await each.remove();
  }
});

t.test("a container with no request starts with one, and ends with its post-startup one", needsNode(), async (t) => {
  const app = await create(t, cluster, pod({ cpu: "-", boost: { cpu: "700m", "post-startup-cpu": "100m" } }));
  t.equal(stateIn(await app.running()).allocatedResources.cpu, "700m");
  await app.touch("ready");
  t.equal(stateIn(await app.reaches("unboosted")).allocatedResources.cpu, "100m");
});

t.test(
  "under a catch-all rule, ordinary pods start faster or are left alone, with no warning",
  needsNode(),
  async (t) => {
    const namespace = await cluster.namespace("ordinary");
    const add = (given) => create(t, cluster, pod(given), namespace);
    const equal = { cpu: "100m/100m", memory: "64Mi/64Mi" };
    const ready = { script: "touch /tmp/ready" };
    const setup = migration({ ...equal, command: ["true"] });
    const leftAlone = await Promise.all(
      [
        { cpu: "-", memory: "-" },
        { cpu: "-" },
        { cpu: "50m" },
        { resizePolicy: [{ resourceName: "cpu", restartPolicy: "RestartContainer" }] },
      ].map(add),
    );
    t.strictSame(
      leftAlone.map(({ created }) => planIn(created)),
      [null, null, null, null],
    );
    const [burstable, guaranteed] = [await add({}), await add(equal)];
    const others = await Promise.all(
      [
        { readinessProbe: undefined },
        { ...ready, ...equal, spec: { initContainers: [setup] } },
        { ...ready, spec: { initContainers: [container({ name: "proxy", restartPolicy: "Always", ...ready })] } },
      ].map(add),
    );
    const job = await add({ command: ["true"], readinessProbe: undefined, spec: { restartPolicy: "Never" } });

    t.strictSame([sizeIn(burstable.created), sizeIn(guaranteed.created)], ["50m/200m", "100m/100m"]);
    await hasQuota(burstable, 4000);
    await until("the raise", async () => (await guaranteed.cgroup()) > 200);
    for (const app of [burstable, guaranteed]) await app.touch("ready");
    for (const app of [burstable, guaranteed, ...others]) await app.reaches("StartupComplete");
    t.strictSame([await burstable.cgroup(), await guaranteed.cgroup()], [200, 100]);
    await job.until("its end", ({ status }) => status.phase === "Succeeded");
    for (const app of [burstable, guaranteed, ...others]) await app.events(1);
    const query = { fieldSelector: "source=startup-boost,type=Warning" };
    t.strictSame((await cluster.api.send("GET", `/api/v1/namespaces/${namespace}/events`, { query })).items, []);
  },
);
