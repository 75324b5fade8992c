// Rules from chart values, the match condition that follows them, and the precedence of every source.
import t from "tap";
import { can, needsNode, startCluster } from "../harness/cluster/cluster.js";
import { defineVpa } from "../harness/neighbours/definitions.js";
import { dryRun, HOME, install, isCalled, releaseMetric, releasePods, upgrade } from "../harness/product/product.js";
import { until } from "../harness/run.js";
import { addNode, confirmResizes, play } from "../harness/workloads/played.js";
import { csa, OF_REPLICA_SET, planIn, pod, sizeIn, startupIn } from "../harness/workloads/workloads.js";

const cluster = await startCluster();
const test = (name, body) => t.test(name, needsNode(), body);
const AVX = "feature.node.kubernetes.io/cpu-cpuid.AVX512F";
const one = { webhook: { replicas: 1 }, updater: { replicas: 1 } };
const shop = (cpu) => ({
  name: "shop",
  match: {
    namespaces: ["shop-*"],
    labels: "tier in (web, api), !canary",
    images: ["*/busy*", "example.com:5000/shop"],
  },
  boost: { cpu },
});
const older = {
  name: "older-cpus",
  match: { namespaces: ["lab"], owners: "*", nodeLabels: `!${AVX}` },
  boost: { cpu: "+1" },
};
const sandboxed = { match: { runtimeClasses: "kata-*" }, boost: { cpu: "auto" } };
const jobs = { match: { namespaces: "default", owners: ["Job"] }, boost: { cpu: "3x" } };
const applyVpa = await defineVpa(cluster);
await addNode(cluster, "played", { labels: { pool: "old" } });
await addNode(cluster, "newer", { labels: { pool: "new", [AVX]: "true" } });
for (const name of ["shop-eu", "lab"]) await cluster.namespace(name);
if (can.node) await install(cluster, { ...one, autoCpu: "3", rules: [shop("2x"), older, sandboxed, jobs] });

const web = (given, nodeSelector) =>
  pod({ cpu: "1", labels: { tier: "web" }, spec: { tolerations: [{ operator: "Exists" }], nodeSelector }, ...given });
const requestIn = async (namespace, body) => sizeIn(await dryRun(cluster, namespace, body)).split("/")[0];
const becomes = (cpu) => until(`the rule to give ${cpu}`, async () => (await requestIn("shop-eu", web())) === cpu);

test("the webhook sees only the pods that a rule may match", async (t) => {
  const calls = () => releaseMetric(cluster, "webhook", "admissions_total");
  const before = await calls();
  const others = [
    ["default", {}],
    ["shop-eu", { labels: { tier: "db" } }],
    ["shop-eu", { labels: { tier: "api", canary: "" } }],
    ["shop-eu", { labels: {} }],
    ["shop-eu", { image: "other" }],
    ["kube-system", { boost: { cpu: "2x" } }],
  ];
  for (const [namespace, given] of others) t.equal(await requestIn(namespace, web(given)), "1");
  t.equal(await calls(), before);
  t.equal(await requestIn("shop-eu", web()), "2");
  t.equal(await calls(), before + 1);
});

test("a rule for a RuntimeClass gives auto the chart's autoCpu", async (t) => {
  const metadata = { name: "kata-qemu" };
  await cluster.apply({ apiVersion: "node.k8s.io/v1", kind: "RuntimeClass", metadata, handler: "kata" });
  const body = pod({ ...OF_REPLICA_SET, spec: { runtimeClassName: metadata.name } });
  t.equal(startupIn(await until("the class", () => dryRun(cluster, "default", body))), "50m/3");
});

test("a rule for a kind of owner reaches those pods", async (t) => {
  const owned = (kind) => requestIn("default", web({ owner: { apiVersion: "batch/v1", kind } }));
  t.strictSame([await owned("Job"), await owned("Workflow")], ["3", "1"]);
});

test("an image's pattern with no tag matches any tag or digest", async (t) => {
  const digest = `@sha256:${"0".repeat(64)}`;
  for (const rest of ["", ":1.2", digest, `:1.2${digest}`])
    t.equal(await requestIn("shop-eu", web({ image: `example.com:5000/shop${rest}` })), "2", rest);
  t.equal(await requestIn("shop-eu", web({ image: "example.com:5000/shopping:1.2" })), "1");
});

