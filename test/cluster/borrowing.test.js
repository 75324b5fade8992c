// A boost only borrows. The scheduler and the controllers are real, the kubelets are played, and no pod gets Ready.
import t from "tap";
import { skipped, startCluster } from "../harness/cluster/cluster.js";
import { KUBE } from "../harness/cluster/tools.js";
import { startProxy } from "../harness/neighbours/proxy.js";
import { lateVolume } from "../harness/neighbours/volumes.js";
import { cli, dryRun, startUpdater, startWebhook } from "../harness/product/product.js";
import { inParallel, range, until } from "../harness/run.js";
import { playKubelets, setStatus } from "../harness/workloads/played.js";
import { handle } from "../harness/workloads/pods.js";
import { guaranteed, HIGH, startScene } from "../harness/workloads/scenes.js";
import { conditionIn, planIn, resources, sizeIn, statusIn } from "../harness/workloads/workloads.js";

const cluster = await startCluster({ node: false });
await cluster.apply(HIGH);
const proxy = await startProxy(t);
const [updater] = await Promise.all([startUpdater(["--no-leader-elect", ...proxy.args]), startWebhook(cluster)]);
t.teardown(playKubelets(cluster));
t.teardown(() => updater.stop());

const X3 = { cpu: "500m/500m", boost: { cpu: "3x" } };
const high = { priorityClassName: "high" };
const LENDERS = { labelSelector: { matchLabels: { lender: "yes" } }, topologyKey: "kubernetes.io/hostname" };
const AWAY_FROM_LENDERS = { podAntiAffinity: { requiredDuringSchedulingIgnoredDuringExecution: [LENDERS] } };

async function sceneFor(t, options) {
  const scene = await startScene(cluster, options);
  t.teardown(scene.end);
  return scene;
}

async function running(scene, given, namespace) {
  const app = await scene.add(given, namespace);
  await app.running();
  return app;
}

/** With no boost each of these pods is placed at once. The API server keeps whole seconds. */
const secondsToPlace = (pod, since = pod.metadata.creationTimestamp) =>
  (Date.parse(conditionIn(pod, "PodScheduled").lastTransitionTime) - Date.parse(since)) / 1000;

function arePlacedSoon(t, pods, since) {
  const slowest = Math.max(...pods.map((pod) => secondsToPlace(pod, since)));
  t.ok(slowest <= 5, `placed within ${slowest} s`);
}

async function isRaisedSoon(t, app, size) {
  const { state } = (await app.running()).status.containerStatuses[0];
  await app.sized(size);
  t.ok(app.resizes().at(-1).at - Date.parse(state.running.startedAt) <= 5000, `${size} within 5 s of running`);
}

const unschedulable = (app) =>
  app.until("Unschedulable", (now) => conditionIn(now, "PodScheduled")?.status === "False");

/** Waits until the webhook has seen the scene's nodes or quota, by a boost that they cut. */
const isKnown = (scene, spec) =>
  until("the webhook to see the scene", async () => {
    const probe = scene.body({ cpu: "100m/100m", boost: { cpu: "1000x" }, spec });
    return sizeIn(await dryRun(cluster, scene.namespace, probe)) !== "100/100";
  });

t.test("replicas that fill a node all run", async (t) => {
  const scene = await sceneFor(t);
  const { metadata } = await scene.deploy(
    "Deployment",
    "web",
    { ...guaranteed("450m"), boost: { cpu: "3x" } },
    { replicas: 4 },
  );
  arePlacedSoon(t, await scene.runs(4), metadata.creationTimestamp);
});

for (const [name, options, replicas] of [
  ["of requests", { quota: { "requests.cpu": "2" } }, 4],
  ["of limits", { quota: { "limits.cpu": "2" } }, 4],
  ["under a LimitRange's ratio", { quota: { "requests.cpu": "2" }, ratio: "1" }, 4],
  ["that outlasts its controller's events", { quota: { "requests.cpu": "20" } }, 40],
]) {
  t.test(`replicas that fill a quota ${name} are all created`, async (t) => {
    const scene = await sceneFor(t, { nodes: ["64"], ...options });
    const { metadata } = await scene.deploy("Deployment", "web", X3, { replicas });
    const pods = await scene.runs(replicas);
    const requestsOf = (all) => [...new Set(all.map((pod) => sizeIn(pod).split("/")[0]))];
    if (replicas === 4) arePlacedSoon(t, pods, metadata.creationTimestamp);
    await until("every loan to be back", async () => requestsOf(await scene.pods()).join() === "500m");
    await cluster.kubectl(["delete", "quota/quota", "-n", scene.namespace]);
    t.ok(
      await until("a boost to grow again", async () => requestsOf(await scene.pods()).join() !== "500m"),
      "they have shrunk, and not ended",
    );
  });
}

