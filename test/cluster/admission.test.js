// The webhook against the real API server: its views of the cluster, its neighbours and its files.

import { once } from "node:events";
import { mkdirSync, mkdtempSync, renameSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { connect } from "node:tls";
import t from "tap";
import { readPlan } from "../../shared/index.ts";
import { startCluster } from "../harness/cluster/cluster.js";
import { defineTopology } from "../harness/neighbours/definitions.js";
import { startNeighbour } from "../harness/neighbours/neighbour.js";
import { startProxy } from "../harness/neighbours/proxy.js";
import { dryRun, startWebhook, unregister, writeCertificate } from "../harness/product/product.js";
import { range, until } from "../harness/run.js";
import { atPostStartup } from "../harness/simulated/planning.js";
import { addNode } from "../harness/workloads/played.js";
import { create } from "../harness/workloads/pods.js";
import { container, planIn, pod, reasonsIn, sizeIn } from "../harness/workloads/workloads.js";

const cluster = await startCluster({ node: false });

async function serve(t, args, options) {
  const webhook = await startWebhook(cluster, args, options);
  t.teardown(() =>
    Promise.all([options?.registered === false || unregister(cluster, "startup-boost"), webhook.stop()]),
  );
  return webhook;
}

/** Waits, since a view follows the cluster a moment later. */
async function admits(t, namespace, given, ...wanted) {
  let found;
  const matches = async () => {
    const result = await dryRun(cluster, namespace, pod(given));
    found = [sizeIn(result), ...reasonsIn(result)];
    return found.join() === wanted.join();
  };
  await until("the boost", matches, { seconds: 40 }).catch((error) => t.comment(error.message));
  t.strictSame(found, wanted);
}

async function withQuota(hard) {
  const namespace = await cluster.namespace();
  await cluster.apply({
    apiVersion: "v1",
    kind: "ResourceQuota",
    metadata: { name: "quota", namespace },
    spec: { hard },
  });
  await until("the quota", () => dryRun(cluster, namespace, pod()));
  return namespace;
}

const x4 = { cpu: "500m/1", boost: { cpu: "4x" } };

t.test("quota", async (t) => {
  await serve(t);
  const namespace = await withQuota({ "limits.cpu": "24" });
  await create(t, cluster, pod({ cpu: "1/21500m" }), namespace);
  const given = { cpu: "500m/2", boost: { cpu: "3x" } };
  await admits(t, namespace, given, "1500m/2250m", "Quota");
  t.equal(
    sizeIn((await create(t, cluster, pod(given), namespace)).created),
    "1500m/2250m",
    "it is cut to half the headroom, and created",
  );

  // Each boost takes at most half of what is left, and must count those that the status does not show yet.
  const busy = await withQuota({ "limits.cpu": "10" });
  await admits(t, busy, { ...x4, boost: { cpu: "20x" } }, "5500m/5500m", "Quota");
  const burst = await Promise.all(range(3).map(() => create(t, cluster, pod(x4), busy)));
  t.strictSame(burst.map(({ created }) => sizeIn(created)).sort(), ["1750m/1750m", "2/3500m", "2/4"]);
});

t.test("nodes", async (t) => {
  await serve(t, ["--pinned-node-selector", "pins=cpus"]);
  t.teardown(() => cluster.kubectl(["delete", "nodes", "small", "large", "pinning"]));
  const pool = (name) => ({ pool: name });
  await addNode(cluster, "small", { cpu: "1", labels: pool("small"), taints: [] });
  await addNode(cluster, "large", { cpu: "8", labels: pool("large") });
  await addNode(cluster, "pinning", { cpu: "1500m", labels: { ...pool("pinning"), pins: "cpus" } });
  const tolerant = { tolerations: [{ operator: "Exists" }] };
  const on = (name, given = x4) => ({ ...given, spec: { ...tolerant, nodeSelector: pool(name) } });
  const guaranteed = { cpu: "250m/250m", memory: "64Mi/64Mi", boost: { cpu: "2x" } };
  const nodeSelectorTerms = [{ matchFields: [{ key: "metadata.name", operator: "In", values: ["pinning"] }] }];
  const affinity = { nodeAffinity: { requiredDuringSchedulingIgnoredDuringExecution: { nodeSelectorTerms } } };

  await admits(t, "default", on("pinning", guaranteed), "250m/250m", "PinnedNode");
  await admits(t, "default", on("small"), "1/4", "NodeSize");
  await admits(t, "default", { ...x4, spec: tolerant }, "2/4");
  await admits(t, "default", on("scaled-to-zero"), "2/4");
  await admits(t, "default", { ...x4, spec: { ...tolerant, affinity } }, "1500m/4", "NodeSize");
  await admits(t, "default", { ...x4, spec: { nodeName: "large" } }, "500m/4", "NodeName");
  await admits(t, "default", on("large", guaranteed), "500m/500m");
  const topology = await defineTopology(cluster);
  await topology("large", { attributes: [{ name: "topologyManagerPolicy", value: "single-numa-node" }] });
  await admits(t, "default", on("large", guaranteed), "250m/250m", "PinnedNode");
});

t.test("a container that a later webhook injects is boosted, and the first is not boosted twice", async (t) => {
  await serve(t);
  const namespace = await cluster.namespace();
  await startNeighbour(t, cluster, "the-injector", namespace, () => [
    { op: "add", path: "/spec/containers/0", value: container({ name: "proxy" }) },
  ]);
  const result = await dryRun(cluster, namespace, pod(x4));
  t.strictSame([sizeIn(result), sizeIn(result, "cpu", "proxy")], ["2/4", "200m/800m"]);
  t.strictSame(
    planIn(result).containers.map(({ postStartup }) => postStartup.limits.cpu),
    ["200m", "1"],
  );
});

t.test("memory that a later webhook raises beside the boosted CPU is left alone, and reported once", async (t) => {
  await serve(t);
  const namespace = await cluster.namespace();
  await startNeighbour(t, cluster, "the-ratio-keeper", namespace, () => [
    { op: "add", path: "/spec/containers/0/resources/requests/memory", value: "48Mi" },
  ]);
  const result = await dryRun(cluster, namespace, pod(x4));
  t.strictSame(
    [sizeIn(result), sizeIn(result, "memory"), sizeIn(atPostStartup(result), "memory")],
    ["2/4", "48Mi/64Mi", "48Mi/64Mi"],
  );
  const { warnings } = readPlan(result.metadata.annotations["startup-boost/plan"]);
  t.strictSame(
    warnings.map(({ reason }) => reason),
    ["RaisedByAnother"],
  );
});

t.test(
  "a restored backup of an unboosted pod starts at the size that its plan records, or as near as fits",
  async (t) => {
    await serve(t);
    const given = { memory: "64Mi/256Mi", boost: { "post-startup-memory": "16Mi" } };
    const { annotations } = (await dryRun(cluster, "default", pod(given))).metadata;
    const backup = () => pod({ memory: "16Mi/64Mi", annotations });
    const restored = await dryRun(cluster, "default", backup());
    t.strictSame([sizeIn(restored, "memory"), sizeIn(atPostStartup(restored), "memory")], ["64Mi/256Mi", "16Mi/64Mi"]);

    // The quota refuses the pod until the webhook's view has it too.
    const namespace = await withQuota({ "limits.memory": "128Mi" });
    const cut = await until("the cut", async () => {
      const result = await dryRun(cluster, namespace, backup());
      return reasonsIn(result).includes("Quota") && result;
    });
    t.strictSame([sizeIn(cut, "memory"), sizeIn(atPostStartup(cut), "memory")], ["64Mi/128Mi", "16Mi/64Mi"]);
  },
);

t.test("a pod whose annotations are nearly full is created, unboosted", async (t) => {
  await serve(t);
  const result = await dryRun(cluster, "default", pod({ ...x4, annotations: { large: "a".repeat(256 * 1024 - 100) } }));
  t.strictSame([sizeIn(result), planIn(result)], ["500m/1", null]);
});

t.test("it is not ready until its caches have synced, and is cautious while one is stale", async (t) => {
  const namespace = await withQuota({ cpu: "100" });
  const proxy = await startProxy(t);
  const breakQuotas = ({ url }) => (url.includes("resourcequotas") ? 500 : undefined);
  proxy.fault = breakQuotas;
  const early = await serve(t, proxy.args, { ready: false, registered: false });
  await until(
    "all but the quotas",
    async () => (await (await early.get("/readyz")).text()) === "not ready: resourcequotas\n",
  );
  t.equal((await early.get("/healthz")).status, 200);
  proxy.fault = () => undefined;
  await early.ready();

  const webhook = await serve(t, proxy.args);
  proxy.fault = breakQuotas;
  proxy.cutWatches();
  await admits(t, namespace, x4, "500m/1", "StaleView");
  await admits(t, "default", x4, "2/4");
  t.equal(await webhook.metric("watch_healthy", "resourcequotas"), 0);
  proxy.fault = () => undefined;
  await admits(t, namespace, x4, "2/4");
});

t.test("an API server without pods/resize gets no boost", async (t) => {
  const proxy = await startProxy(t);
  const hide = (list) => ({ ...list, resources: list.resources.filter(({ name }) => name !== "pods/resize") });
  proxy.fault = ({ url }) => (url.startsWith("/api/v1?") ? hide : undefined);
  await serve(t, proxy.args);
  await admits(t, "default", x4, "500m/1", "Unsupported");
});

t.test("the certificate follows a symlink swap, and a broken pair leaves the last good one", async (t) => {
  const folder = mkdtempSync(join(process.env.CLUSTER_DIR, "mounted-"));
  const swap = (target) => {
    symlinkSync(target, join(folder, "..next"));
    renameSync(join(folder, "..next"), join(folder, "..data"));
  };
  const [first, second] = [await writeCertificate(["127.0.0.1"]), await writeCertificate(["127.0.0.1"])];
  swap(first.folder);
  for (const file of ["tls.crt", "tls.key"]) symlinkSync(`..data/${file}`, join(folder, file));
  const webhook = await serve(t, [], { registered: false, tls: { folder } });
  const handshake = async ({ ca }) => {
    const socket = connect({ host: "127.0.0.1", port: webhook.port, ca });
    await once(socket, "secureConnect");
    socket.write("GET / HTTP/1.1\r\nhost: webhook\r\n\r\n");
    const [answer] = await once(socket, "data");
    socket.destroy();
    return String(answer);
  };
  t.ok(
    Number(/keep-alive: timeout=(\d+)/i.exec(await handshake(first))[1]) > 90,
    "idle connections outlive the API server's",
  );
  swap(second.folder);
  await until("the second certificate", () => handshake(second));

  const broken = join(folder, "broken");
  mkdirSync(broken);
  writeFileSync(join(broken, "tls.crt"), first.bundle["tls.crt"]);
  writeFileSync(join(broken, "tls.key"), second.bundle["tls.key"]);
  swap(broken);
  await until("the complaint", async () => (await webhook.metric("file_healthy", "certificate")) === 0);
  t.ok(await handshake(second));
  t.equal(await webhook.stop(), 0, "and it stops cleanly");
});
