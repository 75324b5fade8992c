// The label, and a rule that boosts pods at their creation, beside policies, quotas and other webhooks, under the real controllers.
import t from "tap";
import { sum, toMilli } from "../../shared/kube/quantity.ts";
import { startCluster } from "../harness/cluster/cluster.js";
import { save } from "../harness/cluster/control-plane.js";
import { startNeighbour } from "../harness/neighbours/neighbour.js";
import { refusePods, refusePodsByWebhook } from "../harness/neighbours/policies.js";
import { cli, dryRun, startUpdater, startWebhook } from "../harness/product/product.js";
import { range, until } from "../harness/run.js";
import { follow, playKubelets } from "../harness/workloads/played.js";
import { handle } from "../harness/workloads/pods.js";
import { guaranteed, startScene } from "../harness/workloads/scenes.js";
import { conditionIn, OF_REPLICA_SET, planIn, pod, reasonsIn, sizeIn } from "../harness/workloads/workloads.js";

const cluster = await startCluster({ node: false });
const rules = save("rules.yaml", {
  rules: [{ match: { namespaces: "test-*", owners: "*" }, boost: { cpu: "auto", pin: "false" } }],
});
await Promise.all([startUpdater(), startWebhook(cluster, ["--rules", rules])]);
t.teardown(playKubelets(cluster));

const cpuOf = (field) => `quantity(object.spec.containers[0].resources.${field}.cpu).asApproximateFloat()`;
const APP = { cpu: "300m/600m" };
const LARGE = pod({ cpu: "300m/4" });

const REFUSERS = {
  "a policy on the limit": (_, namespace) => refusePods(cluster, namespace, `${cpuOf("limits")} <= 1.0`, LARGE),
  "a policy on the ratio": (_, namespace) =>
    refusePods(cluster, namespace, `${cpuOf("limits")} <= 3.0 * ${cpuOf("requests")}`, LARGE),
  "a validating webhook": (t, namespace) =>
    refusePodsByWebhook(t, cluster, namespace, (given) => sizeIn(given) === APP.cpu, LARGE),
};

for (const [name, refuse] of Object.entries(REFUSERS)) {
  t.test(`${name} refuses the boost, and each controller's retry gets through`, async (t) => {
    const scene = await startScene(cluster, { nodes: ["8"] });
    await refuse(t, scene.namespace);
    await scene.deploy("Deployment", "web", APP, { replicas: 3 });
    await scene.deploy("StatefulSet", "db", APP, { replicas: 2, podManagementPolicy: "Parallel" });
    await scene.deploy("DaemonSet", "agent", APP);
    const pods = await scene.runs(6, undefined, { seconds: 60 });
    t.strictSame(new Set(pods.map((each) => `${sizeIn(each)} ${reasonsIn(each)}`)), new Set(["300m/600m Refused"]));
    const [event] = await handle(cluster, pods[0]).events(1);
    t.match(event, { type: "Warning", reason: "Refused", message: /denied.* request: over the limit/ });

    await cluster.kubectl(["delete", "events", "--all", "-n", scene.namespace]);
    const next = pod({
      ...APP,
      owner: pods.find((each) => each.metadata.labels.app === "web").metadata.ownerReferences[0],
    });
    const isBoosted = () =>
      dryRun(cluster, scene.namespace, next).then(
        () => false,
        (error) => /over the limit/.test(error.message),
      );
    t.ok(await until("the boost to come back once the events have gone", isBoosted));
    await scene.end();
  });
}

t.test("a policy that refuses our label gets pods without it", async (t) => {
  const scene = await startScene(cluster);
  const hasNoLabel = "!object.metadata.?labels[?'startup-boost/managed'].hasValue()";
  await refusePods(cluster, scene.namespace, hasNoLabel, pod(), "that label is not allowed");
  await scene.deploy("Deployment", "web", APP, { replicas: 2 });
  t.strictSame((await scene.runs(2, "web", { seconds: 60 })).map(planIn), [null, null]);
  await scene.end();
});

t.test("doctor names a workload that cannot create pods", async (t) => {
  const scene = await startScene(cluster);
  await refusePods(cluster, scene.namespace, `${cpuOf("limits")} <= 0.5`, LARGE);
  const asking = { ...APP, boost: { cpu: "auto" } };
  for (const kind of ["Deployment", "StatefulSet"]) await scene.deploy(kind, "web", asking, { replicas: 1 });
  const failures = await until("both findings", async () => {
    const { findings } = JSON.parse((await cli(["doctor", "-n", scene.namespace, "-o", "json"])).stdout);
    const found = findings.filter(({ check, result }) => check === "workloads" && result === "fail");
    return found.length === 2 && found.map(({ message }) => message);
  });
  t.match(failures, [
    /^Deployment .*web cannot create pods: .*ValidatingAdmissionPolicy 'test-\d+'/,
    /^StatefulSet .*web cannot create pods: ValidatingAdmissionPolicy 'test-\d+'/,
  ]);
  await scene.end();
});