t.test("a stranger gets what it needs and no more, and is named only in its own namespace", async (t) => {
  const scene = await sceneFor(t);
  const app = await running(scene, { name: "lender", ...X3 });
  const stranger = await running(scene, { name: "stranger", cpu: "1" });
  arePlacedSoon(t, [await stranger.get()]);
  const yielded = await app.reaches("Yielded");
  t.strictSame([sizeIn(yielded), statusIn(yielded).message], ["1/1500m", "yielded to pod stranger"]);
  t.match(await app.events(1), [{ type: "Normal", reason: "Yielded", message: "to pod stranger" }]);
  t.match(
    (await cli(["status", "-n", scene.namespace])).stdout,
    /^lender +app +boosted .*Yielded$[\s\S]*^lender: yielded to pod stranger/m,
  );
  t.strictSame(
    [await updater.metric("short_pods", "Yielded"), (await updater.metric("yields_total", "pod")) > 0],
    [1, true],
  );

  const secret = await running(scene, { name: "secret", cpu: "400m" }, await cluster.namespace());
  t.notMatch(JSON.stringify([await app.events(2), await app.sized("600m/1500m")]), "secret");
  t.match(updater.log(), `"to":["${secret.namespace}/secret"]`);

  await Promise.all([stranger.remove(), secret.remove()]);
  const later = await running(scene, { ...X3, spec: high });
  await later.reaches("Partial");
  t.equal(sizeIn(await app.get()), "600m/1500m", "what was yielded is not taken again");
});

t.test("a stranger gets its room when another pod leaves", async (t) => {
  const scene = await sceneFor(t);
  const leaving = await running(scene, { cpu: "800m" });
  const app = await running(scene, { cpu: "400m/400m", boost: { cpu: "3x" } });
  const stranger = await scene.add({ cpu: "1" });
  await unschedulable(stranger);
  t.equal(sizeIn(await app.get()), "1200m/1200m");
  const leftAt = new Date().toISOString();
  await leaving.remove();
  arePlacedSoon(t, [await stranger.running()], leftAt);
});

t.test("nobody is evicted for a boost", async (t) => {
  const scene = await sceneFor(t, { nodes: ["2"] });
  const stranger = await running(scene, { cpu: "1500m" });
  const app = await scene.add({ cpu: "250m/250m", boost: { cpu: "4x", memory: "2x" }, spec: high });
  t.strictSame([sizeIn(app.created), sizeIn(app.created, "memory")], ["250m/1", "32Mi/128Mi"]);
  t.match(planIn(app.created).warnings, [{ reason: "CouldPreempt", exactReason: undefined }]);
  await isRaisedSoon(t, app, "475m/1");
  t.match(await app.events(1), [{ type: "Normal", reason: "Partial" }]);
  await app.remove();

  await scene.deploy("DaemonSet", "agent", {
    cpu: "250m/250m",
    boost: { cpu: "4x" },
    spec: { priorityClassName: "system-node-critical" },
  });
  const agent = handle(cluster, (await scene.runs(1, "agent"))[0]);
  t.strictSame([sizeIn(await agent.reaches("HeldBack")), agent.resizes()], ["250m/1", []]);
  t.equal((await stranger.get()).status.phase, "Running");
});

t.test(
  "a Guaranteed pod whose boost does not fit gets most of what is free, or waits with when-full: wait",
  async (t) => {
    const scene = await sceneFor(t);
    await scene.deploy("DaemonSet", "agent", { cpu: "200m" });
    await scene.runs(1);
    await isKnown(scene);
    const app = await scene.add({ ...guaranteed("600m"), boost: { cpu: "4x" } });
    await isRaisedSoon(t, app, "1680m/1680m");
    await app.remove();

    const other = await running(scene, { cpu: "100m" });
    const patient = await scene.add({ ...guaranteed("600m"), boost: { cpu: "4x", "when-full": "wait" } });
    t.match(
      [sizeIn(patient.created), statusIn(await patient.reaches("WaitingForRoom")).phase],
      ["1800m/1800m", "waiting"],
    );
    t.match(
      (await cli(["doctor", "-n", scene.namespace])).stdout,
      `WARN  pods          pod ${scene.namespace}/${patient.name} waits`,
    );
    await other.remove();
    t.equal(sizeIn(await patient.running()), "1800m/1800m");
  },
);

t.test("a pod that had no room at any size gets its whole boost on a node that joins", async (t) => {
  const scene = await sceneFor(t);
  await running(scene, { cpu: "1900m" });
  const app = await scene.add({ ...guaranteed("250m"), boost: { cpu: "6x" } });
  await app.reaches("NoRoom");
  await scene.addNode("2");
  await isRaisedSoon(t, app, "1500m/1500m");
  t.equal(statusIn(await app.reaches("Starting")).gaveBack, undefined);
});

