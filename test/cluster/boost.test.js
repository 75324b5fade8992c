// End to end: the chart, installed by Helm, boosts and unboosts pods on the real kubelet.
import t from "tap";
import { can, needsNode, startCluster } from "../harness/cluster/cluster.js";
import { KUBE } from "../harness/cluster/tools.js";
import { dryRun, install } from "../harness/product/product.js";
import { until } from "../harness/run.js";
import { create, podOf, podsIn } from "../harness/workloads/pods.js";
import {
  container,
  fileProbe,
  isReady,
  planIn,
  pod,
  reasonsIn,
  resources,
  sizeIn,
  stateIn,
  statusIn,
  workload,
} from "../harness/workloads/workloads.js";

const cluster = await startCluster();
if (can.node) await install(cluster);
const test = (name, body) => t.test(name, needsNode(), body);

async function start(t, given) {
  const started = await create(t, cluster, pod(given));
  await started.running();
  return started;
}

test("CPU is boosted in the cgroup, and comes down with no restart", async (t) => {
  const app = await start(t, { cpu: "100m/300m", boost: { cpu: "4x" } });
  t.equal(await app.cgroup(), 1200);
  await app.touch("ready");
  const after = await app.reaches("unboosted");
  t.strictSame([await app.cgroup(), sizeIn(after), stateIn(after).restartCount], [300, "100m/300m", 0]);
  t.type(statusIn(after).startupSeconds, "number");
  t.match(await app.events(1), [{ type: "Normal", reason: "StartupComplete", message: /100m\/300m/ }]);
  t.strictSame(
    cluster
      .writes()
      .filter(({ name }) => name?.startsWith(app.name))
      .map(({ resource, subresource }) => subresource ?? resource),
    ["resize", "pods", "events"],
    "in three writes",
  );
});

test("memory likewise, after the CPU", async (t) => {
  const app = await start(t, { boost: { cpu: "2x", memory: "3x" } });
  t.strictSame([await app.cgroup(), await app.cgroup("memory")], [400, 192]);
  await app.touch("ready");
  const after = await app.reaches("unboosted");
  t.strictSame([await app.cgroup(), await app.cgroup("memory"), stateIn(after).restartCount], [200, 64, 0]);
  t.equal(after.metadata.generation, 3, "each in a resize of its own");
});

test("no workload is written, and none rolls out", async (t) => {
  const namespace = await cluster.namespace();
  t.teardown(() => cluster.kubectl(["delete", "namespace", namespace, "--wait=false"]));
  const kinds = ["Deployment", "StatefulSet", "DaemonSet", "Job"];
  const template = pod({ boost: { cpu: "3x" } });
  await cluster.apply(...kinds.map((kind) => workload(kind, namespace, kind.toLowerCase(), template)));
  const uids = await Promise.all(
    kinds.map(async (kind) => {
      const app = await podOf(cluster, namespace, kind.toLowerCase());
      await app.running();
      t.equal(await app.cgroup(), 600, `${kind} starts boosted`);
      await app.touch("ready");
      const after = await app.reaches("unboosted");
      t.strictSame([await app.cgroup(), stateIn(after).restartCount], [200, 0], `${kind} comes down`);
      return after.metadata.uid;
    }),
  );
  t.strictSame((await podsIn(cluster, namespace)).map(({ metadata }) => metadata.uid).sort(), uids.sort());
  t.equal(
    await cluster.kubectl(["get", "-n", namespace, kinds.join(), "-o", "jsonpath={.items[*].metadata.generation}"]),
    "1 1 1 1",
  );
  t.strictSame(
    cluster.writes().filter(({ apiGroup }) => ["apps", "batch"].includes(apiGroup)),
    [],
  );
});

test("a pod that never gets Ready comes down at its timeout", async (t) => {
  const app = await start(t, { cpu: "200m/1", boost: { cpu: "3x", timeout: "5s" } });
  t.equal(sizeIn(app.created), "600m/3");
  const after = await app.reaches("Timeout");
  t.strictSame([await app.cgroup(), sizeIn(after), isReady(after)], [1000, "200m/1", false]);
  t.ok(Date.parse(statusIn(after).endedAt) >= Date.parse(stateIn(after).state.running.startedAt) + 5000);
  t.match(await app.events(1), [{ type: "Warning", reason: "Timeout" }]);
});

test("each shape of pod ends as its template, in its class, with no restart", async (t) => {
  const restartOnMemory = [{ resourceName: "memory", restartPolicy: "RestartContainer" }];
  const rows = [
    [{ cpu: "250m/500m", memory: "64Mi/64Mi", boost: { cpu: "500m" } }, "499m/500m", "Burstable"],
    [{ cpu: "100m/100m", memory: "64Mi/64Mi", boost: { cpu: "2x" } }, "200m/200m", "Guaranteed"],
    [{ cpu: "50m", memory: "-", boost: { cpu: "3x" } }, "150m/-", "Burstable"],
    [{ cpu: "50m/500m", boost: { "cpu-limit": "3" } }, "50m/3", "Burstable"],
    [{ resizePolicy: restartOnMemory, boost: { cpu: "2x", memory: "2x" } }, "100m/400m", "Burstable"],
    [
      { cpu: "2m/5m", boost: { cpu: "100x" }, readinessProbe: undefined, command: ["sleep", "infinity"] },
      "200m/500m",
      "Burstable",
    ],
  ];
  await Promise.all(
    rows.map(async ([given, startup, qosClass]) => {
      const app = await create(t, cluster, pod({ script: "touch /tmp/ready", ...given }));
      // On a small node a pod may give its boost back before it starts.
      await app.running();
      const after = await app.reaches("unboosted");
      t.strictSame(
        [sizeIn(app.created), after.spec.containers[0].resources, after.status.qosClass, stateIn(after).restartCount],
        [startup, container(given).resources, qosClass, 0],
      );
    }),
  );
});

