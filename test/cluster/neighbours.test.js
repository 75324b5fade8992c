// One rule for the whole cluster, beside policies, quotas and other webhooks, under the real controllers.
import t from "tap";
import { startCluster } from "../harness/cluster.js";
import { save } from "../harness/control-plane.js";
import { startNeighbour } from "../harness/neighbour.js";
import { playKubelets } from "../harness/played.js";
import { handle } from "../harness/pods.js";
import { refusePods, refusePodsByWebhook } from "../harness/policies.js";
import { cli, dryRun, startUpdater, startWebhook } from "../harness/product.js";
import { range, until } from "../harness/run.js";
import { startScene } from "../harness/scenes.js";
import { planIn, pod, reasonsIn, sizeIn } from "../harness/workloads.js";

const cluster = await startCluster({ node: false });
const rules = save("rules.yaml", { rules: [{ boost: { cpu: "auto" } }] });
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