t.test("another scheduler sees the template's request, and gets it back if it has seen more", async (t) => {
  const scene = await sceneFor(t, { nodes: [] });
  const spec = { schedulerName: "other" };
  const app = await scene.add({ ...X3, boost: { cpu: "3x", memory: "2x" }, spec });
  t.strictSame([sizeIn(app.created), sizeIn(app.created, "memory")], ["500m/1500m", "64Mi/128Mi"]);
  const conditions = [{ type: "PodScheduled", status: "False", reason: "Unschedulable", message: "the gang is short" }];
  await setStatus(cluster, app.created, { conditions });
  t.strictSame([sizeIn(await app.sized("32Mi/128Mi", "memory")), (await app.events(1)).length], ["500m/1500m", 1]);
});

t.test("pods that start together share the room", async (t) => {
  const scene = await sceneFor(t);
  // A pod that no scheduler has tried yet holds up every raise.
  const untried = await scene.add({ spec: { schedulerName: "absent" } });
  const apps = await Promise.all(
    range(3).map(() => running(scene, { ...guaranteed("200m"), boost: { cpu: "10x" }, spec: high })),
  );
  for (const app of apps) t.equal(sizeIn(await app.reaches("HeldBack")), "200m/200m");
  await untried.remove();
  for (const app of apps) t.strictSame([sizeIn(await app.reaches("Partial")), app.resizes().length], ["620m/620m", 1]);
});

t.test("a pod whose scheduler is absent holds raises up briefly, and keeps its room", async (t) => {
  const scene = await sceneFor(t);
  await scene.add({ cpu: "1", spec: { schedulerName: "absent" } });
  const app = await running(scene, { ...X3, spec: high });
  t.equal(sizeIn(await app.reaches("Partial")), "950m/1500m");
});

const nominates = KUBE === "1.34" ? skipped("this scheduler does not say where it binds a volume") : {};
t.test("a pod that waits for a volume on another node holds no raise up", nominates, async (t) => {
  const scene = await sceneFor(t, { nodes: ["2", "2"] });
  const volume = await lateVolume(cluster, scene.namespace);
  const waiting = await scene.add({ cpu: "1", spec: volume.spec });
  const { status } = await waiting.until("its nomination", (now) => now.status.nominatedNodeName);
  const nodeSelector = { "kubernetes.io/hostname": scene.nodes.find((name) => name !== status.nominatedNodeName) };
  const app = await scene.add({ ...guaranteed("500m"), boost: { cpu: "3x" }, spec: { ...high, nodeSelector } });
  await isRaisedSoon(t, app, "1500m/1500m");
  t.equal(app.resizes().length, 1);
});

t.test("a yield that has failed is restored by the next leader", async (t) => {
  const scene = await sceneFor(t);
  const app = await running(scene, { ...guaranteed("500m"), boost: { cpu: "3x" }, labels: { lender: "yes" } });
  await scene.add({ cpu: "1500m", spec: { affinity: AWAY_FROM_LENDERS } });
  t.equal(sizeIn(await app.reaches("Yielded")), "500m/500m");
  await updater.stop("SIGKILL");
  await updater.start().ready();
  await app.sized("1500m/1500m");
  t.equal(statusIn(await app.reaches("Starting")).loan.state, "restored");
});

t.test("nothing is raised while waiting pods cannot be seen, and a raise that fails is tried again", async (t) => {
  const scene = await sceneFor(t);
  t.teardown(() => Object.assign(proxy, { fault: () => undefined }));
  proxy.fault = ({ url }) => (url.includes("nodeName%3D%2C") ? 503 : undefined);
  proxy.cutWatches();
  await until("the watch to fail", () => updater.metric("watch_failures_total", "waiting-pods"));
  const app = await running(scene, { ...X3, spec: high });
  t.equal(sizeIn(await app.reaches("HeldBack")), "500m/1500m");
  const faults = [429, 500, "cut"];
  proxy.fault = ({ url }) => (url.includes("/resize") ? faults.shift() : undefined);
  t.strictSame([sizeIn(await app.reaches("Starting")), faults], ["1500m/1500m", []]);
});

t.test("a raise stays within the quota, across nodes", async (t) => {
  const scene = await sceneFor(t, { nodes: ["2", "2"], quota: { "requests.cpu": "2" } });
  const untried = await scene.add({ cpu: "100m", spec: { schedulerName: "absent" } });
  const on = (node) => ({ ...high, nodeSelector: { "kubernetes.io/hostname": node } });
  const apps = await Promise.all(
    scene.nodes.map((node) => running(scene, { cpu: "450m", boost: { cpu: "3x" }, spec: on(node) })),
  );
  await untried.remove();
  for (const app of apps) await app.reaches("Partial");
  const requests = await Promise.all(apps.map(async (app) => Number.parseInt(sizeIn(await app.get()), 10)));
  t.ok(
    requests.every((each) => each >= 700 && each <= 725),
    `${requests}`,
  );
  t.strictSame(
    apps.flatMap((app) => app.resizes().map(({ code }) => code)),
    [200, 200],
  );
});

