// Random small clusters, each played with and without boosts under the real scheduler and controllers.
// SEED and RUNS choose another, or a longer, run.
import fc from "fast-check";
import t from "tap";
import { startCluster } from "../harness/cluster/cluster.js";
import { save } from "../harness/cluster/control-plane.js";
import { startUpdater, startWebhook } from "../harness/product/product.js";
import { inParallel, until } from "../harness/run.js";
import { follow, playKubelets } from "../harness/workloads/played.js";
import { HIGH, startScene } from "../harness/workloads/scenes.js";
import { planIn, show, sizeIn, statusIn } from "../harness/workloads/workloads.js";

const cluster = await startCluster({ node: false });
await cluster.apply(HIGH);
const rules = save("rules.yaml", { rules: [{ match: { namespaces: "auto-*" }, boost: { cpu: "auto" } }] });
await Promise.all([startUpdater(), startWebhook(cluster, ["--rules", rules])]);
t.teardown(playKubelets(cluster));

const pick = fc.constantFrom;

const anyApp = fc.record({
  request: pick(100, 250, 400, 600),
  qos: pick("Guaranteed", "Burstable", "no limit"),
  boost: pick(undefined, { cpu: "2x" }, { cpu: "3x" }, { cpu: "8x" }, { cpu: "+700m" }, { "cpu-limit": "4x" }),
  replicas: fc.integer({ min: 1, max: 3 }),
  life: pick("never Ready", "never Ready", "Ready", "rolled out"),
  high: pick(false, false, true),
});

const anyWorld = fc.record({
  nodes: fc.integer({ min: 1, max: 2 }),
  spare: pick(0, 0, 100, 500),
  quota: pick(undefined, undefined, "requests", "limits"),
  ratio: pick(undefined, undefined, undefined, "2"),
  apps: fc.array(anyApp, { minLength: 2, maxLength: 3 }),
});

/**
 * A newcomer of higher priority preempts before anything can yield. So one comes after lower pods only alone, and only
 * while nothing has been lent yet.
 */
function withoutExceptions(apps) {
  const result = [];
  for (const app of apps) {
    if (!app.high || result.every(({ high }) => high)) result.push(app);
    else if (result.some(({ boost }) => boost)) result.push({ ...app, high: false });
    else result.push({ ...app, replicas: 1, life: "never Ready" });
  }
  return result;
}

/** The nodes and the quota are as tight as they can be while the unboosted pods fit in any order. */
function sized({ nodes, spare, quota, ratio, apps: given }) {
  const needsLimits = quota === "limits" || ratio;
  const apps = withoutExceptions(given).map((app) => {
    const limit = { Guaranteed: 1, Burstable: 2, "no limit": needsLimits ? 2 : 0 }[app.qos] * app.request;
    return { ...app, limit };
  });
  // A rollout has one pod more for a while.
  const total = (field) =>
    apps.reduce((sum, app) => sum + app[field] * (app.replicas + (app.life === "rolled out" ? 1 : 0)), 0);
  const largest = Math.max(...apps.map(({ request }) => request));
  const cpu = Math.ceil((total("request") - largest) / nodes) + largest + spare;
  const hard = quota && { [`${quota}.cpu`]: `${total(quota === "limits" ? "limit" : "request") + spare}m` };
  return { apps, cluster: { nodes: Array(nodes).fill(`${cpu}m`), quota: hard, ratio } };
}

/** The apps that have lost a pod to preemption, and what has become of any boost. */
const seen = { preempted: new Set(), reasons: new Set() };
t.teardown(
  follow(cluster, undefined, (pod) => {
    const { namespace, labels } = pod.metadata;
    if (pod.status.conditions?.some(({ type }) => type === "DisruptionTarget"))
      seen.preempted.add(`${namespace}/${labels.app}`);
    seen.reasons.add(statusIn(pod)?.reason).add(planIn(pod)?.containers[0]?.heldBack && "held back at admission");
  }),
);

/** The next pods have to meet the boosts of `auto`, which come some time after a pod runs. */
function hasHadItsRaise(pod) {
  const [plan] = planIn(pod)?.containers ?? [];
  return !plan?.raisedWhenRunning || !!statusIn(pod) || sizeIn(pod) !== show(plan.heldBack);
}

