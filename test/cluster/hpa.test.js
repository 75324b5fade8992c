// The real HPA and Deployment controllers, with kubelets and a metrics API that the test plays. The cases run side by side.
import { setTimeout } from "node:timers/promises";
import t from "tap";
import { startCluster } from "../harness/cluster/cluster.js";
import { serveMetricsApi, UNAVAILABLE } from "../harness/neighbours/metrics-api.js";
import { cli, startUpdater, startWebhook } from "../harness/product/product.js";
import { run, until } from "../harness/run.js";
import { playKubelets, setStatus, statusOf, turnReadyAtAnySize } from "../harness/workloads/played.js";
import { podsIn } from "../harness/workloads/pods.js";
import { guaranteed, startScene } from "../harness/workloads/scenes.js";
import { AVERAGE_VALUE, hpaFor, ServiceLoad, WARM_UPS } from "../harness/workloads/service-load.js";
import { isReady, sizeIn, startupIn, stateIn, statusIn } from "../harness/workloads/workloads.js";

const cluster = await startCluster({ node: false, apiServerFlags: { "enable-aggregator-routing": false } });
const ELECTED = ["--namespace", "default"];
const [firstLeader] = await Promise.all([startUpdater(ELECTED), startWebhook(cluster, [], { holds: true })]);
await until("a leader", () => firstLeader.metric("leader"));
const secondLeader = await startUpdater(ELECTED);
t.teardown(playKubelets(cluster));

const REPLICAS = 5;
/** A warm pod uses 82% of its request, and the HPA aims at 80%. */
const WARM_CPU = 410;
const SECONDS_TO_START = 8;
const SLOWLY = { seconds: 480, every: 1000 };

const GUARANTEED = guaranteed("500m");
const BURSTABLE = { cpu: "500m/1" };
const FACTOR = { cpu: "500m/1", boost: { cpu: "4x" } };
const NO_LIMIT = { cpu: "500m" };

/** By namespace. */
const services = new Map();

/** Where no service is played, a Ready pod uses 900m, and one that is starting all that its limit allows. */
const plainSampleOf = (pod) => ({
  timestamp: new Date().toISOString(),
  window: "0s",
  containers: [{ name: "app", usage: { cpu: isReady(pod) ? "900m" : sizeIn(pod).split("/")[1] } }],
});

async function podMetricsIn(namespace) {
  const service = services.get(namespace);
  if (service?.lacksMetrics) return UNAVAILABLE;
  return (service?.pods ?? (await podsIn(cluster, namespace))).flatMap((pod) => {
    const sample = service ? service.load.sampleOf(pod) : plainSampleOf(pod);
    return sample ? { metadata: { name: pod.metadata.name, namespace }, ...sample } : [];
  });
}
t.teardown(await serveMetricsApi(cluster, podMetricsIn));

/** Once a second, it runs each service's load, turns its pods Ready, and notes its replicas. */
async function playServices(signal) {
  while (!signal.aborted) {
    const lists = ["/api/v1/pods", "/apis/apps/v1/deployments"].map((path) => cluster.api.send("GET", path));
    const [pods, deployments] = (await Promise.all(lists)).map(({ items }) =>
      Map.groupBy(items, ({ metadata }) => metadata.namespace),
    );
    for (const [namespace, service] of services) {
      service.pods = pods.get(namespace)?.filter((pod) => stateIn(pod)?.state.running) ?? [];
      service.load.runUntil(Date.now(), service.pods);
      for (const { spec } of deployments.get(namespace) ?? [])
        service.history.push({ at: Date.now(), replicas: spec.replicas });
      const hasStarted = (pod) =>
        Date.now() >= Date.parse(stateIn(pod).state.running.startedAt) + 1000 * SECONDS_TO_START;
      for (const pod of service.pods.filter((each) => !isReady(each) && hasStarted(each)))
        await turnReadyAtAnySize(cluster, pod).catch((error) => error.code === 404 || Promise.reject(error));
    }
    await setTimeout(1000);
  }
}

const hpasIn = (namespace) => `/apis/autoscaling/v2/namespaces/${namespace}/horizontalpodautoscalers`;

