// Workloads written for container-startup-autoscaler, unchanged, on the real kubelet.
import t from "tap";
import { needsNode, startCluster } from "../harness/cluster/cluster.js";
import { startUpdater, startWebhook } from "../harness/product/product.js";
import { inParallel, until } from "../harness/run.js";
import { create, podOf } from "../harness/workloads/pods.js";
import {
  container,
  csa,
  fileProbe,
  planIn,
  pod,
  reasonsIn,
  resources,
  sizeIn,
  stateIn,
  workload,
} from "../harness/workloads/workloads.js";

const cluster = await startCluster();
const test = (name, body) => t.test(name, needsNode(), body);

const SIZES = { cpu: ["200m", "100m", "100m"], memory: ["128Mi", "64Mi", "64Mi"] };
const SMALL = { cpu: "100m/100m", memory: "64Mi/64Mi" };
const LARGE = { cpu: "200m/200m", memory: "128Mi/128Mi" };
const only = (object, names) => Object.fromEntries(names.map((name) => [name, object[name]]));

const statusOf = ({ metadata }) => JSON.parse(metadata.annotations["csa.expediagroup.com/status"] ?? "{}");
const says = async (app, text) =>
  statusOf(await app.untilAfterRestart(text, (now) => statusOf(now).status?.startsWith(text)));
const cgroups = async (app) => [await app.cgroup(), await app.cgroup("memory")];

test("pods that were running before the install are adopted, at either size, under CSA's own flags", async (t) => {
  const started = await create(t, cluster, pod({ ...csa(SIZES), ...LARGE, script: "touch /tmp/ready" }));
  const starting = await create(t, cluster, pod({ ...csa(SIZES), ...SMALL }));
  await Promise.all([started.running(), starting.running()]);
  await startUpdater([
    ...["--leader-election-enabled=false", "--max-concurrent-reconciles", "10", "--scale-when-unknown-resources=true"],
    ...["--log-v=1", "--log-add-caller", "--requeue-duration-secs=1", "--standard-retry-attempts=3"],
  ]);
  await says(started, "Post-startup resources enacted");
  await says(starting, "Startup resources enacted");
  t.strictSame(
    [await cgroups(started), await cgroups(starting)],
    [
      [100, 64],
      [200, 128],
    ],
  );
  await starting.touch("ready");
  await says(starting, "Post-startup resources enacted");
  t.strictSame([await cgroups(starting), stateIn(await starting.get()).restartCount], [[100, 64], 0]);
  await startWebhook(cluster);
});

test("start, restart and start again", async (t) => {
  const namespace = await cluster.namespace();
  const both = ["cpu", "memory"];
  const rows = ["startupProbe", "readinessProbe"].flatMap((probe) => [
    ...[both, ["cpu"], ["memory"]].flatMap((names) => [SMALL, LARGE].map((size) => ["Deployment", probe, names, size])),
    ...["StatefulSet", "DaemonSet"].map((kind) => [kind, probe, both, SMALL]),
  ]);
  await inParallel(rows, 4, async ([kind, probe, names, size], index) => {
    const name = `flow-${index}`;
    const title = `${kind}, ${probe}, ${names}, template at ${size.cpu}`;
    const probes = {
      readinessProbe: undefined,
      [probe]: { ...fileProbe("/tmp/ready"), failureThreshold: probe === "startupProbe" ? 600 : 1 },
    };
    await cluster.apply(
      workload(kind, namespace, name, pod({ ...csa(only(SIZES, names)), ...SMALL, ...only(size, names), ...probes })),
    );
    const app = await podOf(cluster, namespace, name);
    const startup = [names.includes("cpu") ? 200 : 100, names.includes("memory") ? 128 : 64];
    for (const instance of [0, 1]) {
      await app.running(instance);
      await says(app, "Startup resources enacted");
      t.strictSame(await cgroups(app), startup, title);
      await app.touch("ready");
      const { scale, lastUpdated } = await says(app, "Post-startup resources enacted");
      t.strictSame([await cgroups(app), scale.enabledForResources, scale.lastFailed], [[100, 64], names, ""]);
      for (const time of [lastUpdated, scale.lastCommanded, scale.lastEnacted])
        t.match(time, /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}\+0000$/);
      if (instance === 0) await app.crash();
    }
    await cluster.kubectl(["delete", "-n", namespace, kind, name]);
  });
});

test("a Burstable pod works, and only its target container is touched", async (t) => {
  const containers = [container({ cpu: "50m/100m" }), container({ name: "other" })];
  const app = await create(t, cluster, pod({ ...csa({ cpu: ["400m", "50m", "100m"] }), spec: { containers } }));
  t.strictSame([sizeIn(app.created), sizeIn(app.created, "cpu", "other")], ["400m/400m", "50m/200m"]);
  await app.running();
  await app.touch("ready");
  t.equal(sizeIn(await app.reaches("unboosted")), "50m/100m");
});

test("a size that is neither of the two is scaled all the same", async (t) => {
  for (const names of [["cpu", "memory"], ["cpu"], ["memory"]]) {
    const unknown = only({ cpu: "150m/150m", memory: "96Mi/96Mi" }, names);
    const app = await create(
      t,
      cluster,
      pod({ ...csa(only(SIZES, names)), ...SMALL, ...unknown, script: "touch /tmp/ready" }),
    );
    await says(app, "Post-startup resources enacted");
    t.strictSame(await cgroups(app), [100, 64]);
    await app.resize(resources(unknown));
    await until(
      "the size to be restored",
      async () => (await app.get()).metadata.generation > 2 + names.length && (await cgroups(app)).join() === "100,64",
    );
  }
});

test("invalid annotations are a validation error", async (t) => {
  const app = await create(t, cluster, pod({ ...csa({ cpu: ["100m", "150m", "150m"] }), ...SMALL }));
  const { status, scale } = await says(app, "Validation error");
  t.match(status, /cpu-.*requests <= limits <= startup/);
  t.strictSame(scale, { enabledForResources: ["cpu"], lastCommanded: "", lastEnacted: "", lastFailed: "" });
  t.match(await app.events(1), [{ type: "Warning", reason: "InvalidSetting" }]);
});

test("a startup size that no node has is cut, and the pod runs", async (t) => {
  const app = await create(
    t,
    cluster,
    pod({ ...csa({ cpu: ["10000", "100m", "100m"] }), ...SMALL, script: "touch /tmp/ready" }),
  );
  t.strictSame([reasonsIn(app.created), planIn(app.created).containers[0].sources.cpu], [["NodeSize"], "csa"]);
  await says(app, "Post-startup resources enacted");
  t.equal(await app.cgroup(), 100);
});
