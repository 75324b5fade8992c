// A LimitRange that is newer than the pod. The suite `limit-ranges` has the same on the real API server and kubelet.
import { toMilli } from "../../../shared/kube/quantity.ts";
import { resizes, start, summary, test, unboosted } from "../../harness/simulated/histories.js";
import { kept } from "../../harness/simulated/simulation.js";
import { container, sizeIn, statusIn } from "../../harness/workloads/workloads.js";

function withRange(sim, range) {
  sim.inputs.limitRanges = [{ type: "Container", name: "late", ...range }];
  return sim;
}
const DEFAULT_64MI = { default: { memory: "64Mi" } };

test("a re-boost that would bring a default limit with it is not made", (t) => {
  const sim = withRange(unboosted({ memory: "32Mi" }), DEFAULT_64MI)
    .exit()
    .settle()
    .run()
    .settle();
  t.strictSame([summary(sim), sizeIn(sim.pod, "memory")], [["200m/1", "unboosted", "NoRoom"], "32Mi/-"]);
  t.equal(statusIn(sim.pod).message, "a LimitRange would add a memory limit of 64Mi to container app");
});

test("an unboost that brings one is made only where that kills nothing", (t) => {
  const resizePolicy = [{ resourceName: "memory", restartPolicy: "RestartContainer" }];
  const rows = [
    ["10Mi", {}, "200m/1", /^$/],
    ["51Mi", {}, "200m/1", /^$/],
    ["52Mi", {}, "600m/3", /limit of 64Mi to container other, which uses 52Mi/],
    [undefined, {}, "600m/3", /does not say how much memory/],
    ["10Mi", { resizePolicy }, "600m/3", /would restart it/],
  ];
  for (const [use, given, size, message] of rows) {
    const containers = [container({ cpu: "200m/1" }), container({ name: "other", cpu: "-", memory: "-", ...given })];
    const sim = withRange(start({ spec: { containers } }), DEFAULT_64MI);
    if (use) sim.memoryUse.set("other", toMilli(use));
    sim.startAndSettle().wait(60).settle();
    t.equal(sizeIn(sim.pod), size);
    t.match(statusIn(sim.pod).message ?? "", message);
  }
});

test("an unboost and a yield stop at a minimum", (t) => {
  for (const cpu of ["auto", "5x"]) {
    const sim = withRange(start({ cpu: "20m/300m", boost: { cpu, pin: "false" } }).run(), { min: { cpu: "50m" } });
    t.strictSame(
      [summary(sim.ready().settle()), resizes(sim)],
      [["50m/300m", "unboosted", "StartupComplete"], ["down"]],
    );
    t.equal(statusIn(sim.pod).postStartup.requests.cpu, "50m");
  }
  const yielding = withRange(start({}, { allowance: kept(0n) }).run(), { min: { cpu: "300m" } });
  t.equal(sizeIn(yielding.settle().pod), "300m/3");
  t.strictSame(
    resizes(withRange(unboosted(), { min: { cpu: "300m" } }).settle()),
    ["down"],
    "and is no reason for a resize",
  );
});

test("a re-boost stops at a maximum, and at a ratio", (t) => {
  for (const [range, size] of [
    [{ max: { cpu: "3" } }, "200m/3"],
    [{ maxLimitRequestRatio: { cpu: "10" } }, "200m/2"],
  ]) {
    const sim = withRange(unboosted({ boost: { cpu: "auto", pin: "false" } }), range)
      .exit()
      .settle()
      .run()
      .settle();
    t.strictSame(
      [summary(sim), resizes(sim)],
      [
        [size, "boosted", "Reboosted"],
        ["down", "up"],
      ],
    );
  }
});

test("an unboost keeps to a ratio, and is stuck under a maximum that is below its size", (t) => {
  const endOf = (range) => summary(withRange(start().run(), range).ready().settle().wait(60).settle());
  t.strictSame(endOf({ maxLimitRequestRatio: { cpu: "2" } }), ["500m/1", "unboosted", "StartupComplete"]);
  t.strictSame(endOf({ max: { cpu: "2" } }), ["200m/1", "unboosted", "StartupComplete"]);
  t.strictSame(endOf({ max: { cpu: "800m" } }), ["600m/3", "stuck", "ResizeRefused"]);
});

test("a raise that leaves a request under a minimum is not made", (t) => {
  const sim = withRange(unboosted({ boost: { cpu: "auto" } }), { min: { cpu: "300m" } });
  t.equal(sizeIn(sim.exit().settle().run().wait(5).settle().pod), "200m/1");
});
