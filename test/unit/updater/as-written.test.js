// `cpu: auto` lets each instance size itself by the limit that it was written with, and raises it only then.
import t from "tap";
import { startWorld } from "../../harness/simulated/controller.js";
import { resizes, silent, start, summary, test } from "../../harness/simulated/histories.js";
import { review } from "../../harness/simulated/planning.js";
import { container, pod, resources, show, sizeIn } from "../../harness/workloads/workloads.js";

const AUTO = { boost: { cpu: "auto" } };
const GUARANTEED = { ...AUTO, cpu: "1/1", memory: "1Gi/1Gi" };

test("the webhook changes nothing but the metadata", (t) => {
  const env = [{ name: "GOMAXPROCS", valueFrom: { resourceFieldRef: { resource: "limits.cpu" } } }];
  const specs = [
    {},
    { priority: 1000 },
    { initContainers: [container({ name: "init" }), container({ name: "sidecar", restartPolicy: "Always" })] },
    { resources: resources({ cpu: "1/2" }) },
  ];
  for (const spec of specs) {
    for (const given of [AUTO, GUARANTEED, { boost: { "app.cpu": "auto" } }]) {
      const { outcome, patch, warnings } = review(pod({ ...given, env, spec }));
      t.strictSame([outcome, warnings, patch.filter(({ path }) => path.startsWith("/spec"))], ["boosted", [], []]);
    }
  }
});

t.test("every instance runs for a moment before it is raised, and is lowered again once it has exited", async (t) => {
  for (const [given, qosClass, written, raised] of [
    [{ ...AUTO, cpu: "200m/1" }, "Burstable", "200m/1", "200m/4"],
    [GUARANTEED, "Guaranteed", "1/1", "4/4"],
  ]) {
    const world = await startWorld();
    world.addNode("node", "16");
    const app = world.addPod("app", given, { qosClass });
    const sizeAfter = async (seconds) => (await world.wait(seconds)) && sizeIn(app.pod);
    for (const instance of [0, 1, 2]) {
      t.equal(await sizeAfter(1), written, `instance ${instance}, after 1 s`);
      t.equal(await sizeAfter(1), raised, "after 2 s");
      if (instance === 1) app.change((sim) => sim.ready());
      await world.wait(5);
      app.change((sim) => sim.exit());
      await world.wait(10);
      t.strictSame(summary(app), [written, "waiting", "NotRunning"]);
      app.change((sim) => sim.run());
    }
  }
});

test("a container that has not run is neither raised nor written to", (t) => {
  t.strictSame(start(AUTO).wait(3600).settle().writes, []);
});

test("a new leader leaves a raised container as it is", (t) => {
  const sim = start(AUTO).run().settle().wait(5).newLeader();
  sim.inputs.seenRunningAt = { app: sim.now };
  t.strictSame([sizeIn(sim.settle().wait(2).settle().pod), sim.writes], ["200m/4", ["up"]]);
});

test("boosted memory is there from the start, and between instances", (t) => {
  const sim = start({ boost: { cpu: "auto", memory: "2x" } }).settle();
  const sizes = () => [sizeIn(sim.settle().pod), sizeIn(sim.pod, "memory")];
  t.strictSame(sizes(), ["200m/1", "64Mi/128Mi"]);
  sim.run().settle().ready().settle().exit();
  t.strictSame(sizes(), ["200m/1", "64Mi/128Mi"]);
});

test("spec.resources waits for all of its containers", (t) => {
  const containers = ["app", "other"].map((name) => container({ name, cpu: "-", memory: "-" }));
  const sim = start({ ...AUTO, spec: { containers, resources: resources({ cpu: "200m/1" }) } });
  t.equal(show(sim.run().settle().pod.spec.resources), "200m/1");
  t.equal(show(sim.run("other").settle().pod.spec.resources), "200m/4");
});

test("a node that cannot resize means no boost, and never a stuck one", (t) => {
  const answers = [
    [0, (sim) => sim.condition("PodResizePending", { reason: "Infeasible", message: "no" })],
    [60, (sim) => sim.condition("PodResizeInProgress", { reason: "Error", message: "not implemented" })],
    [60, silent],
  ];
  for (const [seconds, answer] of answers) {
    const sim = start(AUTO).run().settle(silent);
    answer(sim);
    sim.settle(silent).wait(seconds).settle(silent).confirm().settle();
    t.strictSame(
      [summary(sim), resizes(sim)],
      [
        ["200m/1", "unboosted", "RaiseNotApplied"],
        ["up", "down"],
      ],
    );
    t.strictSame(
      sim.events.map(({ reason }) => reason),
      ["RaiseNotApplied"],
    );
  }
  const pinned = start(GUARANTEED, { qosClass: "Guaranteed" }).run().settle(silent);
  pinned
    .condition("PodResizePending", { reason: "Infeasible", message: "static CPU manager" })
    .settle(silent)
    .confirm();
  t.strictSame(summary(pinned.wait(120).settle()), ["1/1", "unboosted", "NoRoom"]);
});