test("a rule that depends on a Node Feature Discovery label", async (t) => {
  const requests = [{ pool: "old" }, { pool: "new" }, undefined].map((selector) => requestIn("lab", web({}, selector)));
  t.strictSame(await Promise.all(requests), ["2", "1", "1"]);
});

async function replaceWebhook() {
  await cluster.kubectl(["delete", "pods", "-n", HOME, "-l", "app.kubernetes.io/component=webhook"]);
  await until("the next webhook", () => isCalled(cluster));
}

test("a wrong rule fails the upgrade, and the old pods serve on", async (t) => {
  const uids = async () => (await releasePods(cluster, "webhook")).map(({ metadata }) => metadata.uid);
  const before = await uids();
  await t.rejects(upgrade({ ...one, rules: [shop("200%")] }), /line \d+: cpu: .*200%.*: write \+200%/);
  t.strictSame([await uids(), await requestIn("shop-eu", web())], [before, "2"]);
  await replaceWebhook();
  t.equal(await requestIn("shop-eu", web()), "2", "and so do those that replace them");
});

test("pods keep the plan that they were admitted under, and a broken file leaves the last good rules", async (t) => {
  t.teardown(confirmResizes(cluster, "shop-eu"));
  const a = await play(t, cluster, web(), "shop-eu");
  await upgrade({ ...one, rules: [shop("3x")] });
  await becomes("3");
  const b = await play(t, cluster, web(), "shop-eu");

  await upgrade({ ...one, rules: [shop("1,5x")] }, "--no-hooks");
  await until("the complaint", async () =>
    /rules\.yaml: line \d+: cpu/.test(await cluster.kubectl(["logs", "-n", HOME, "deployment/startup-boost-webhook"])),
  );
  t.strictSame(
    [await requestIn("shop-eu", web()), await releaseMetric(cluster, "webhook", "file_healthy", "rules")],
    ["3", 0],
  );

  await replaceWebhook();
  t.strictSame(
    [
      await requestIn("shop-eu", web({ boost: { cpu: "4x" } })),
      await releaseMetric(cluster, "webhook", "file_healthy", "rules"),
    ],
    ["4", 0],
    "a webhook that starts on it still serves annotations",
  );

  await upgrade({ ...one, rules: [] });
  await becomes("1");
  for (const [app, startup] of [
    [a, "2/-"],
    [b, "3/-"],
  ]) {
    t.equal(sizeIn(await app.get()), startup);
    await app.turnReady();
    t.equal(sizeIn(await app.reaches("unboosted")), "1/-");
  }
});

test("each source overrides those before it, key by key", async (t) => {
  await upgrade({
    ...one,
    rules: [{ ...shop(), boost: { cpu: "2x", "when-full": "wait" } }],
    vpa: { enabled: true },
    defaults: { reboost: "false" },
  });
  await applyVpa(
    "web",
    {
      spec: {
        targetRef: { kind: "StatefulSet", name: "web" },
        startupBoost: { cpu: { type: "Factor", factor: 3, durationSeconds: 9 } },
      },
    },
    "shop-eu",
  );
  const body = web({ cpu: "1/1" });
  const gives = (cpu) => until(`a request of ${cpu}`, async () => (await requestIn("shop-eu", body)) === cpu);
  await gives("2");
  body.metadata.ownerReferences = [
    { apiVersion: "apps/v1", kind: "StatefulSet", name: "web", uid: "1", controller: true },
  ];
  await gives("3");
  const { labels, annotations } = csa({ cpu: ["4", "1", "1"] });
  Object.assign(body.metadata.labels, labels);
  Object.assign(body.metadata.annotations, annotations);
  await gives("4");
  body.metadata.annotations["startup-boost/cpu"] = "5x";
  await gives("5");
  body.metadata.annotations["app.startup-boost/cpu"] = "6x";
  await gives("6");
  t.match(planIn(await dryRun(cluster, "shop-eu", body)).containers[0], {
    hold: 9,
    sources: {
      reboost: "flag",
      "when-full": "rule:shop",
      hold: "vpa:web",
      "post-startup-cpu": "csa",
      cpu: "container-annotation",
    },
  });
});
