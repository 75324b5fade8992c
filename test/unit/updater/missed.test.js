// Pods that admission has missed, and boosts that are switched off while they are under way.
import t from "tap";
import { parseRules } from "../../../shared/index.ts";
import { range } from "../../harness/run.js";
import { startWorld, World } from "../../harness/simulated/controller.js";
import { review } from "../../harness/simulated/planning.js";
import { container, planIn, sizeIn, statusIn } from "../../harness/workloads/workloads.js";

const APP = { cpu: "200m/1" };
const X3 = { ...APP, boost: { cpu: "3x", hold: "0s" } };
const MISSED = { missed: true, owner: "web" };
const ready = (sim) => sim.ready();
const restart = (sim) => sim.exit().run();
const state = ({ pod }, name) => `${sizeIn(pod, "cpu", name)} ${statusIn(pod, name)?.reason ?? "-"}`;
const writes = (world) => world.count("status") + world.count("resize");
const rulesOf = (...rules) => parseRules(JSON.stringify({ rules }));

t.test("a pod that was created before the updater was back is raised once there is a leader", async (t) => {
  const world = new World();
  world.addNode();
  const app = world.addPod("app", X3, MISSED);
  await (await (await world.wait(3000)).start()).wait(3);
  t.strictSame([sizeIn(app.pod), await world.metric("late_pods_total")], ["600m/3", 1]);
  await world.wait(590);
  t.equal(sizeIn(app.pod), "600m/3", "its timeout counts from then");
  app.change(ready);
  await world.wait(1);
  t.strictSame([state(app), statusIn(app.pod).startupSeconds], ["200m/1 StartupComplete", undefined]);
});

t.test("a pod that was created during a pause is raised on resume", async (t) => {
  const world = await (await startWorld()).label("true");
  await world.setPause("paused");
  const annotated = world.addPod("annotated", X3, { cluster: { isPaused: true } });
  const labelled = world.addPod("labelled", APP, MISSED);
  await world.wait(60);
  t.strictSame([world.count("resize"), annotated.pod.metadata.labels["startup-boost/managed"]], [0, "false"]);
  await (await world.setPause("resumed")).wait(2);
  t.strictSame([sizeIn(annotated.pod), sizeIn(labelled.pod)], ["600m/3", "200m/4"]);
  t.strictSame(planIn(annotated.pod).warnings, []);
});

t.test("when a namespace gets the label", async (t) => {
  const world = await startWorld();
  const warm = range(1000).map((index) => world.addPod(`warm-${index}`, APP, MISSED).change(ready));
  await world.wait(301);
  const [starting, warmingUp] = [world.addPod("starting", APP, MISSED), world.addPod("warming", APP, MISSED)];
  warmingUp.change(ready);
  await (await (await world.wait(60)).label("true")).wait(2);
  t.strictSame([sizeIn(starting.pod), sizeIn(warmingUp.pod)], ["200m/4", "200m/4"]);
  t.equal(world.calls.filter(({ key }) => key?.includes("warm-")).length, 0, "no warm pod is written to");
  t.equal(await world.metric("managed_pods"), 2, "or kept");

  warm[0].change(restart);
  await world.wait(1);
  t.equal(sizeIn(warm[0].pod), "200m/1", "a container that restarts begins as it was written");
  await world.wait(1);
  t.equal(sizeIn(warm[0].pod), "200m/4");
});

t.test("new rules reach the pods that are starting", async (t) => {
  const world = new World();
  world.addNode();
  const dependencies = world.dependencies.bind(world);
  let settings;
  world.dependencies = () => {
    const made = dependencies();
    settings = made.settings;
    return made;
  };
  await world.start();
  const app = world.addPod("app", APP, MISSED);
  await world.wait(5);
  settings.rules = rulesOf({ boost: { cpu: "2x" } });
  world.controller.searchForMissedPods();
  await world.wait(2);
  t.equal(sizeIn(app.pod), "400m/2");
});

