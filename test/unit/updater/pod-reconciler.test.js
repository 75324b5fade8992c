// The pod reconciler, its writer and its events, from the watch to the API calls.
import t from "tap";
import { range } from "../../harness/run.js";
import { startWorld, World } from "../../harness/simulated/controller.js";
import { summary } from "../../harness/simulated/histories.js";
import { csa, sizeIn, statusIn } from "../../harness/workloads/workloads.js";

const x3 = (boost) => ({ cpu: "200m/1", boost: { cpu: "3x", ...boost } });
const DONE = ["200m/1", "unboosted", "StartupComplete"];
const ready = (sim) => sim.ready();
const kinds = ({ calls }) => calls.map(({ kind }) => kind);

t.test("a start costs a resize, a status and an event, and is counted", async (t) => {
  const world = await startWorld();
  const app = world.addPod("app", x3());
  await world.wait(8);
  t.strictSame(
    [kinds(world), await world.metric("boosted_pods"), await world.metric("extra_cpu_cores", "requests")],
    [[], 1, 0.4],
  );
  app.change(ready);
  await world.wait(1);
  t.strictSame(
    [summary(app), kinds(world), world.reasons()],
    [DONE, ["resize", "status", "event"], ["StartupComplete"]],
  );
  t.strictSame([await world.metric("startup_seconds_sum"), await world.metric("boosted_pods")], [8, 0]);
  t.equal(world.clock.timers, 0);
});

t.test("a hold and a timeout end on time, with no change to the pod, and under a new leader", async (t) => {
  const world = await startWorld();
  const held = world.addPod("held", x3({ hold: "30s" })).change(ready);
  const late = world.addPod("late", x3({ timeout: "60s" }));
  await (await world.wait(20)).start();
  const sizesAfter = async (seconds) => (await world.wait(seconds)) && [held, late].map((app) => sizeIn(app.pod));
  t.strictSame(await sizesAfter(9.9), ["600m/3", "600m/3"]);
  t.strictSame(await sizesAfter(0.1), ["200m/1", "600m/3"]);
  t.strictSame(await sizesAfter(30), ["200m/1", "200m/1"]);
});

t.test("each fault of each write is overcome, with one event", async (t) => {
  for (const kind of ["resize", "status", "event"]) {
    for (const fault of [403, 429, 500, "hang", ...(kind === "event" ? [] : [409, "lose"])]) {
      for (const reboost of ["true", "false"]) {
        const world = await startWorld();
        const faults = [fault];
        world.fault = (call) => (call.kind === kind ? faults.shift() : undefined);
        const app = world.addPod("app", x3({ reboost })).change(ready);
        await world.wait(20);
        const found = [
          summary(app),
          world.reasons(),
          await world.metric("outcomes_total"),
          await world.metric("retries_total"),
        ];
        t.strictSame(found, [DONE, ["StartupComplete"], 1, 1], `${fault} on the ${kind}`);
      }
    }
  }
});

t.test("a transient error keeps its metric label", async (t) => {
  const world = await startWorld();
  world.fault = () => 503;
  world.addPod("app", x3()).change(ready);
  await world.wait(0);
  t.equal(await world.metric("retries_total", 'write="resize",cause="passing"'), 1);
});

t.test("a resize that keeps failing backs off, is stuck after a minute, and then recovers", async (t) => {
  for (const code of [403, 503]) {
    const world = await startWorld();
    world.fault = ({ kind }) => kind === "resize" && code;
    const app = world.addPod("app", x3()).change(ready);
    await world.wait(59);
    t.equal(await world.metric("stuck_pods"), 0);
    await world.wait(11);
    t.strictSame([summary(app), world.reasons()], [["600m/3", "stuck", "ResizeRefused"], ["ResizeRefused"]]);
    t.equal(await world.metric("stuck_pods", "ResizeRefused"), 1);
    t.ok(world.count("resize") < 40, `${world.count("resize")} tries`);
    world.fault = () => undefined;
    await world.wait(10);
    t.strictSame(summary(app), DONE);
  }
});

