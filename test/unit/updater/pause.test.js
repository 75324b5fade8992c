// What the updater does while startup-boost is paused, and once it has been resumed.
import t from "tap";
import { startWorld } from "../../harness/simulated/controller.js";
import { sizeIn, statusIn } from "../../harness/workloads/workloads.js";

const x3 = (boost) => ({ cpu: "200m/1", boost: { cpu: "3x", ...boost } });
const ready = (sim) => sim.ready();
const restart = (sim) => sim.exit().run();
const state = ({ pod }) => `${sizeIn(pod)} ${statusIn(pod)?.reason ?? "-"}`;

t.test("a boost that is under way ends as planned", async (t) => {
  const world = await startWorld();
  const app = world.addPod("app", x3({ hold: "30s" })).change(ready);
  await world.setPause("paused");
  t.strictSame([state(app), await world.metric("paused")], ["600m/3 Holding", 1]);
  await world.wait(30);
  t.equal(state(app), "200m/1 StartupComplete");
});

t.test("a restart gets no re-boost, also under a new leader, until the pause has ended", async (t) => {
  const world = await startWorld();
  const app = world.addPod("app", x3()).change(ready);
  await (await world.wait(1)).setPause("paused");
  app.change(restart);
  await (await (await world.wait(20)).start()).wait(20);
  t.strictSame(
    [sizeIn(app.pod), world.count("resize"), app.pod.metadata.labels["startup-boost/managed"]],
    ["200m/1", 1, "true"],
  );
  await world.setPause("resumed");
  t.strictSame([state(app), await world.metric("paused")], ["600m/3 Reboosted", 0]);
});

t.test("a request that was held back is not raised, and its node is not even listed", async (t) => {
  const world = await (await startWorld()).setPause("paused");
  const app = world.addPod("app", { cpu: "500m/500m", boost: { cpu: "3x" }, spec: { priority: 1 } });
  await world.wait(30);
  t.strictSame([sizeIn(app.pod), world.count("list"), world.count("resize")], ["500m/1500m", 0, 0]);
  await world.setPause("resumed");
  t.equal(sizeIn(app.pod), "1500m/1500m");
});

t.test("an OOM kill gets no more memory", async (t) => {
  const world = await (await startWorld()).setPause("paused");
  const app = world.addPod("app", { boost: { memory: "2x", "oom-bump": "2x" } });
  app.change((sim) => sim.exit("OOMKilled").run());
  await world.wait(30);
  t.strictSame([world.count("resize"), statusIn(app.pod).reason], [0, "OomKilled"]);
});

t.test("now ends every boost, but leaves a container that is still starting its memory", async (t) => {
  const world = await startWorld();
  const given = x3({ memory: "2x", hold: "5m" });
  const [starting, holding] = [world.addPod("starting", given), world.addPod("holding", given).change(ready)];
  const sizes = () => [starting, holding].map((app) => `${state(app)} ${sizeIn(app.pod, "memory")}`);
  await (await world.wait(1)).setPause("now");
  t.strictSame(sizes(), ["200m/1 Starting 64Mi/128Mi", "200m/1 EndedByPause 32Mi/64Mi"]);
  starting.change(ready);
  await world.wait(1);
  t.equal(sizes()[0], "200m/1 EndedByPause 32Mi/64Mi");
});

t.test("after now, a container that keeps crashing costs no writes, and is boosted again on resume", async (t) => {
  const world = await startWorld();
  const app = world.addPod("app", x3());
  await world.setPause("now");
  const calls = world.calls.length;
  app.change((sim) => sim.exit());
  await world.wait(60);
  app.change((sim) => sim.run());
  await world.wait(60);
  t.strictSame([state(app), world.calls.length], ["200m/1 EndedByPause", calls]);
  await world.setPause("resumed");
  t.equal(state(app), "600m/3 Reboosted");
});

t.test("a leader that cannot read the state lowers pods, and raises none", async (t) => {
  const world = await startWorld();
  world.failing.add("pause");
  await world.start();
  const app = world.addPod("app", x3()).change(ready);
  await world.wait(20);
  app.change(restart);
  await world.wait(20);
  t.equal(state(app), "200m/1 StartupComplete");
});

t.test("an end has one event, though the container restarts and then starts", async (t) => {
  const world = await startWorld();
  const app = world.addPod("app", { cpu: "200m/1", boost: { cpu: "3x" } });
  await world.setPause("now");
  for (const change of [(sim) => sim.exit().run(), (sim) => sim.ready()]) {
    app.change(change);
    await world.wait(5);
  }
  t.strictSame(world.reasons(), ["EndedByPause"]);
});