t.test("bare pods that fill a quota of limits are all created", async (t) => {
  const scene = await startScene(cluster, { quota: { "limits.cpu": "12" } });
  const given = { cpu: "100m/2" };
  await until("the webhook to see the quota", async () => !planIn(await dryRun(cluster, scene.namespace, pod(given))));
  for (const _ of range(6)) await scene.add(given);
  t.equal((await scene.runs(6)).length, 6);
  await scene.end();
});

/** Gives the pod's size as it is created, and once it has been unboosted. */
async function beside(t, patchOf, given) {
  const scene = await startScene(cluster);
  await startNeighbour(t, cluster, "the-later-one", scene.namespace, patchOf);
  const app = await scene.add({ ...given, labels: { ready: "yes" } });
  const sizes = [sizeIn(app.created), sizeIn(await app.reaches("unboosted"))];
  await scene.end();
  return sizes;
}

t.test("a later webhook replaces all annotations", async (t) => {
  const replace = () => [{ op: "add", path: "/metadata/annotations", value: { theirs: "only" } }];
  t.strictSame(await beside(t, replace, APP), ["300m/4", "300m/600m"]);
});

t.test("a later webhook steers the pod to Windows", async (t) => {
  const namespace = await cluster.namespace();
  const steer = () => [{ op: "add", path: "/spec/nodeSelector", value: { "kubernetes.io/os": "windows" } }];
  await startNeighbour(t, cluster, "the-later-one", namespace, steer);
  const result = await dryRun(cluster, namespace, pod({ ...APP, boost: { cpu: "3x" } }));
  t.strictSame([sizeIn(result), reasonsIn(result)], ["300m/600m", ["Windows"]]);
});

let labelled = 0;

/** A scene whose namespace has the label, and no rule. */
async function labelledScene(t, options) {
  const scene = await startScene(cluster, { nodes: ["64"], ...options, name: `labelled-${++labelled}` });
  t.teardown(scene.end);
  await cluster.kubectl(["label", "namespace", scene.namespace, "startup-boost/enabled=true"]);
  await until("the label to be seen", async () => planIn(await dryRun(cluster, scene.namespace, pod(OF_REPLICA_SET))));
  return scene;
}

const limitsOf = (pods) => pods.map(({ spec }) => toMilli(spec.containers[0].resources.limits.cpu));
const areRaised = (scene, count, app, above) =>
  until(`${count} raises`, async () => {
    const pods = await scene.runs(count, app);
    return limitsOf(pods).every((limit) => limit > above) && pods;
  });
const refusalsIn = ({ namespace }) =>
  cluster.kubectl(["get", "events", "-n", namespace, "--field-selector=reason=FailedCreate", "-o", "name"]);
const findingsOf = async ({ namespace }, check) =>
  JSON.parse((await cli(["doctor", "-n", namespace, "-o", "json"])).stdout).findings.filter(
    (each) => each.check === check,
  );

t.test("the label leaves a Job's, an operator's and a bare pod alone, and gets no pod refused", async (t) => {
  const scene = await labelledScene(t);
  const { namespace } = scene;
  await refusePods(cluster, namespace, `${cpuOf("limits")} <= 2.0`, LARGE);
  for (const owner of [
    { apiVersion: "batch/v1", kind: "Job" },
    { apiVersion: "example.com/v1", kind: "Database" },
  ])
    t.equal(planIn(await dryRun(cluster, namespace, pod({ ...APP, owner }))), null, owner.kind);
  const bare = scene.body({ name: "runner", ...APP });
  bare.metadata.namespace = namespace;
  await cluster.apply(bare);
  await scene.deploy("Deployment", "web", APP);
  await areRaised(scene, 1, "web", 600n);
  t.match(await cluster.apply(bare), /^pod\/runner (unchanged|configured)$/);
  t.equal(await refusalsIn(scene), "");
  t.match(await findingsOf(scene, "policies"), [
    { result: "warn", message: /web is raised after creation .*ValidatingAdmissionPolicy/, cure: /pods\/resize/ },
  ]);
});