async function deploy(scene, name, { request, limit, qos, boost, replicas, life, high }) {
  const given = {
    cpu: `${request}m/${limit ? `${limit}m` : "-"}`,
    memory: qos === "Guaranteed" ? "64Mi/64Mi" : "32Mi/64Mi",
    boost,
    labels: life === "never Ready" ? {} : { ready: "yes" },
    spec: { priorityClassName: high ? "high" : undefined },
  };
  const strategy = { rollingUpdate: { maxSurge: 1, maxUnavailable: 0 } };
  await scene.deploy("Deployment", name, given, { replicas, strategy });
  await scene.runs(replicas, name, { every: 300 });
  await until(`the raises of ${name}`, async () => (await scene.pods(name)).every(hasHadItsRaise), { every: 300 });
  if (life !== "rolled out") return;
  await cluster.api.send("PATCH", `/apis/apps/v1/namespaces/${scene.namespace}/deployments/${name}`, {
    body: { spec: { template: { metadata: { labels: { version: "2" } } } } },
  });
  const isRolledOut = async () =>
    (await scene.runs(replicas, name, { every: 300 })).every(({ metadata }) => metadata.labels.version);
  await until(`${name} to roll out`, isRolledOut, { every: 300 });
}

/** What is running at the end, and whether anything was preempted on the way. */
async function play(world, withBoosts, name) {
  const scene = await startScene(cluster, { ...world.cluster, name });
  const names = world.apps.map((_, index) => `app-${index}`);
  let problem;
  try {
    for (const [index, app] of world.apps.entries())
      await deploy(scene, names[index], withBoosts ? app : { ...app, boost: undefined });
  } catch (error) {
    problem = error.message;
  }
  const pods = (await scene.pods()).filter(({ status }) => status.phase === "Running");
  const running = names.map((name) => pods.filter(({ metadata }) => metadata.labels.app === name).length);
  const quotas = problem && (await cluster.kubectl(["get", "resourcequotas", "-n", scene.namespace, "--no-headers"]));
  const preempted = names.filter((name) => seen.preempted.has(`${scene.namespace}/${name}`));
  await scene.end();
  return { running, preempted, problem, quotas };
}

/** `nameOf` gives the namespace in which a world is played with boosts. */
async function compare(t, worlds, nameOf = () => undefined) {
  const differences = [];
  await inParallel(worlds, 8, async (world, index) => {
    const [plain, boosted] = [await play(world, false), await play(world, true, nameOf(index))];
    const expected = { running: world.apps.map(({ replicas }) => replicas), preempted: [] };
    if ([plain, boosted].some((result) => JSON.stringify(result) !== JSON.stringify(expected)))
      differences.push(JSON.stringify({ world, plain, boosted }));
  });
  t.strictSame(differences.slice(0, 5), [], `${differences.length} of ${worlds.length} differ ${differences[0] ?? ""}`);
}

const options = { seed: Number(process.env.SEED ?? 11), numRuns: Number(process.env.RUNS ?? 200), unbiased: true };

t.test("whatever is created, placed and left running without boosts is so with them", async (t) => {
  await compare(t, fc.sample(anyWorld, options).map(sized));
  for (const reason of ["held back at admission", "Partial", "Yielded", "NoRoom", "StartupComplete"])
    t.ok(seen.reasons.has(reason), `the sample reaches: ${reason}`);
});

t.test("and so it is under a rule that gives every pod `cpu: auto`", async (t) => {
  const byRule = (world) => ({ ...world, apps: world.apps.map((app) => ({ ...app, boost: {} })) });
  const worlds = fc.sample(anyWorld, { ...options, numRuns: Math.ceil(options.numRuns / 4) });
  seen.reasons.clear();
  await compare(t, worlds.map(byRule).map(sized), (index) => `auto-${index}`);
  for (const reason of ["held back at admission", "Partial", "Yielded", "StartupComplete"])
    t.ok(seen.reasons.has(reason), `the sample reaches: ${reason}`);
});
