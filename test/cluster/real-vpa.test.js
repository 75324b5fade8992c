// Boosted pods beside the real VerticalPodAutoscaler, on the real kubelet. Each must end as an unboosted twin does.
import t from "tap";
import { skipped, startCluster } from "../harness/cluster/cluster.js";
import { aggregationFlags, startMetricsServer } from "../harness/neighbours/monitoring.js";
import { defineRealVpa, startVpa } from "../harness/neighbours/vpa.js";
import { dryRun, isCalled, register, startUpdater, startWebhook, unregister } from "../harness/product/product.js";
import { until } from "../harness/run.js";
import { podOf, podsIn } from "../harness/workloads/pods.js";
import { planIn, pod, show, sizeIn, startupIn, stateIn, workload } from "../harness/workloads/workloads.js";

const canRun = process.env.CLUSTER === "node";
const test = (name, body) => t.test(name, canRun ? {} : skipped("the VPA needs the node back end"), body);
const cluster = canRun && (await startCluster({ apiServerFlags: await aggregationFlags() }));
if (canRun) {
  await Promise.all([startMetricsServer(cluster), defineRealVpa(cluster)]);
  await startVpa(cluster);
}

/** It is Ready from the start, as the VPA's updater needs, and its boost lasts until a test ends it. */
const UNTIL = { until: "condition:example.com/Warm" };
const APP = { cpu: "50m/100m", readinessProbe: undefined, command: ["sleep", "infinity"] };

/** The recommender follows real use. Its bounds make the recommendation the same for a pod and for its twin. */
function autoscale(namespace, name, updateMode, { cpu, controlledValues }) {
  const bounds = { minAllowed: { cpu }, maxAllowed: { cpu } };
  const policy = { containerName: "app", controlledResources: ["cpu"], controlledValues, ...bounds };
  const targetRef = { apiVersion: "apps/v1", kind: "Deployment", name };
  return {
    apiVersion: "autoscaling.k8s.io/v1",
    kind: "VerticalPodAutoscaler",
    metadata: { name, namespace },
    spec: { targetRef, updatePolicy: { updateMode }, resourcePolicy: { containerPolicies: [policy] } },
  };
}

/** Each has its boost, its recommendation, and the size that it and its twin are to end at. */
const CASES = {
  up: { boost: { cpu: "auto" }, cpu: "80m", endsAt: "80m/160m" },
  down: { boost: { cpu: "auto" }, cpu: "30m", endsAt: "30m/60m" },
  factor: { boost: { cpu: "2x" }, cpu: "70m", endsAt: "70m/140m" },
  request: { boost: { cpu: "auto" }, cpu: "80m", controlledValues: "RequestsOnly", endsAt: "80m/100m" },
};

const WORKLOADS = Object.entries(CASES).flatMap(([name, { boost, ...rest }]) => [
  { name, boost: { ...boost, ...UNTIL }, ...rest },
  { name: `${name}-twin`, ...rest },
]);

async function deployAll(t) {
  const namespace = await cluster.namespace();
  const deployments = WORKLOADS.map(({ name, boost }) =>
    workload("Deployment", namespace, name, pod({ ...APP, boost })),
  );
  await cluster.apply(...deployments);
  t.teardown(async () => {
    await cluster.kubectl(["delete", "deployments,vpa", "--all", "-n", namespace]);
    await until("the pods to go", async () => (await podsIn(cluster, namespace)).length === 0);
  });
  return namespace;
}

const recommendAll = (namespace, mode) =>
  cluster.apply(...WORKLOADS.map((each) => autoscale(namespace, each.name, mode, each)));

const runningPods = (namespace) =>
  Promise.all(
    WORKLOADS.map(async (each) => {
      const app = await podOf(cluster, namespace, each.name);
      await app.running();
      await app.until("its raise", (now) => sizeIn(now) !== show(planIn(now)?.containers[0].heldBack));
      return { ...each, app };
    }),
  );

async function endAsTheirTwins(t, pods) {
  const warm = { op: "add", path: "/status/conditions/-", value: { type: "example.com/Warm", status: "True" } };
  const sizes = pods.map(async ({ name, boost, app }) => {
    if (boost) await cluster.api.send("PATCH", `${app.url}/status`, { body: [warm] });
    if (boost) await app.reaches("unboosted");
    const now = await app.until("the kubelet", (each) => show(stateIn(each).resources) === sizeIn(each));
    return `${name} ${sizeIn(now)}, ${stateIn(now).restartCount} restarts`;
  });
  t.strictSame(
    await Promise.all(sizes),
    pods.map(({ name, endsAt }) => `${name} ${endsAt}, 0 restarts`),
  );
}

/** Waits until the VPA's webhook applies each recommendation, which it does only for a pod of a real ReplicaSet. */
async function untilApplied(namespace) {
  const { items } = await cluster.api.send("GET", `/apis/apps/v1/namespaces/${namespace}/replicasets`);
  for (const { metadata, spec } of items) {
    const owner = {
      apiVersion: "apps/v1",
      kind: "ReplicaSet",
      name: metadata.name,
      uid: metadata.uid,
      controller: true,
    };
    const body = { ...spec.template, metadata: { name: "trial", labels: metadata.labels, ownerReferences: [owner] } };
    const isApplied = async () => (await dryRun(cluster, namespace, body)).metadata.annotations?.vpaUpdates;
    await until(`the recommendation for ${metadata.name}`, isApplied, { seconds: 180, every: 500 });
  }
}

/** Runs the product, with a webhook configuration of this name. Webhooks are called in the order of their names. */
async function startProduct(t, args, name) {
  const updater = await startUpdater(["--no-leader-elect", ...args]);
  const webhook = await startWebhook(cluster, args, { registered: false });
  await register(cluster, name, `https://${cluster.host}:${webhook.port}/mutate`, webhook.ca);
  await until("the webhook to be called", () => isCalled(cluster));
  t.teardown(() => Promise.all([unregister(cluster, name), updater.stop(), webhook.stop()]));
}

for (const args of [[], ["--vpa"]]) {
  const setting = args.length > 0 ? "with vpa.enabled" : "without vpa.enabled";

  test(`InPlaceOrRecreate resizes pods while they are boosted, ${setting}`, async (t) => {
    await startProduct(t, args, "zz-startup-boost");
    const namespace = await deployAll(t);
    const pods = await runningPods(namespace);
    await recommendAll(namespace, "InPlaceOrRecreate");
    for (const { app, cpu } of pods)
      await app.until("the VPA's resize", (now) => sizeIn(now).startsWith(`${cpu}/`), { seconds: 180 });
    t.equal(sizeIn(await pods[0].app.get()), "80m/6400m", "the VPA has kept the boosted ratio");
    await endAsTheirTwins(t, pods);
  });

  for (const [order, name] of Object.entries({ before: "zz-startup-boost", after: "startup-boost" })) {
    test(`Initial, with the VPA's webhook ${order} ours, ${setting}`, async (t) => {
      await startProduct(t, args, name);
      const namespace = await deployAll(t);
      await runningPods(namespace);
      await recommendAll(namespace, "Initial");
      await untilApplied(namespace);
      await cluster.kubectl(["delete", "pods", "--all", "-n", namespace]);
      const pods = await runningPods(namespace);
      t.strictSame(
        pods
          .filter(({ boost }) => boost)
          .map(({ app }) => [startupIn(app.created), planIn(app.created).containers.length]),
        ["80m/4", "30m/4", "140m/280m", "80m/4"].map((size) => [size, 1]),
      );
      await endAsTheirTwins(t, pods);
    });
  }
}
