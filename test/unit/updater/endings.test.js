import { parseRules } from "../../../shared/index.ts";
import { reasons, resizes, silent, start, summary, test, unboosted } from "../../harness/simulated/histories.js";
import { review } from "../../harness/simulated/planning.js";
import { Simulation } from "../../harness/simulated/simulation.js";
import { fileProbe, pod, resources, sizeIn, statusIn } from "../../harness/workloads/workloads.js";

test("a plain cycle is one resize, one status and one event", (t) => {
  const sim = start().settle().run().settle();
  t.strictSame(sim.writes, []);
  sim.wait(7).ready().settle(silent);
  t.strictSame(sim.writes, ["down"], "no claim of success before the kubelet's");
  sim.confirm().settle();
  t.strictSame(
    [sim.writes, reasons(sim), summary(sim)],
    [["down", "status"], ["StartupComplete"], ["200m/1", "unboosted", "StartupComplete"]],
  );
  t.equal(statusIn(sim.pod).startupSeconds, 7);
  t.strictSame(sim.decide(), { kind: "wait", until: undefined });
});

test("a flap is no restart, before the status or after it", (t) => {
  const sim = start()
    .run()
    .ready()
    .settle(silent)
    .ready(false)
    .confirm()
    .settle()
    .ready()
    .settle()
    .ready(false)
    .settle();
  t.strictSame([resizes(sim), reasons(sim)], [["down"], ["StartupComplete"]]);
});

test("until", (t) => {
  const probed = start({ startupProbe: fileProbe("/a") }).run();
  probed.state().started = true;
  t.equal(sizeIn(probed.settle().pod), "200m/1", "the startup probe, though not Ready");
  const warm = start({ boost: { until: "condition:Warm" } })
    .run()
    .ready()
    .settle();
  t.equal(sizeIn(warm.pod), "600m/3");
  t.equal(sizeIn(warm.condition("Warm", {}).settle().pod), "200m/1");
  t.equal(
    sizeIn(warm.wait(5).exit().settle().run().settle().pod),
    "600m/3",
    "a condition left from the last instance does not count",
  );
});

test("a hold keeps its deadline through a flap", (t) => {
  const sim = start({ boost: { hold: "30s" } })
    .run()
    .ready();
  const due = sim.now + 30_000;
  sim.wait(10).settle().ready(false).wait(5).ready().settle();
  t.strictSame([sim.decide().until, summary(sim)], [due, ["600m/3", "holding", "Holding"]]);
  t.equal(sizeIn(sim.wait(15).settle().pod), "200m/1");
});

test("the timeout counts from the first run, across crashes, and leaves memory", (t) => {
  const sim = start({ boost: { timeout: "60s", memory: "2x" } })
    .wait(50)
    .run();
  for (let crash = 0; crash < 3; crash++) sim.wait(19).exit().settle().run().settle();
  t.equal(sizeIn(sim.pod), "600m/3");
  sim.wait(3).settle();
  t.strictSame([summary(sim), sizeIn(sim.pod, "memory")], [["200m/1", "waiting", "Timeout"], "64Mi/128Mi"]);
  t.equal(sizeIn(sim.wait(2).exit().settle().run().settle().pod), "600m/3", "the next instance is boosted anew");
  sim.wait(60).settle().ready().settle();
  t.strictSame([sizeIn(sim.pod, "memory"), reasons(sim)], ["32Mi/64Mi", ["Timeout", "Reboosted", "Timeout"]]);
});

test("no needless write", (t) => {
  const cases = {
    terminating: (sim) => Object.assign(sim.pod.metadata, { deletionTimestamp: sim.time }),
    succeeded: (sim) => Object.assign(sim.pod.status, { phase: "Succeeded" }),
    "a Job that has ended": (sim) => sim.exit("Completed"),
  };
  for (const [name, end] of Object.entries(cases)) {
    const sim = start({ spec: { restartPolicy: "OnFailure" } })
      .run()
      .ready();
    end(sim);
    t.strictSame(sim.settle().writes, [], name);
  }
  for (const given of [
    { boost: { reboost: "false" } },
    { spec: { restartPolicy: "Never" } },
    { spec: { priority: 2e9 } },
  ]) {
    const sim = unboosted(given);
    t.strictSame(
      [sim.writes, sim.pod.metadata.labels["startup-boost/managed"]],
      [["down", "status"], "false"],
      "it leaves the watch",
    );
  }
});

