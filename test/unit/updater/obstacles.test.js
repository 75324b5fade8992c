import { reasons, resizes, silent, start, summary, test, unboosted } from "../../harness/simulated/histories.js";
import { resources, statusIn } from "../../harness/workloads/workloads.js";

test("every outcome of a resize down", (t) => {
  const outcomes = {
    ResizeInfeasible: [
      0,
      (sim) => sim.condition("PodResizePending", { reason: "Infeasible", message: "CPU Manager policy" }),
    ],
    ResizeDeferred: [60, (sim) => sim.condition("PodResizePending", { reason: "Deferred" })],
    ResizeError: [60, (sim) => sim.condition("PodResizeInProgress", { reason: "Error", message: "broken" })],
    ResizeUnconfirmed: [60, silent],
    ResizeRefused: [60, silent],
  };
  for (const [reason, [after, kubelet]] of Object.entries(outcomes)) {
    const sim = start().run().ready();
    if (reason === "ResizeRefused") sim.refuses = () => "denied";
    sim.settle(() => kubelet(sim));
    if (after) t.strictSame([sim.events, sim.decide().until], [[], sim.now + 60_000]);
    sim.wait(after).settle(silent).wait(200).settle(silent);
    t.strictSame(
      [summary(sim).slice(1), reasons(sim), sim.events[0].type, sim.writes.length],
      [["stuck", reason], [reason], "Warning", 2],
      reason,
    );
    sim.refuses = silent;
    t.strictSame(
      summary(sim.wait(100).confirm().settle()),
      ["200m/1", "unboosted", "StartupComplete"],
      "and it recovers",
    );
  }
});

test("a size that the kubelet reported before a raise does not confirm the way down", (t) => {
  for (const [unseen, inProgress, phase] of [
    [2, false, "boosted"],
    [1, true, "boosted"],
    [1, false, "unboosted"],
    [0, false, "unboosted"],
  ]) {
    const sim = unboosted().exit().settle().run().settle().ready();
    const { generation } = sim.pod.metadata;
    sim.state().resources = resources({ cpu: "200m/1", memory: "32Mi/64Mi" });
    sim.condition("Initialized", { observedGeneration: generation + 1 - unseen });
    sim.condition("PodResizeInProgress", inProgress && {});
    t.strictSame(summary(sim.settle(silent)).slice(0, 2), ["200m/1", phase], `${unseen} unseen`);
  }
});

test("a size that the runtime rounds is confirmed", (t) => {
  for (const [cpu, reported] of [
    ["2m/5m", "2m/10m"],
    ["101m/255m", "101m/260m"],
    ["200m/1", "200m/1100m"],
  ]) {
    const sim = start({ cpu }).run().ready().settle(silent);
    sim.state().resources = resources({ cpu: reported, memory: "32Mi/64Mi" });
    t.equal(statusIn(sim.settle(silent).pod)?.phase, "unboosted", reported);
  }
});

test("a bound pod that never runs is reported", (t) => {
  const sim = start({ boost: { timeout: "2m" } }).settle();
  t.equal(sim.decide().until, sim.now + 120_000);
  t.strictSame(reasons(sim.wait(120).settle().wait(999).settle()), ["NeverRan"]);

  const again = unboosted({ boost: { timeout: "2m" } }).wait(500);
  t.equal(again.exit().settle().decide().until, again.now + 120_000, "so is a re-boost whose instance never comes");
  t.strictSame(summary(again.wait(120).settle()), ["600m/3", "stuck", "NeverRan"]);
  t.strictSame(summary(again.startAndSettle()), ["200m/1", "unboosted", "StartupComplete"]);
});

test("a skipped pod gets one Warning and leaves the watch", (t) => {
  const sim = start({ cpu: "-", memory: "-" }).settle();
  t.match(
    [sim.writes, sim.events, sim.pod.metadata.labels],
    [{ length: 1 }, [{ type: "Warning", reason: "BestEffort" }], { "startup-boost/managed": "false" }],
  );
});

test("a pod of Strimzi is left showing no failed unboost, and stays stuck until a drain", (t) => {
  for (const [type, reason] of [
    ["PodResizePending", "Infeasible"],
    ["PodResizeInProgress", "Error"],
  ]) {
    const sim = start({ labels: { "strimzi.io/cluster": "kafka" } })
      .run()
      .ready()
      .settle(silent);
    sim.condition(type, { reason, message: "no" }).wait(60).settle(silent).confirm().wait(3600).settle();
    t.strictSame(summary(sim), ["600m/3", "stuck", `Resize${reason}`]);
    t.strictSame([resizes(sim), reasons(sim)], [["down", "retry"], [`Resize${reason}`]]);
    sim.inputs.drain = true;
    t.equal(summary(sim.settle(silent))[0], "200m/1");
  }
});
