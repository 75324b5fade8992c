// A VerticalPodAutoscaler as the source of a boost, on the real kubelet. `real-vpa` runs the VPA itself.
import t from "tap";
import { needsNode, startCluster } from "../harness/cluster/cluster.js";
import { defineVpa } from "../harness/neighbours/definitions.js";
import { startNeighbour } from "../harness/neighbours/neighbour.js";
import { refuseBelow } from "../harness/neighbours/policies.js";
import { dryRun, startUpdater, startWebhook } from "../harness/product/product.js";
import { until } from "../harness/run.js";
import { atPostStartup } from "../harness/simulated/planning.js";
import { podOf } from "../harness/workloads/pods.js";
import {
  conditionIn,
  container,
  isReady,
  planIn,
  pod,
  reasonsIn,
  sizeIn,
  stateIn,
  statusIn,
  workload,
} from "../harness/workloads/workloads.js";

const cluster = await startCluster();
const test = (name, body) => t.test(name, needsNode(), body);
const [updater] = await Promise.all([startUpdater(["--no-leader-elect", "--vpa"]), startWebhook(cluster, ["--vpa"])]);
t.equal(
  sizeIn(await dryRun(cluster, "default", pod({ boost: { cpu: "2x" } }))),
  "100m/400m",
  "annotations work without the CRD",
);
const applyVpa = await defineVpa(cluster);
await updater.stop();
await updater.start().ready();

const factor = (value, durationSeconds) => ({ cpu: { type: "Factor", factor: value, durationSeconds } });
const recommend = (cpu) => ({
  recommendation: { containerRecommendations: [{ containerName: "app", target: { cpu } }] },
});
const policies = (...containerPolicies) => ({ resourcePolicy: { containerPolicies } });

function owned(name, given) {
  const body = pod(given);
  body.metadata.ownerReferences = [
    { apiVersion: "apps/v1", kind: "ReplicaSet", name: `${name}-5d8f`, uid: "1", controller: true },
  ];
  return body;
}

let count = 0;

/** Stores a VPA for a Deployment. Objects reach the webhook in order, so it has this one once it has the next. */
async function addVpa(spec, status, namespace = "default", name = `web-${++count}`) {
  const add = (target, fields) =>
    applyVpa(
      target,
      { ...fields, spec: { targetRef: { kind: "Deployment", name: target }, ...fields.spec } },
      namespace,
    );
  await add(name, { spec, status });
  const marker = `marker-${++count}`;
  await add(marker, { spec: { startupBoost: factor(2) } });
  await until("the VPA", async () => planIn(await dryRun(cluster, namespace, owned(marker))));
  return name;
}

async function deploy(t, name, given, namespace = "default") {
  await cluster.apply(workload("Deployment", namespace, name, pod(given)));
  t.teardown(() => cluster.kubectl(["delete", "deployment", "-n", namespace, name]));
  const app = await podOf(cluster, namespace, name);
  await app.running();
  return app;
}

t.test("what a VPA asks for", async (t) => {
  const quantity = { cpu: { type: "Quantity", quantity: "150m" } };
  const app = (fields) => policies({ containerName: "app", ...fields });
  const rows = [
    [{ startupBoost: factor(3) }, undefined, "150m/600m", "150m/600m"],
    [{ startupBoost: quantity }, undefined, "200m/800m", "200m/800m"],
    [{ startupBoost: factor(3) }, "100m", "300m/1200m", "150m/600m"],
    [{ startupBoost: factor(3), updatePolicy: { updateMode: "Off" } }, "100m", "150m/600m", "150m/600m"],
    [app({ startupBoost: factor(2) }), undefined, "100m/400m", "50m/200m"],
    [{ startupBoost: factor(3), ...app({ startupBoost: factor(1) }) }, undefined, "50m/200m", "150m/600m"],
    [{ startupBoost: { cpu: { type: "Other" } } }, undefined, "50m/200m", "50m/200m"],
    [{ startupBoost: factor(3), ...app({ controlledValues: "RequestsOnly" }) }, undefined, "150m/200m", "150m/600m"],
    [{ startupBoost: factor(3), ...app({ maxAllowed: { cpu: "60m" } }) }, "60m", "180m/720m", "150m/600m"],
  ];
  for (const [spec, recommendation, ...wanted] of rows) {
    const name = await addVpa(spec, recommendation && recommend(recommendation));
    const result = await dryRun(
      cluster,
      "default",
      owned(name, { spec: { containers: [container(), container({ name: "other" })] } }),
    );
    t.strictSame([sizeIn(result), sizeIn(result, "cpu", "other")], wanted, JSON.stringify(spec));
  }
});