t.test("a warm container beside one that restarts is left as it is, until it restarts itself", async (t) => {
  const world = await startWorld({ rules: [] });
  const spec = { containers: [container(APP), container({ ...APP, name: "proxy" })] };
  const app = world.addPod("app", { spec }, MISSED).change((sim) => sim.ready().run("proxy").ready(true, "proxy"));
  await world.wait(400);
  await world.label("true", { "app.startup-boost/post-startup-cpu": "100m" });
  app.change((sim) => sim.exit("Error", "proxy").run("proxy"));
  await world.wait(3);
  t.strictSame([state(app), sizeIn(app.pod, "cpu", "proxy")], ["200m/1 AlreadyWarm", "200m/4"]);
  t.strictSame([world.reasons(), await world.metric("startup_seconds_count")], [[], 0]);
  await (await world.start()).wait(3);
  t.equal(state(app), "200m/1 AlreadyWarm", "also under a new leader");
  app.change(restart);
  await world.wait(3);
  t.equal(state(app), "200m/4 Reboosted");
});

t.test("memory waits until the program has read its limit, unless it was OOM-killed", async (t) => {
  const world = await startWorld();
  const app = world.addPod("app", { boost: { memory: "2x" } }, MISSED);
  const memoryAfter = async (seconds) => (await world.wait(seconds)) && sizeIn(app.pod, "memory");
  t.strictSame([await memoryAfter(1), await memoryAfter(1)], ["32Mi/64Mi", "64Mi/128Mi"]);
  app.change((sim) => sim.exit());
  t.equal(await memoryAfter(1), "32Mi/64Mi");
  app.change((sim) => sim.run().exit("OOMKilled"));
  t.equal(await memoryAfter(1), "64Mi/128Mi");
  app.change((sim) => sim.run().ready());
  t.equal(await memoryAfter(1), "32Mi/64Mi");
});

t.test("a size that someone had set before is the one that the boost starts from and ends at", async (t) => {
  const world = await startWorld();
  const app = world.addPod("app", APP, MISSED).change((sim) => sim.resizeByAnother("100m/500m"));
  await (await world.wait(5)).label("true", { "startup-boost/cpu": "3x", "startup-boost/hold": "0s" });
  await world.wait(2);
  t.equal(sizeIn(app.pod), "300m/1500m");
  app.change(ready);
  await world.wait(1);
  t.equal(sizeIn(app.pod), "100m/500m");
});

t.test("a raise keeps to the quota, to a LimitRange and to the admin's bounds", async (t) => {
  const metadata = { namespace: "default", name: "most" };
  const quota = { metadata, status: { hard: { "limits.cpu": "3" }, used: { "limits.cpu": "1" } } };
  const limitRange = { metadata, spec: { limits: [{ type: "Container", max: { cpu: "1500m" } }] } };
  const rows = [
    ["resourcequotas", quota, {}, "2"],
    ["limitranges", limitRange, {}, "1500m"],
    [undefined, undefined, { max: { cpu: 6000n } }, "6"],
    [undefined, undefined, {}, "4"],
  ];
  for (const [plural, object, settings, limit] of rows) {
    const world = await startWorld(settings);
    if (plural) world.put(plural, object);
    const app = world.addPod("app", { ...APP, boost: { "cpu-limit": "64" } }, MISSED);
    await world.wait(5);
    t.equal(sizeIn(app.pod), `200m/${limit}`);
  }
});

t.test("these pods are left alone", async (t) => {
  const boosted = review({
    metadata: { annotations: { "startup-boost/cpu": "3x" } },
    spec: { containers: [container(APP)] },
  }).pod;
  const { "startup-boost/managed": _, ...templateLabels } = boosted.metadata.labels;
  const COPY = { ...X3, cpu: "600m/3" };
  const refusal = { metadata: { namespace: "default", name: "e" }, involvedObject: { uid: "web" }, message: "denied" };
  const rows = {
    "one that the webhook has skipped": (world) => world.addPod("app", X3, { cluster: { canResize: false } }),
    "one whose boost a policy has refused": (world) => world.put("events", refusal) && world.addPod("app", X3, MISSED),
    "a Job's": (world) => world.addPod("app", APP, { ...MISSED, ownerKind: "Job" }),
    "one that is switched off": (world) => world.addPod("app", { ...APP, boost: { enabled: "false" } }, MISSED),
    "one in a namespace that is not served": (world) => world.addPod("app", X3, { ...MISSED, namespace: "other" }),
    "a copy with the plan": (world) =>
      world.addPod("app", { ...COPY, annotations: boosted.metadata.annotations }, MISSED),
    "a copy with a label of ours": (world) => world.addPod("app", { ...COPY, labels: templateLabels }, MISSED),
    "one that we have resized, and that has lost our metadata": (world) =>
      world
        .addPod("app", APP, MISSED)
        .change((sim) => sim.storeResize("startup-boost", { "/spec/containers/0/resources/limits/cpu": "4" })),
  };
  for (const [name, add] of Object.entries(rows)) {
    const world = await (await startWorld({ serves: (namespace) => namespace === "default" })).label("true");
    add(world);
    await world.wait(30);
    t.strictSame([world.count("resize"), await world.metric("late_pods_total")], [0, 0], name);
  }
});