test("a native sidecar is boosted and restored, and a plain init container too where it can be", async (t) => {
  const setup = { ...container({ name: "setup" }), command: ["true"], readinessProbe: undefined };
  const sidecar = container({ name: "sidecar", restartPolicy: "Always", script: "touch /tmp/ready" });
  const app = await start(t, {
    boost: { cpu: "2x" },
    startupProbe: fileProbe("/bin/sh"),
    spec: { initContainers: [setup, sidecar] },
  });
  t.strictSame(
    ["setup", "sidecar"].map((name) => sizeIn(app.created, "cpu", name)),
    [KUBE === "1.34" ? "50m/200m" : "100m/400m", "100m/400m"],
  );
  await app.sized("50m/200m", "cpu", "setup");
  await app.reaches("unboosted", "sidecar");
  t.equal(await app.cgroup("cpu", "sidecar"), 200);
  t.notOk(isReady(await app.reaches("unboosted")), "a startup probe ends the boost before the pod is Ready");
});

test("a pod that gets no boost is created, and one event says why", async (t) => {
  const bestEffort = await create(t, cluster, pod({ resources: resources({}), boost: { cpu: "1" } }));
  t.match(await bestEffort.events(1), [{ type: "Warning", reason: "BestEffort" }]);
  await bestEffort.until("to leave the watch", ({ metadata }) => metadata.labels["startup-boost/managed"] === "false");
  const windows = await dryRun(cluster, "default", pod({ boost: { cpu: "2x" }, spec: { os: { name: "windows" } } }));
  t.strictSame([sizeIn(windows), reasonsIn(windows)], ["50m/200m", ["Windows"]]);
});

test("kubectl shows a warning for a slip", async (t) => {
  const input = JSON.stringify(pod({ name: "slip", boost: { cpu: "1,5x" } }));
  await t.rejects(
    cluster.kubectl(["create", "--dry-run=server", "--warnings-as-errors", "-f", "-"], { input }),
    /Warning: startup-boost: .*"1,5x".*1\.5x/,
  );
});

test("a copy of a boosted pod is not boosted twice", async (t) => {
  const original = await create(t, cluster, pod({ boost: { cpu: "3x" } }));
  const { metadata, spec } = original.created;
  const annotations = { ...metadata.annotations, "startup-boost/status": "{}" };
  const copy = await dryRun(cluster, "default", { metadata: { name: "copy", annotations }, spec });
  t.strictSame(
    [sizeIn(copy), planIn(copy), copy.metadata.annotations["startup-boost/status"]],
    ["150m/600m", planIn(original.created), undefined],
  );
});

test("a boost that does not fit gives its request back, and the pod runs", async (t) => {
  const others = async () =>
    (await cluster.api.send("GET", "/api/v1/pods", { query: { labelSelector: "startup-boost/managed" } })).items;
  await until("earlier pods to go", async () => (await others()).length === 0);
  const filler = await start(t, { cpu: `${(await cluster.freeCpu()) - 800}m` });
  const app = await create(t, cluster, pod({ cpu: "100m/200m", boost: { cpu: "10x" } }));
  t.equal(sizeIn(app.created), "1/2");
  await app.running();
  t.equal(sizeIn(await app.reaches("Partial")), "730m/2", "and then has what is free, less a tenth");
  t.match(await app.events(2), [
    { type: "Warning", reason: "NoRoom" },
    { type: "Normal", reason: "Partial" },
  ]);
  await app.touch("ready");
  t.equal(sizeIn(await app.reaches("unboosted")), "100m/200m");

  const patient = await create(t, cluster, pod({ cpu: "100m/200m", boost: { cpu: "10x", "when-full": "wait" } }));
  await patient.reaches("WaitingForRoom");
  await filler.remove();
  t.equal(sizeIn(await patient.running()), "1/2", "unless it would rather wait");
});

test("replicas that give their boost back for a node give it back to their quota too", async (t) => {
  const namespace = await cluster.namespace();
  await start(t, { cpu: `${(await cluster.freeCpu()) - 300}m` });
  await cluster.apply({
    apiVersion: "v1",
    kind: "ResourceQuota",
    metadata: { name: "quota", namespace },
    spec: { hard: { cpu: "400m" } },
  });
  const template = pod({ cpu: "100m/200m", boost: { cpu: "10x" } });
  await until(
    "the quota to cut the boost",
    async () => sizeIn(await dryRun(cluster, namespace, template)) === "250m/2",
  );
  await cluster.apply(workload("Deployment", namespace, "web", template, { replicas: 3 }));
  const running = async () => (await podsIn(cluster, namespace)).filter(({ status }) => status.phase === "Running");
  t.ok(await until("all three to run", async () => (await running()).length === 3));
});