const ONE = { cpu: "500m/1", labels: { ready: "yes" } };

t.test("a rollout under a quota is never refused, and each pod has a share", async (t) => {
  const scene = await labelledScene(t, { quota: { "limits.cpu": "12" } });
  await scene.deploy("Deployment", "web", { ...ONE, boost: { enabled: "false" } }, { replicas: 6, minReadySeconds: 3 });
  await scene.runs(6);
  await cluster.api.send("PATCH", `/apis/apps/v1/namespaces/${scene.namespace}/deployments/web`, {
    body: { spec: { template: { metadata: { annotations: null } } } },
  });
  await areRaised(scene, 6, "web", 1000n);
  await until("half of the room to be free", async () => sum(limitsOf(await scene.pods())) <= 9000n);
  t.equal(await refusalsIn(scene), "");
});

t.test("boosts shrink ahead of bare pods that fill their quota", async (t) => {
  const scene = await labelledScene(t, { quota: { "limits.cpu": "12" } });
  await scene.deploy("Deployment", "web", ONE, { replicas: 2 });
  await areRaised(scene, 2, "web", 3000n);
  const quota = `/api/v1/namespaces/${scene.namespace}/resourcequotas/quota`;
  let recounts = 0;
  // The API server judges a dry run by its cached copy of the quota, which may not count the last pod yet.
  const hasRoom = async () => {
    const used = toMilli((await cluster.api.send("GET", quota)).status.used["limits.cpu"]);
    const limits = sum(limitsOf(await scene.pods()));
    // A recount that has overwritten a charge can stand for five minutes. A change of `hard` brings another.
    if (used < limits) await cluster.api.send("PATCH", quota, { body: { spec: { hard: { pods: 100 + recounts++ } } } });
    return used === limits && used <= 11_000n && dryRun(cluster, scene.namespace, scene.body(ONE));
  };
  for (const _ of range(10)) {
    // No pod is refused, so nothing but the others' use of the quota makes the boosts shrink.
    await until("room for the next task", hasRoom, { seconds: 15 });
    await scene.add(ONE);
  }
  t.equal((await scene.runs(12)).length, 12);
});

t.test("Guaranteed pods leave their node room for the next ones", async (t) => {
  const scene = await labelledScene(t, { nodes: ["6"] });
  const unschedulable = new Set();
  t.teardown(
    follow(cluster, scene.namespace, (seen) => {
      if (conditionIn(seen, "PodScheduled")?.status === "False") unschedulable.add(seen.metadata.name);
    }),
  );
  for (const name of ["first", "second"]) {
    await scene.deploy("Deployment", name, guaranteed("500m"), { replicas: 2 });
    await areRaised(scene, 2, name, 500n);
  }
  t.strictSame([...unschedulable], []);
});

t.test("a StatefulSet that was refused for its image is boosted once that is corrected", async (t) => {
  const scene = await startScene(cluster);
  const image = "example.com/db:latest";
  await refusePods(cluster, scene.namespace, "!object.spec.containers[0].image.endsWith(':latest')", pod({ image }));
  await scene.deploy("StatefulSet", "db", { ...APP, image }, { replicas: 1, podManagementPolicy: "Parallel" });
  const events = `/api/v1/namespaces/${scene.namespace}/events`;
  await until("several tries", async () =>
    (await cluster.api.send("GET", events)).items.some(({ count }) => count > 8),
  );
  await cluster.kubectl(["set", "image", "-n", scene.namespace, "statefulset/db", "app=example.com/db:1"]);
  t.strictSame(
    (await scene.runs(1)).map((each) => sizeIn(each)),
    ["300m/4"],
  );
  await scene.end();
});

t.test("doctor finds a policy that refuses the boost, though the events show only a quota", async (t) => {
  const scene = await startScene(cluster);
  await cluster.kubectl(["create", "quota", "count", "-n", scene.namespace, "--hard=pods=0"]);
  await until("the quota", () =>
    dryRun(cluster, scene.namespace, pod()).then(
      () => false,
      ({ message }) => /exceeded/.test(message),
    ),
  );
  await scene.deploy("Deployment", "web", { ...APP, boost: { cpu: "4x" } });
  await until("a refusal", () => refusalsIn(scene));
  await refusePods(cluster, scene.namespace, `${cpuOf("limits")} <= 1.0`, LARGE);
  t.match(await findingsOf(scene, "policies"), [
    {
      result: "fail",
      message: /web lacks pods, and a dry run shows that its boost is refused: .*ValidatingAdmissionPolicy/,
    },
  ]);
  await scene.end();
});