t.test("a pod that is ruled out of a node takes no boost away there", async (t) => {
  const scene = await sceneFor(t, { nodes: [] });
  await scene.addNode("2", { taints: [{ key: "dedicated", effect: "NoSchedule" }] });
  const tolerations = [{ key: "dedicated", operator: "Exists" }];
  const app = await running(scene, { ...X3, spec: { tolerations } });
  const matchExpressions = [{ key: "scene", operator: "DoesNotExist" }];
  const nodeAffinity = {
    requiredDuringSchedulingIgnoredDuringExecution: { nodeSelectorTerms: [{ matchExpressions }] },
  };
  const gpu = { requests: { cpu: "1", "example.com/gpu": "1" }, limits: { "example.com/gpu": "1" } };
  const ruledOut = [
    { cpu: "1" },
    { cpu: "1", spec: { tolerations, nodeSelector: { zone: "b" } } },
    { cpu: "1", spec: { tolerations, affinity: { nodeAffinity } } },
    { cpu: "1600m", spec: { tolerations } },
    { resources: resources({ cpu: "1", memory: "256Gi" }), spec: { tolerations } },
    { resources: gpu, spec: { tolerations } },
  ];
  for (const given of ruledOut) await unschedulable(await scene.add(given));
  await scene.add({ cpu: "1", spec: { tolerations, schedulingGates: [{ name: "later" }] } });
  // A yield for any of those would come before this one, and be larger.
  await running(scene, { cpu: "600m", spec: { tolerations } });
  t.strictSame([sizeIn(await app.reaches("Yielded")), app.resizes().length], ["1400m/1500m", 1]);

  await cluster.kubectl(["cordon", scene.nodes[0]]);
  await unschedulable(await scene.add({ cpu: "500m", spec: { tolerations } }));
  await running(scene, { cpu: "100m", spec: { tolerations: [{ operator: "Exists" }] } });
  t.strictSame([sizeIn(await app.get()), app.resizes().length], ["1300m/1500m", 2], "nor on a cordoned one");
});

t.test("a pod that stays Pending for another cause takes boosts away briefly, on three nodes, once", async (t) => {
  const scene = await sceneFor(t, { nodes: ["2", "2", "2", "2"] });
  const lenders = await inParallel(range(4), 1, () => running(scene, { ...X3, labels: { lender: "yes" } }));
  await scene.deploy("ReplicaSet", "shy", { cpu: "1", spec: { affinity: AWAY_FROM_LENDERS } }, { replicas: 1 });
  const writes = () => lenders.flatMap((app) => app.resizes()).sort((a, b) => a.at - b.at);
  await until("three yields and their restores", () => writes().length >= 6, { every: 1000 });
  for (const app of lenders) await app.sized("1500m/1500m");

  await cluster.kubectl(["scale", "-n", scene.namespace, "replicaset/shy", "--replicas=2"]);
  await until(
    "its sibling to be tried",
    async () => (await scene.pods("shy")).filter((pod) => conditionIn(pod, "PodScheduled")).length === 2,
  );
  await running(scene, { cpu: "600m" });
  const sizes = await Promise.all(lenders.map(async (app) => sizeIn(await app.get())));
  t.strictSame([sizes.sort(), writes().length], [["1400m/1500m", ...Array(3).fill("1500m/1500m")], 7]);
});

t.test("2,000 pods that are Unschedulable for good cost no steady stream of lists", async (t) => {
  // It is the last test, and deleting so many pods would take longer than making them.
  const scene = await startScene(cluster);
  const app = await running(scene, X3);
  const seen = { lists: [], watches: 0 };
  proxy.fault = ({ method, url, watch }) => {
    // The watch of events looks up one name for each renewal, and an API that is absent is asked for now and then, whatever the pods do.
    if (method === "GET" && !watch && !/\/(events|clusterresourcequotas|noderesourcetopologies)\?/.test(url))
      seen.lists.push(url);
    if (watch && url.includes(scene.nodes[0])) seen.watches++;
  };
  // Each would fit on the node were it empty, so only the node's pods can tell that it does not.
  await inParallel(range(2000), 8, () => scene.add({ cpu: "1600m" }));
  const last = await scene.add({ cpu: "1600m" });
  await unschedulable(last);
  const { watches } = seen;
  await until("the node's watch to be renewed", () => seen.watches > watches);
  t.ok(seen.lists.length <= 3, `${seen.lists.length} lists: ${seen.lists.join(" ")}`);
  await running(scene, { cpu: "1" });
  t.equal(sizeIn(await app.get()), "1/1500m", "and a stranger among them still gets its room");
});