/** A warm fleet in a namespace that has the label, under an HPA that has measured it. */
async function warmService({ given, nodes = ["64"], quota, ...rest }, index) {
  const scene = await startScene(cluster, { nodes, quota });
  const { namespace } = scene;
  await cluster.kubectl(["label", "namespace", namespace, "startup-boost/enabled=true"]);
  // metrics-server, the HPA and the updater each have a cycle of 15 s, and the cases meet them in different phases.
  const firstSampleIn = 1000 * (15 + ((4 * index) % 15));
  const load = new ServiceLoad({ cpu: WARM_CPU * REPLICAS, warmUp: WARM_UPS.usual, now: Date.now(), firstSampleIn });
  const service = { ...rest, given, scene, namespace, load, pods: [], history: [] };
  services.set(namespace, service);
  const warm = { ...given, boost: { enabled: "false" }, labels: { warm: "true" } };
  await scene.deploy("Deployment", "web", warm, { replicas: REPLICAS });
  await until("warm pods", () => service.pods.filter(isReady).length === REPLICAS);
  // The shortest window that requests are raised for. With the default, a scale-in would take 5 minutes to show.
  const behavior = { scaleDown: { stabilizationWindowSeconds: 120 } };
  await cluster.api.send("POST", hpasIn(namespace), { body: hpaFor(namespace, { behavior, maxReplicas: 12 }) });
  const reading = async () =>
    (await cluster.api.send("GET", `${hpasIn(namespace)}/web`)).status.currentMetrics?.[0].resource;
  await until("the HPA to measure", async () => (await reading())?.current.averageUtilization, SLOWLY);
  return service;
}

async function rollOut({ namespace, scene, given }) {
  const { annotations } = scene.body(given).metadata;
  const body = [{ op: "replace", path: "/spec/template/metadata", value: { labels: { app: "web" }, annotations } }];
  await cluster.api.send("PATCH", `/apis/apps/v1/namespaces/${namespace}/deployments/web`, { body });
}

const CASES = {
  Guaranteed: { given: GUARANTEED, hasRoom: true },
  Burstable: { given: BURSTABLE, hasRoom: true },
  "a factor": { given: FACTOR, hasRoom: true },
  "no limit": { given: NO_LIMIT, hasRoom: true },
  "Guaranteed, on a full node": { given: GUARANTEED, nodes: ["4"] },
  "a factor, on a full node": { given: FACTOR, nodes: ["4"] },
  "Guaranteed, under a quota": { given: GUARANTEED, quota: { "requests.cpu": "8" } },
  "Burstable, under a quota": { given: BURSTABLE, quota: { "requests.cpu": "8" } },
  "Guaranteed, with no metrics": { given: GUARANTEED, losesMetrics: true },
  "a factor, with twice the load": { given: FACTOR, doublesTo: 9 },
  "Guaranteed, with twice the load": { given: GUARANTEED, doublesTo: REPLICAS + 1 },
  "no boost": { given: { ...BURSTABLE, boost: { enabled: "false" } } },
};

const isNew = (pod) => !pod.metadata.labels.warm;
const isRolledOut = ({ pods }) =>
  pods.length >= REPLICAS - 1 && pods.every(isNew) && pods.filter(isReady).length >= REPLICAS - 1;

t.test("the HPA cannot tell that a rollout has happened, though the leader changes", async (t) => {
  const stop = new AbortController();
  const playing = playServices(stop.signal);
  t.teardown(() => stop.abort() ?? playing);
  const all = await Promise.all(
    Object.entries(CASES).map(([name, each], index) => warmService({ name, ...each }, index)),
  );
  for (const service of all) Object.assign(service, { lacksMetrics: service.losesMetrics });
  await Promise.all(all.map(rollOut));
  await until("the rollouts", () => all.every(isRolledOut), SLOWLY);

  const doubledAt = Date.now();
  for (const { load, doublesTo } of all) if (doublesTo) load.cpu *= 2;
  const roomy = all.filter(({ hasRoom }) => hasRoom);
  const statuses = () => roomy.flatMap(({ pods }) => pods.map((pod) => statusIn(pod)));
  await until("each request to follow", () => statuses().every((status) => status?.hpa?.trafficAt), SLOWLY);
  t.match(
    (await cli(["status", "-n", roomy[0].namespace])).stdout,
    /FollowsHpa[\s\S]*follows HorizontalPodAutoscaler web/,
  );
  await firstLeader.stop("SIGKILL");
  await until("the second leader", () => secondLeader.metric("leader"));

  await until("the boosts to end", () => statuses().every((status) => status?.phase === "unboosted"), SLOWLY);
  // A request that stayed too high would show in the HPA's last readings, and a doubling has to have had its time.
  const endedAt = Date.now();
  const isOver = ({ history }) => history.at(-1).at > Math.max(endedAt + 30_000, doubledAt + 240_000);
  await until("the HPA's last turns", () => all.every(isOver), SLOWLY);

  for (const { name, history, hasRoom, doublesTo, pods, given, namespace } of all) {
    const counts = history.map(({ replicas }) => replicas);
    const seen = `${name}: ${counts.filter((each, index) => each !== counts[index - 1]).join(" ")}`;
    t.ok(Math.min(...counts) >= REPLICAS - 1, seen);
    if (name === "no boost") t.ok(Math.max(...counts) >= 2 * REPLICAS, "the warm-up alone adds pods");
    const answeredAt = history.find(({ replicas }) => replicas >= doublesTo)?.at;
    if (doublesTo) t.ok(answeredAt - doubledAt <= 240_000, `${doublesTo} replicas after ${answeredAt - doubledAt} ms`);
    if (!hasRoom) continue;
    t.ok(Math.max(...counts) <= REPLICAS + 1, "and no more than one above");
    t.strictSame(new Set(pods.map((pod) => sizeIn(pod).replace("/-", ""))), new Set([given.cpu]));
    const resizes = Math.max(...pods.map(({ metadata }) => metadata.generation - 1));
    t.ok(resizes <= 15, `${resizes} resizes at most`);
    const { items } = await cluster.api.send("GET", `/api/v1/namespaces/${namespace}/events`);
    t.match(
      items.find(({ reason }) => reason === "FollowsHpa"),
      { message: /HorizontalPodAutoscaler web/ },
    );
  }
});