t.test("no pod is taken on while the webhook's configuration is gone, as during an uninstall", async (t) => {
  const world = await startWorld({ webhookConfiguration: "startup-boost" });
  const app = world.addPod("app", X3, MISSED);
  await world.wait(30);
  t.equal(writes(world), 0);
  world.put("mutatingwebhookconfigurations", { metadata: { name: "startup-boost" } });
  await world.wait(2);
  t.equal(sizeIn(app.pod), "600m/3");
});

t.test("a plan that a policy refuses is not tried for ever", async (t) => {
  const world = await startWorld();
  world.fault = ({ kind }) => kind === "status" && 403;
  world.addPod("app", X3, MISSED);
  const tries = (await world.wait(60)).count("status");
  t.strictSame([(await world.wait(3600)).count("status"), await world.metric("late_pods_total")], [tries, 0]);
  t.match(world.logs.at(-1).message, /cannot write its plan/);
});

t.test("what switches a boost off ends it, and keeps restarts from getting one", async (t) => {
  const annotate = (key) => (world, app, value) => {
    app.change(({ pod }) => Object.assign(pod.metadata.annotations, { [key]: value }));
    return world.wait(1);
  };
  const ways = {
    "the label false": (world, _, value) => world.label(value),
    "no label": (world, _, value) => world.label(value === "true" && value),
    "the Namespace's annotation": (world, _, value) => world.label("true", { "startup-boost/enabled": value }),
    "the pod's annotation": annotate("startup-boost/enabled"),
    "the container's annotation": annotate("app.startup-boost/enabled"),
  };
  for (const [name, set] of Object.entries(ways)) {
    const world = await (await startWorld()).label("true");
    const app = world.addPod("app", APP, { owner: "web", cluster: world.controller.cache.view.clusterOf("default") });
    await world.wait(10);
    const seen = [sizeIn(app.pod)];
    await set(world, app, "false");
    seen.push(state(app));
    app.change(restart);
    seen.push((await world.wait(10)) && state(app));
    await set(world, app, "true");
    seen.push(state(app));
    t.strictSame(seen, ["200m/4", "200m/1 SwitchedOff", "200m/1 SwitchedOff", "200m/4 Reboosted"], name);
  }
});

t.test("the label false also ends a rule's boost, but not one that the pod has asked for", async (t) => {
  const world = await startWorld();
  const byRule = world.addPod("ruled", APP, { owner: "web", options: { rules: rulesOf({ boost: { cpu: "3x" } }) } });
  const asking = world.addPod("asking", X3);
  await (await world.wait(10)).label("false");
  t.strictSame([state(byRule), state(asking)], ["200m/1 SwitchedOff", "600m/3 -"]);
});

t.test("a label that the updater has not seen yet ends nothing", async (t) => {
  const labelled = await (await startWorld()).label("true");
  const cluster = labelled.controller.cache.view.clusterOf("default");
  const world = await startWorld();
  const app = world.addPod("app", APP, { owner: "web", cluster });
  await (await (await world.wait(1)).label("true")).wait(10);
  t.equal(sizeIn(app.pod), "200m/4", "a moment after the webhook");
  world.failing.add("namespaces");
  await (await world.label(undefined)).wait(10);
  t.equal(sizeIn(app.pod), "200m/4", "or while its watch fails");
});
