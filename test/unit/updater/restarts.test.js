import { reasons, resizes, start, summary, test, unboosted } from "../../harness/simulated/histories.js";
import { container, sizeIn, statusIn } from "../../harness/workloads/workloads.js";

test("a crash loop costs one resize up and one down", (t) => {
  for (const kubelet of [37_002, 34_004]) {
    const sim = unboosted({}, { kubelet }).exit().settle();
    t.equal(sizeIn(sim.pod), kubelet === 37_002 ? "600m/3" : "200m/1", "an old kubelet waits for the next instance");
    for (let crash = 0; crash < 5; crash++) sim.backOff().settle().run().settle().wait(1).exit().settle();
    t.strictSame(resizes(sim.startAndSettle()), ["down", "up", "down"]);
  }
});

test("on an old kubelet a StartError takes the boost back, even before the re-boost was saved", (t) => {
  for (const saved of [true, false]) {
    const sim = unboosted({}, { kubelet: 34_004 }).exit().run();
    if (saved) sim.settle();
    else sim.step();
    t.equal(sizeIn(sim.pod), "600m/3");
    t.equal(sizeIn(sim.exit().run().exit("StartError").settle().pod), "200m/1");
  }
});

test("a container that comes back after a reboot is boosted again, though its restart count is not higher", (t) => {
  for (const restarts of [5, 0]) {
    const sim = unboosted();
    for (let restart = 0; restart < restarts; restart++) sim.exit().settle().wait(1).startAndSettle();
    t.equal(statusIn(sim.pod).instance, restarts);
    t.strictSame(summary(sim.reboot().settle().run().settle()), ["600m/3", "boosted", "Reboosted"]);
    t.strictSame(summary(sim.wait(5).ready().settle()), ["200m/1", "unboosted", "StartupComplete"]);
    t.equal(sim.events.at(-1).reason, "StartupComplete");
  }
  const holding = start({ boost: { hold: "30s" } }).startAndSettle();
  t.equal(sizeIn(holding.reboot().run().settle().wait(5).settle().pod), "600m/3", "a hold begins anew");
});

test("a restart needs no status of the boost before", (t) => {
  const lowered = {
    "its start": (inputs) => start({}, inputs).run().wait(5).ready(),
    "its hold": (inputs) =>
      start({ boost: { hold: "30s" } }, inputs)
        .run()
        .ready()
        .settle()
        .wait(30),
    "its timeout": (inputs) =>
      start({ boost: { timeout: "60s" } }, inputs)
        .run()
        .wait(60),
    "the start of a re-boost": (inputs) => unboosted({}, inputs).exit().settle().run().settle().ready(),
  };
  for (const [after, prepare] of Object.entries(lowered)) {
    for (const kubelet of [37_002, 34_004]) {
      // The updater is back before the next instance runs, soon after, or when the old timeout has long passed.
      for (const away of [
        (sim) => sim.exit().settle().run(),
        (sim) => sim.exit().run(),
        (sim) => sim.wait(900).exit().run(),
      ]) {
        const sim = prepare({ kubelet });
        sim.step();
        t.equal(sizeIn(sim.pod), "200m/1");
        away(sim.confirm().newLeader().wait(2)).settle();
        t.strictSame(summary(sim), ["600m/3", "boosted", "Reboosted"], `after ${after}, on ${kubelet}`);
        t.strictSame(summary(sim.ready().settle().wait(30).settle()), ["200m/1", "unboosted", "StartupComplete"]);
      }
    }
  }
});

test("a restart during a hold starts the hold anew, and not the timeout", (t) => {
  const sim = start({ boost: { hold: "30s", timeout: "60s" } })
    .run()
    .ready()
    .settle();
  t.strictSame(summary(sim.wait(20).exit().settle().run().settle()), ["600m/3", "boosted", "Starting"]);
  t.strictSame(summary(sim.wait(20).ready().settle()), ["600m/3", "holding", "Holding"]);
  t.strictSame([summary(sim.wait(20).settle()), resizes(sim)], [["200m/1", "unboosted", "Timeout"], ["down"]]);
});

test("containers that are all restarted together come down at their timeout", (t) => {
  const restartPolicyRules = [{ action: "RestartAllContainers", exitCodes: { operator: "In", values: [1] } }];
  const containers = [container({ restartPolicy: "Always", restartPolicyRules }), container({ name: "other" })];
  for (const restartPolicy of ["Always", "Never"]) {
    const sim = unboosted({ boost: { timeout: "10s" }, spec: { containers, restartPolicy } });
    sim.wait(500).exit().settle().restartAll().settle().run().run("other").settle();
    t.strictSame(summary(sim, "other"), ["150m/600m", "boosted", "Reboosted"]);
    sim.wait(10).settle();
    for (const name of ["app", "other"]) t.strictSame(summary(sim, name), ["50m/200m", "unboosted", "Timeout"]);
  }
  const looping = start({ boost: { timeout: "10s" }, spec: { containers } });
  for (let round = 0; round < 3; round++) looping.run().run("other").wait(4).restartAll().settle();
  t.strictSame(
    summary(looping.run().run("other").wait(3).settle(), "other"),
    ["50m/200m", "unboosted", "Timeout"],
    "in a loop too",
  );
});

test("OOM kills raise startup memory three times, within the cap, and are reported", (t) => {
  const seen = (inputs) => {
    const sim = start({ memory: "100Mi/100Mi", boost: { cpu: "1x", "oom-bump": "1.5x,+100Mi" } }, inputs);
    const sizes = [1, 2, 3, 4].map(
      () => sizeIn(sim.run().settle().exit("OOMKilled").settle().backOff().settle().pod, "memory").split("/")[1],
    );
    return [sizes, reasons(sim), sizeIn(sim.startAndSettle().pod, "memory")];
  };
  t.strictSame(seen(), [
    ["200Mi", "300Mi", "450Mi", "450Mi"],
    ["OomBump", "OomBump", "OomBump", "OomKilled"],
    "100Mi/100Mi",
  ]);
  t.strictSame(seen({ max: { memory: 250n * 2n ** 20n * 1000n } })[0], ["200Mi", "250Mi", "250Mi", "250Mi"]);
  const later = unboosted({ boost: { "oom-bump": "2x" } })
    .exit("OOMKilled")
    .settle();
  t.equal(sizeIn(later.pod, "memory"), "32Mi/64Mi", "a kill after startup is no reason to bump");
});

test("an OOM bump that is refused after the timeout leaves the container unboosted", (t) => {
  const sim = start({ boost: { "oom-bump": "2x", timeout: "60s", reboost: "false" } }).run();
  sim.wait(60).step();
  sim.pod.metadata.annotations["startup-boost/status"] = JSON.stringify(sim.confirm().decide().status);
  sim.refuses = () => "denied";
  t.strictSame(summary(sim.exit("OOMKilled").settle()), ["200m/1", "unboosted", "Timeout"]);
});

test("bumped memory goes back, also if a reboot has wiped the kill and status never had it", (t) => {
  const sim = start({ memory: "64Mi/64Mi", boost: { "oom-bump": "1.5x" } }, { kubelet: 34_004 });
  sim.run().exit("OOMKilled").run().step();
  t.equal(sizeIn(sim.pod, "memory"), "96Mi/96Mi");
  sim.newLeader().reboot().startAndSettle();
  t.equal(sizeIn(sim.pod, "memory"), "64Mi/64Mi");
});