/** Four pods that request 1 CPU, of which three are Ready and at 90%, under an HPA that aims at 60%. */
async function underLoad(boost) {
  const scene = await startScene(cluster, { nodes: ["64"] });
  await scene.deploy("Deployment", "web", { cpu: "1/2", boost }, { replicas: 4 });
  async function turnReady(count, of) {
    for (const pod of (await scene.runs(of)).filter((each) => !isReady(each)).slice(0, count))
      await setStatus(cluster, pod, { ...statusOf(pod, { ready: true }), startTime: new Date().toISOString() });
    await until("the unboosts", async () =>
      (await scene.pods()).every((pod) => !isReady(pod) || sizeIn(pod) === "1/2"),
    );
  }
  await turnReady(3, 4);
  const hpas = `/apis/autoscaling/v1/namespaces/${scene.namespace}/horizontalpodautoscalers`;
  const scaleTargetRef = { apiVersion: "apps/v1", kind: "Deployment", name: "web" };
  await cluster.api.send("POST", hpas, {
    body: { metadata: { name: "web" }, spec: { scaleTargetRef, maxReplicas: 20, targetCPUUtilizationPercentage: 60 } },
  });
  /** The count that it wants, once it has measured, and wants more than `above`. */
  const desired = (above = 0) =>
    until("the HPA", async () => {
      const { status } = await cluster.api.send("GET", `${hpas}/web`);
      return status.currentCPUUtilizationPercentage === 90 && status.desiredReplicas > above && status.desiredReplicas;
    });
  return { scene, turnReady, desired };
}

async function countsOf(boost) {
  const { scene, turnReady, desired } = await underLoad(boost);
  const first = await desired(4);
  const starting = await until("the raises", async () => {
    const pods = (await scene.runs(first)).filter((pod) => !isReady(pod));
    return pods.every((pod) => sizeIn(pod) === startupIn(pod)) && pods.map((pod) => sizeIn(pod));
  });
  await turnReady(1, first);
  return { counts: [first, await desired(first)], starting };
}

t.test(
  "with no hold, a scale-up with auto reaches the counts of one with no boost, where a factor holds it back",
  async (t) => {
    const [plain, auto, factor] = await Promise.all([
      countsOf(),
      countsOf({ cpu: "auto", hold: "0s" }),
      underLoad({ cpu: "4x", hold: "0s" }),
    ]);
    t.strictSame(plain, { counts: [5, 6], starting: ["1/2", "1/2"] });
    t.strictSame(auto, { counts: [5, 6], starting: ["1/4", "1/4"] });
    t.equal(await factor.desired(), 4);
  },
);

async function warningsIn(namespace) {
  const { findings } = JSON.parse((await cli(["doctor", "-n", namespace, "-o", "json"])).stdout);
  return findings.filter(({ message }) => message.includes("HorizontalPodAutoscaler"));
}

t.test("doctor advises a scale-up window where a pod had no room, and none where it had", async (t) => {
  const namespaceOf = (name) => [...services.values()].find((each) => each.name === name).namespace;
  t.strictSame(await warningsIn(namespaceOf("Burstable")), []);
  t.match(await warningsIn(namespaceOf("a factor, on a full node")), [{ message: /had no room/, cure: /180 s/ }]);
});

t.test("doctor warns of a hold beside an HPA that ignores requests, and its cure works", async (t) => {
  const scene = await startScene(cluster, { nodes: ["64"] });
  const { namespace } = scene;
  const BOOSTS = { held: { cpu: "auto" }, brief: { cpu: "auto", hold: "0s" }, unscaled: { cpu: "auto" } };
  for (const [name, boost] of Object.entries(BOOSTS)) await scene.deploy("Deployment", name, { cpu: "1/2", boost });
  await scene.runs(3);
  for (const name of ["held", "brief"])
    await cluster.api.send("POST", hpasIn(namespace), { body: hpaFor(namespace, { name, metrics: [AVERAGE_VALUE] }) });
  const found = await warningsIn(namespace);
  t.match([found.length, found[0]], [1, { result: "warn", message: `Deployment ${namespace}/held holds` }]);
  await run("sh", ["-c", found[0].cure.slice(found[0].cure.indexOf("kubectl"))]);
  t.strictSame(await warningsIn(namespace), []);
});
