// A team previews it, switches it on, and stops it, with the chart as it is installed.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import t from "tap";
import { can, needsNode, startCluster } from "../harness/cluster/cluster.js";
import { save } from "../harness/cluster/control-plane.js";
import { startNeighbour } from "../harness/neighbours/neighbour.js";
import { cli, dryRun, HOME, install, releaseMetric, releasePods, upgrade } from "../harness/product/product.js";
import { ROOT, run, until } from "../harness/run.js";
import { addRoomyNode, confirmResizes, onNode, play, setStatus, startedIn } from "../harness/workloads/played.js";
import { podOf } from "../harness/workloads/pods.js";
import {
  container,
  OF_REPLICA_SET,
  planIn,
  pod,
  reasonsIn,
  show,
  sizeIn,
  startupIn,
  workload,
} from "../harness/workloads/workloads.js";

const cluster = await startCluster();
const { kubectl } = cluster;
const test = (name, body) => t.test(name, needsNode(), body);
const VALUES = { max: { cpu: "3" }, namespaces: { exclude: ["legacy"] }, monitoring: { workloadLabels: true } };
const APP = { cpu: "200m/1" };
const ASKING = pod({ ...APP, boost: { cpu: "2x" } });

await addRoomyNode(cluster);
for (const name of ["shop", "legacy"]) await cluster.namespace(name);
t.teardown(confirmResizes(cluster, "shop"));
if (can.node) await install(cluster, VALUES);

const json = async (...args) => JSON.parse((await cli([...args, "-o", "json"])).stdout);
const problems = async () =>
  (await json("doctor")).findings
    .filter(({ result }) => result !== "ok")
    .map(({ result, message }) => `${result} ${message}`);
const sizeOfNext = async (namespace, body = pod({ ...APP, ...OF_REPLICA_SET })) =>
  startupIn(await dryRun(cluster, namespace, body));
const label = (namespace, value) =>
  kubectl(["label", "namespace", namespace, `startup-boost/enabled${value}`, "--overwrite"]);
const deployment = (namespace, name, given) => workload("Deployment", namespace, name, onNode("played", pod(given)));

test("a preview says what rules would do under the installed caps, and writes nothing", async (t) => {
  await cluster.apply(
    deployment("shop", "web", APP),
    deployment("shop", "free", { cpu: "200m" }),
    deployment("legacy", "old", APP),
  );
  await kubectl(["autoscale", "deployment/web", "-n", "shop", "--min=1", "--max=1"]);
  await Promise.all([podOf(cluster, "shop", "web"), podOf(cluster, "shop", "free"), podOf(cluster, "legacy", "old")]);
  // The closing quote leaves out the user agents of the webhook and the updater.
  const writesOfCommands = () => cluster.writes('startup-boost"').length;
  const rules = save("rules.yaml", { rules: [{ boost: { cpu: "auto" } }] });
  const { workloads, totals } = await json("scan", "-n", "shop", "-n", "legacy", "--rules", rules);
  t.equal(writesOfCommands(), 0);
  t.strictSame(
    workloads.map(({ name, containers, reason, risks }) => [
      name,
      reason ?? show(containers[0].startup),
      ...risks.map(({ kind }) => kind),
    ]),
    [
      ["web", "200m/3"],
      ["old", "the webhook leaves that namespace out"],
      ["free", "NotThrottled: container app has no CPU limit, so nothing throttles it"],
    ],
  );
  t.hasStrict(totals, { boostedPods: 1, extra: { limits: { cpu: "2" } } });
  await kubectl(["delete", "hpa/web", "-n", "shop"]);
  await problems();
  t.ok(writesOfCommands() > 0, "the audit log does show doctor's dry runs");
});

test("one label boosts a namespace, and each pod costs one call there and none elsewhere", async (t) => {
  await label("shop", "=true");
  await until("the label to be seen", async () => {
    const sizes = await Promise.all(Array.from({ length: 8 }, () => sizeOfNext("shop")));
    return sizes.every((size) => size === "200m/3");
  });
  const calls = () => releaseMetric(cluster, "webhook", "admissions_total");
  const before = await calls();
  t.strictSame([await sizeOfNext("default"), await calls()], ["200m/1", before]);
  t.strictSame(
    [await sizeOfNext("shop"), await sizeOfNext("shop", ASKING), await calls()],
    ["200m/3", "400m/2", before + 2],
  );

  const [web] = (await json("scan", "-n", "shop", "--rules", save("none.yaml", { rules: [] }))).workloads;
  t.hasStrict(web, { name: "web", boosted: true, sources: ["namespace:shop"] }, "a preview covers it");
  await (await podOf(cluster, "shop", "web")).until("to be taken on", (each) => planIn(each)?.takenOnAt);
  t.match(
    (await problems()).join("\n"),
    /^warn the cluster has no metrics API[^\n]*$/,
    "a pod that is older than the label needs no restart",
  );
  await kubectl(["delete", "deployments", "--all", "-n", "shop", "--cascade=foreground", "--wait=false"]);
  await kubectl(["delete", "pods", "--all", "-n", "shop", "--force"]);
});

test("a container that is injected later is boosted there too", async (t) => {
  const namespace = await cluster.namespace(undefined, { "startup-boost/enabled": "true" });
  const value = container({ name: "proxy", cpu: "100m/200m" });
  await startNeighbour(t, cluster, "zzz-later", namespace, ({ spec }) =>
    spec.containers.length === 1 ? [{ op: "add", path: "/spec/containers/-", value }] : [],
  );
  const result = await until("the label to be seen", async () => {
    const admitted = await dryRun(cluster, namespace, pod({ ...APP, ...OF_REPLICA_SET }));
    return planIn(admitted) && admitted;
  });
  t.strictSame([startupIn(result), startupIn(result, "proxy")], ["200m/3", "100m/3"]);
});