t.test("a status that is refused, or that something keeps removing, has a warning and no write loop", async (t) => {
  const strip = (app) => app.change(({ pod }) => delete pod.metadata.annotations["startup-boost/status"]);
  for (const fault of [() => 403, (world, app) => void world.clock.after(1, () => strip(app))]) {
    const world = await startWorld();
    const app = world.addPod("app", x3()).change(ready);
    world.fault = ({ kind }) => kind === "status" && fault(world, app);
    await world.wait(20);
    t.strictSame(
      [sizeIn(app.pod), world.reasons().at(-1), await world.metric("stuck_pods", "WriteFails")],
      ["200m/1", "WriteFails", 1],
    );
    t.ok(world.count("status") < 20 && world.events.length <= 2);
  }
});

t.test("writes that hang in two namespaces hold up no pod in a third", async (t) => {
  const world = await startWorld();
  world.fault = ({ path }) => path.includes("/hung-") && "hang";
  const add = (namespace) =>
    range(30).map((index) => world.addPod(`${namespace}-${index}`, x3(), { namespace }).change(ready));
  for (const namespace of ["hung-1", "hung-2"]) add(namespace);
  await world.wait(1);
  const sound = add("sound");
  await world.wait(0.1);
  t.strictSame(
    sound.map((app) => summary(app)),
    Array(30).fill(DONE),
  );
  await world.wait(60);
  t.equal(await world.metric("stuck_pods", "ResizeRefused"), 60);
});

t.test("an event is dropped after a lasting refusal, after five minutes, or with events off", async (t) => {
  for (const [code, seconds] of [
    [403, 25],
    [503, 310],
  ]) {
    const world = await startWorld();
    world.fault = ({ kind }) => kind === "event" && code;
    world.addPod("app", x3()).change(ready);
    const drops = async (wait) =>
      (await world.wait(wait)).logs.filter(({ message }) => message === "event dropped").length;
    t.strictSame([await drops(9), await drops(seconds), world.clock.timers], [0, 1, 0]);
  }
  const world = await startWorld({ events: false });
  world.addPod("app", x3()).change(ready);
  t.strictSame(kinds(await world.wait(1)), ["resize", "status"]);
});

t.test("a damaged plan has one warning, and a namespace that is not served has nothing raised", async (t) => {
  const world = await startWorld({ serves: (namespace) => namespace !== "other" });
  const damaged = world
    .addPod("damaged", x3())
    .change(({ pod }) => Object.assign(pod.metadata.annotations, { "startup-boost/plan": "{" }));
  const erased = world.addPod("erased", x3(), { namespace: "other" }).change(ready);
  const ours = world.addPod("ours", x3(), { namespace: "other" });
  ours.change((sim) => sim.ready().pod.metadata.managedFields.push({ manager: "kubelet", fieldsV1: {} }));
  const forged = world.addPod("forged", x3(), { namespace: "other" });
  const fieldsV1 = { "f:metadata": { "f:annotations": { "f:startup-boost/status": {} } } };
  forged.change((sim) => sim.ready().pod.metadata.managedFields.push({ manager: "kubectl-annotate", fieldsV1 }));
  await world.wait(1);
  damaged.change(ready);
  ours.change((sim) => sim.exit().run());
  await world.wait(5);
  t.strictSame(
    [damaged, erased, forged, ours].map(({ pod }) => sizeIn(pod)),
    ["600m/3", "600m/3", "600m/3", "200m/1"],
  );
  t.strictSame(
    [world.reasons(), await world.metric("stuck_pods", "DamagedPlan")],
    [["DamagedPlan", "StartupComplete"], 1],
  );
});

t.test("a pod that follows a VPA waits for their list, for ten seconds at most", async (t) => {
  const world = new World();
  world.failing.add("vpas");
  const app = world.addPod("app", x3()).change(
    ({
      pod: {
        metadata: { annotations },
      },
    }) => {
      annotations["startup-boost/plan"] = annotations["startup-boost/plan"].replace('"until"', '"vpa":"app","until"');
    },
  );
  app.change(ready);
  await (await world.start({ vpa: true })).wait(9);
  t.equal(sizeIn(app.pod), "600m/3");
  t.equal((await world.wait(2)).count("resize"), 1);
});

t.test("a new leader decides nothing before it knows the nodes, the LimitRanges and the quotas", async (t) => {
  for (const watch of ["nodes", "limitranges", "resourcequotas"]) {
    const world = new World();
    world.slowLists.set(watch, 2000);
    const app = world.addPod("app", x3()).change(ready);
    t.equal((await (await world.start()).wait(1.9)).calls.length, 0, watch);
    t.strictSame((await world.wait(0.5)) && summary(app), DONE);
  }
});