test("the boost lasts until Ready and its duration, with and without probes", async (t) => {
  const cases = [false, true].flatMap((probed) => [0, 5].map((seconds) => ({ probed, seconds })));
  await Promise.all(
    cases.map(async ({ probed, seconds }) => {
      const app = await deploy(
        t,
        await addVpa({ startupBoost: factor(3, seconds) }),
        probed ? {} : { readinessProbe: undefined },
      );
      if (probed) {
        t.equal(await app.cgroup(), 600);
        await app.touch("ready");
      }
      const after = await app.reaches("unboosted");
      t.ok(
        Date.parse(statusIn(after).endedAt) >=
          Date.parse(conditionIn(after, "Ready").lastTransitionTime) + seconds * 1000,
      );
      t.strictSame([await app.cgroup(), stateIn(after).restartCount], [200, 0]);
    }),
  );
});

test("the unboost goes to the recommendation of that moment, even a higher one", async (t) => {
  const spec = { startupBoost: factor(2) };
  const name = await addVpa(spec, recommend("100m"));
  const app = await deploy(t, name);
  t.equal(await app.cgroup(), 800);
  await addVpa(spec, recommend("300m"), "default", name);
  await app.touch("ready");
  t.strictSame([sizeIn(await app.reaches("unboosted")), await app.cgroup()], ["300m/1200m", 1200]);
});

test("a pod whose unboost fails is not evicted", async (t) => {
  const namespace = await cluster.namespace();
  const app = await deploy(t, await addVpa({ startupBoost: factor(3) }, undefined, namespace), {}, namespace);
  await refuseBelow(cluster, app, "100m");
  await app.touch("ready");
  const stuck = await app.reaches("ResizeRefused");
  t.strictSame(
    [isReady(stuck), stuck.metadata.uid, stuck.metadata.deletionTimestamp],
    [true, app.created.metadata.uid, undefined],
  );
});

t.test("beside a webhook that applies the recommendation, or the VPA's own boost", async (t) => {
  const set = (requests, limits) =>
    Object.entries({ requests, limits }).map(([field, value]) => ({
      op: "add",
      path: `/spec/containers/0/resources/${field}/cpu`,
      value,
    }));
  const memory = { op: "add", path: "/spec/containers/0/resources/requests/memory", value: "40Mi" };
  const mark = { op: "add", path: "/metadata/annotations", value: { "vpaCpuStartupBoost/app": "{}" } };
  const rows = [
    ["a-vpa", set("100m", "400m"), "300m/1200m", "100m", []],
    ["the-vpa", set("100m", "400m"), "300m/1200m", "100m", []],
    ["a-boosting-vpa", [...set("300m", "1200m"), mark], "300m/1200m", undefined, []],
  ];
  for (const [name, patch, ...wanted] of rows) {
    const namespace = await cluster.namespace();
    const target = await addVpa({ startupBoost: factor(3) }, recommend("100m"), namespace);
    await startNeighbour(t, cluster, name, namespace, () => [...patch, memory]);
    const result = await dryRun(cluster, namespace, owned(target));
    t.strictSame(
      [sizeIn(result), planIn(result)?.containers[0].postStartup.requests.cpu, reasonsIn(result)],
      wanted,
      name,
    );
    t.equal(sizeIn(atPostStartup(result), "memory"), "40Mi/64Mi", "its memory stays, since we did not boost that");
  }
});