test("an excluded namespace cannot opt in, and doctor says so", async (t) => {
  await label("legacy", "=true");
  t.equal(await sizeOfNext("legacy"), "200m/1");
  t.ok((await problems()).includes("fail Namespace legacy has opted in, but the webhook leaves that namespace out"));
  await label("legacy", "-");
});

test("the startup metric names the workload", async (t) => {
  const body = pod({ ...APP, boost: { enabled: "true" } });
  const owner = JSON.parse(await kubectl(["create", "configmap", "owner", "-n", "shop", "-o", "json"])).metadata;
  body.metadata.ownerReferences = [
    { apiVersion: "v1", kind: "ConfigMap", name: "owner", uid: owner.uid, controller: true },
  ];
  await (await play(t, cluster, body, "shop")).turnReady();
  const count = () => releaseMetric(cluster, "updater", "startup_seconds_count", 'namespace="shop",workload="owner"');
  t.equal(await until("the metric", count), 1);
});

test("only someone who may change the installation can pause it", async (t) => {
  await kubectl(["create", "rolebinding", "team", "-n", "shop", "--clusterrole=admin", "--user=team"]);
  const config = JSON.parse(await kubectl(["config", "view", "--raw", "--flatten", "--minify", "-o", "json"]));
  config.users[0].user.as = "team";
  const asTeam = ["--kubeconfig", save("team.conf", config)];
  t.match(await cli(["pause", ...asTeam]), { code: 2, stderr: /cannot patch resource "configmaps"/ });
  t.match(await cli(["pause", "-n", "shop", ...asTeam]), { code: 1, stdout: /no replica runs in namespace shop/ });
  t.match(await cli(["pause", "-n", "shop"]), { code: 2, stderr: /covers the whole cluster/ });
  t.equal(await sizeOfNext("shop"), "200m/3");
});

test("a pause stops every replica, and outlasts an upgrade that restarts them", async (t) => {
  const [starting, done] = [
    await play(t, cluster, ASKING, "shop"),
    await play(t, cluster, pod({ ...APP, boost: { cpu: "2x", hold: "0s" } }), "shop"),
  ];
  await done.turnReady();
  await done.reaches("unboosted");

  const began = Date.now();
  t.match(await cli(["pause"]), { code: 0, stdout: /Every replica has confirmed it/ });
  t.comment(`the command took ${Date.now() - began} ms`);
  t.equal(await releaseMetric(cluster, "webhook", "paused"), 2);
  const refused = await dryRun(cluster, "default", ASKING);
  t.strictSame(
    [sizeIn(refused), reasonsIn(refused), planIn(await dryRun(cluster, "shop", pod({ ...APP, ...OF_REPLICA_SET })))],
    ["200m/1", ["Paused"], null],
  );
  t.match((await cli(["status", "-n", "shop"])).stdout, /^PAUSED: /);
  t.match(await problems(), [
    /^warn startup-boost has been paused since/,
    /^warn .* reached the webhook, which is paused/,
  ]);
  const [cold, warm] = [await play(t, cluster, ASKING, "shop"), await play(t, cluster, ASKING, "shop")];
  await setStatus(cluster, warm.created, startedIn(warm.created, 10));

  await upgrade({ ...VALUES, logLevel: "debug" });
  await done.report({ restartCount: 1 });
  await until(
    "a new leader",
    async () => (await releaseMetric(cluster, "updater", "watch_healthy", 'watch="pause"')) === 1,
  );
  await until("the new webhook", async () => reasonsIn(await dryRun(cluster, "default", ASKING)).includes("Paused"));
  t.strictSame([await sizeOfNext("shop"), sizeIn(await starting.get())], ["200m/1", "400m/2"]);

  t.match(await cli(["pause", "--now"]), { code: 0 });
  t.equal(sizeIn(await starting.reaches("EndedByPause")), "200m/1");
  t.equal(done.resizes().length, 1, "the pod that restarted was not raised");

  t.match(await cli(["resume", "-n", HOME]), { code: 0 });
  t.strictSame([await sizeOfNext("shop"), sizeIn(await done.reaches("Reboosted"))], ["200m/3", "400m/2"]);
  await cold.sized("400m/2");
  const { stdout } = await cli(["status", "-n", "shop"]);
  t.notMatch(stdout, /paused/i);
  t.match(stdout, `${cold.name}: admission had missed it`);
  t.match(stdout, `${warm.name}: it was created while nothing could be boosted`);
  t.equal(warm.resizes().length, 0);
});

test("with no updater, pause --now does not claim that boosts end", async (t) => {
  await kubectl(["scale", "-n", HOME, "deployment/startup-boost-updater", "--replicas=0"]);
  await until("the updaters to stop", async () => (await releasePods(cluster, "updater")).length === 0);
  t.match(await cli(["pause", "--now"]), { code: 1, stdout: /no updater leads/ });
});

test("the runbook's command works without the plugin", async (t) => {
  const [command] = /kubectl -n startup-boost create configmap[^`]*/.exec(
    readFileSync(join(ROOT, "docs/guides/runbook.md"), "utf8"),
  );
  await run("sh", ["-c", command]);
  t.equal(
    await until(
      "both replicas",
      async () => (await releaseMetric(cluster, "webhook", "paused", 'state="paused"')) === 2,
    ),
    true,
  );
});