t.test("a new leader that still waits for its nodes ends a boost, and begins none", async (t) => {
  const world = await startWorld();
  const limitOnly = { cpu: "200m/1", boost: { "cpu-limit": "3" } };
  const restarted = world.addPod("restarted", limitOnly).change(ready);
  await world.wait(1);
  world.slowLists.set("nodes", 40_000);
  await world.start();
  restarted.change((sim) => sim.exit().run());
  const started = world.addPod("started", limitOnly).change(ready);
  const sizes = async (seconds) => (await world.wait(seconds)) && [restarted, started].map(({ pod }) => sizeIn(pod));
  t.strictSame(await sizes(39), ["200m/1", "200m/1"]);
  t.strictSame(await sizes(2), ["200m/3", "200m/1"]);
});

t.test("an updater that stops leading writes to no more pods, and still writes its events", async (t) => {
  const world = await startWorld();
  world.fault = ({ kind }) => kind === "status" && world.clock.sleep(500);
  const [first, second] = [
    world.addPod("first", x3()).change(ready),
    world.addPod("second", x3({ hold: "1s" })).change(ready),
  ];
  await world.wait(0.1);
  let stoppedAt;
  void world.controller.stop(5000).then(() => (stoppedAt = world.clock.now()));
  await world.wait(10);
  t.strictSame([summary(first), sizeIn(second.pod), world.reasons()], [DONE, "600m/3", ["StartupComplete"]]);
  t.ok(stoppedAt - world.calls.at(-1).at <= 20);
});

t.test("a pod of CSA's that the webhook never saw is adopted", async (t) => {
  const world = await startWorld({ csa: true });
  const faults = [500];
  world.fault = ({ kind }) => kind === "status" && faults.shift();
  const app = world.addPod("app", { cpu: "200m/200m", memory: "64Mi/64Mi" }, { qosClass: "Guaranteed" });
  const { labels, annotations } = csa({ cpu: ["200m", "100m", "100m"] });
  app.change((sim) => Object.assign(sim.ready().pod.metadata, { labels, annotations }));
  await world.wait(5);
  t.strictSame([sizeIn(app.pod), statusIn(app.pod).phase], ["100m/100m", "unboosted"]);
});

t.test("startup times are labelled by workload only on request, and for the latest 500 workloads", async (t) => {
  const countsAfter = async (settings, owners) => {
    const world = await startWorld(settings);
    for (const [index, owner] of owners.entries()) {
      world.addPod(`app-${index}`, x3(), { owner }).change(ready);
      await world.wait(0.1);
    }
    return (await world.registry.metrics()).match(/(?<=^startup_boost_startup_seconds_count).*/gm);
  };
  t.strictSame(await countsAfter({}, ["web"]), [" 1"]);
  const counts = await countsAfter({ workloadLabels: true }, [
    "web",
    ...range(499).map((index) => `w${index}`),
    "web",
    "last",
  ]);
  const of = (name) => counts.find((line) => line.includes(`workload="${name}"`));
  t.strictSame([counts.length, of("web"), of("w0")], [500, '{namespace="default",workload="web"} 2', undefined]);
});

t.test("the log tells a pod's whole story", async (t) => {
  const world = await startWorld();
  const app = world.addPod("app", { cpu: "200m/1", boost: { cpu: "auto", memory: "2x", hold: "5s" } });
  for (const change of [ready, (sim) => sim.exit().run(), () => {}]) {
    await world.wait(10);
    app.change(change);
  }
  const resizes = world.logs.filter(({ message }) => message === "resized");
  t.equal(resizes.length, world.count("resize"));
  t.strictSame(
    resizes.map(({ pod, changes }) => `${pod} ${changes.map((each) => Object.values(each).join(" "))}`),
    [
      "default/app app cpu 200m/1 200m/4 Starting",
      "default/app app cpu 200m/4 200m/1 StartupComplete",
      "default/app app memory 64Mi/128Mi 32Mi/64Mi StartupComplete",
      "default/app app memory 32Mi/64Mi 64Mi/128Mi Reboosted",
      "default/app app cpu 200m/1 200m/4 Reboosted",
    ],
  );
  t.strictSame(
    world.debugLogs.filter(([, message]) => message === "state changed").map(([{ from, to }]) => `${from} ${to}`),
    ["Waiting Starting", "Starting Holding", "Holding Lowering", "Lowering Unboosted", "Unboosted Starting"],
  );
});
