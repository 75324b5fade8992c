// Loans on the real kubelet, with the feature gate that lets a Deferred resize preempt. Kubernetes 1.38 turns it on.
import t from "tap";
import { toMilli } from "../../shared/kube/quantity.ts";
import { needsNode, skipped, startCluster } from "../harness/cluster/cluster.js";
import { KUBE } from "../harness/cluster/tools.js";
import { lateVolume } from "../harness/neighbours/volumes.js";
import { startUpdater, startWebhook } from "../harness/product/product.js";
import { until } from "../harness/run.js";
import { create } from "../harness/workloads/pods.js";
import { guaranteed, HIGH } from "../harness/workloads/scenes.js";
import { conditionIn, pod, sizeIn, stateIn, statusIn } from "../harness/workloads/workloads.js";

const hasGate = KUBE !== "1.34";
const cluster = await startCluster({
  featureGates: hasGate ? { InPlacePodVerticalScalingSchedulerPreemption: true } : {},
});
await cluster.apply(HIGH);
await startWebhook(cluster);

const high = { priorityClassName: "high" };
const borrower = (boost) => pod({ ...guaranteed("100m"), boost: { cpu: "1000x", ...boost }, spec: high });
const millicores = (app) => Number(toMilli(sizeIn(app).split("/")[0]));

/** Each test has the node and an updater to itself, since an updater keeps the room of pods that have just left. */
async function test(name, body, options = needsNode()) {
  await t.test(name, options, async (t) => {
    const [free, updater] = [await cluster.freeCpu(), await startUpdater()];
    t.teardown(() => updater.stop());
    t.teardown(() => until("the node to empty", async () => (await cluster.freeCpu()) === free));
    await body(t, free);
  });
}
const needsGate = hasGate ? needsNode() : skipped("this version of Kubernetes lacks the feature gate");

async function running(t, body) {
  const app = await create(t, cluster, body);
  await app.running();
  return app;
}

/** Waits until the kubelet has applied a raise, or the updater has given it up. */
const raised = (app) =>
  app.until(
    "a raise",
    (now) =>
      statusIn(now)?.loan ||
      (millicores(now) > 100 &&
        stateIn(now)?.resources?.requests.cpu === now.spec.containers[0].resources.requests.cpu),
  );

async function isUndisturbed(t, app) {
  const now = await app.get();
  t.strictSame([now.status.phase, conditionIn(now, "DisruptionTarget")], ["Running", undefined]);
}

await test("beside a pod with RuntimeClass overhead, a raise gets what is really free, and evicts nobody", async (t, free) => {
  const overhead = { podFixed: { cpu: "250m" } };
  await cluster.apply({
    apiVersion: "node.k8s.io/v1",
    kind: "RuntimeClass",
    metadata: { name: "heavy" },
    handler: "runc",
    overhead,
  });
  const neighbour = await running(t, pod({ cpu: "100m", spec: { runtimeClassName: "heavy" } }));
  const now = await raised(await running(t, borrower()));
  t.equal(statusIn(now)?.loan, undefined, "the raise was not deferred");
  t.ok(millicores(now) >= 100 + Math.floor((free - 700) * 0.9), sizeIn(now));
  await isUndisturbed(t, neighbour);
});

await test("a pod that was Unschedulable, and then waits long for its volume, keeps its room", async (t, free) => {
  const blocker = await running(t, pod({ cpu: `${free - 200}m` }));
  const volume = await lateVolume(cluster, "default");
  const waiting = await create(t, cluster, pod({ cpu: "800m", spec: volume.spec }));
  await waiting.until("Unschedulable", (now) => conditionIn(now, "PodScheduled")?.status === "False");
  await blocker.remove();
  await volume.selected();
  // The hold is what times the wait: it outlasts the 12 s that a scheduler is given.
  const clock = await running(
    t,
    pod({ cpu: "1m/10m", boost: { "cpu-limit": "20x", hold: "16s" }, readinessProbe: undefined }),
  );
  const app = await running(t, borrower());
  await clock.reaches("unboosted");
  const size = millicores(await raised(app));
  t.ok(size > 100 && size <= free - 800, `${size}m of ${free}m`);
  await volume.provision();
  const { status } = await waiting.until("the kubelet's verdict", (now) =>
    ["Running", "Failed"].includes(now.status.phase),
  );
  t.equal(status.phase, "Running");
});

async function restartOnFullNode(t, free, boost) {
  const app = await running(t, borrower({ cpu: "5x", ...boost }));
  await app.touch("ready");
  await app.reaches("unboosted");
  const lower = await running(t, pod({ cpu: `${free - 200}m` }));
  await cluster.killContainer(stateIn(await app.get()).containerID);
  return [app, lower];
}

await test(
  "a re-boost on a full node borrows what is free, and evicts nobody",
  async (t, free) => {
    const [app, lower] = await restartOnFullNode(t, free);
    await app.reaches("Partial");
    t.equal(sizeIn(await raised(app)), "190m/190m");
    await isUndisturbed(t, lower);
  },
  needsGate,
);

await test(
  "with when-full: wait it does evict a pod of lower priority, as the guarantees say",
  async (t, free) => {
    const [app, lower] = await restartOnFullNode(t, free, { "when-full": "wait" });
    t.equal(sizeIn(await raised(app)), "500m/500m");
    await t.rejects(lower.get(), { code: 404 });
  },
  needsGate,
);