test("a container that the runtime cannot start times out", (t) => {
  const sim = start({ boost: { timeout: "2m" } });
  for (let tries = 0; tries < 4; tries++) {
    sim.run().exit("StartError").state().state.terminated.startedAt = "1970-01-01T00:00:00Z";
    sim.backOff().settle().wait(30);
  }
  t.strictSame(summary(sim.settle()), ["200m/1", "unboosted", "Timeout"]);
});

test("the leader, which runs on beside a drain, reports the drain's resize as drained", (t) => {
  for (const boost of [{}, { memory: "2x" }]) {
    for (const drainSteps of [1, 2, 3]) {
      const sim = start({ boost }, { drain: true }).run();
      for (let step = 0; step < drainSteps; step++) sim.step();
      sim.inputs.drain = false;
      sim.newLeader().confirm().settle().inputs.drain = true;
      t.strictSame(
        [summary(sim.newLeader().settle()), reasons(sim)],
        [["200m/1", "unboosted", "Drained"], ["Drained"]],
      );
    }
  }
});

test("under a rule's auto, a pod that never runs or never gets Ready has no Warning of ours", (t) => {
  const rules = parseRules('rules: [{match: {owners: "*"}, boost: {cpu: auto}}]');
  const ruled = () => new Simulation(review(pod({ cpu: "200m/1" }), { rules }).pod);
  t.strictSame(ruled().wait(3600).settle().writes, []);
  t.match(ruled().run().wait(900).settle().events, [{ type: "Normal", reason: "Timeout" }]);
});

test("a plan alone gets a container raised, and so does one with the status that earlier releases gave adopted pods", (t) => {
  const endedAt = "2025-01-01T00:00:00.000Z";
  const adopted = { name: "app", phase: "unboosted", reason: "Starting", instance: -1, endedAt };
  for (const status of [undefined, JSON.stringify({ version: 1, containers: [adopted] })]) {
    const sim = start();
    sim.pod.spec.containers[0].resources = resources({ cpu: "200m/1", memory: "32Mi/64Mi" });
    if (status) sim.pod.metadata.annotations["startup-boost/status"] = status;
    t.strictSame([sizeIn(sim.confirm().run().settle().pod), sim.events], ["600m/3", []]);
    t.strictSame(summary(sim.ready().settle()), ["200m/1", "unboosted", "StartupComplete"]);
  }
});

test("an ending that lasts begins no boost, and so costs no writes however often the container restarts", (t) => {
  const sim = start({}, { pause: "now" }).run().settle();
  const { length } = sim.writes;
  for (let crash = 0; crash < 5; crash++) sim.wait(1).exit().settle().run().settle();
  t.strictSame([summary(sim), sim.writes.length], [["200m/1", "unboosted", "EndedByPause"], length]);
});

test("an ending that is gone before the last status is written keeps its own reason", (t) => {
  for (const [statusFails, steps] of [
    [false, 1],
    [false, 2],
    [true, 1],
  ]) {
    const sim = start({}, { pause: "now", statusFails }).run();
    for (let step = 0; step < steps; step++) sim.step();
    Object.assign(sim.inputs, { pause: undefined, statusFails: false });
    if (!statusFails) sim.newLeader();
    t.strictSame(summary(sim.confirm().settle()), ["200m/1", "unboosted", "EndedByPause"]);
  }
});

test("the earliest ending wins, however late the updater looks", (t) => {
  const reasonAfter = (boost) =>
    statusIn(start({ boost }, { drain: true }).run().ready().wait(900).settle().pod).reason;
  t.strictSame([{ hold: "30s" }, { hold: "30s", timeout: "20s" }, { hold: "1h" }].map(reasonAfter), [
    "StartupComplete",
    "Timeout",
    "Drained",
  ]);
});
