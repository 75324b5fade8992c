import { reasons, resizes, silent, start, summary, test, unboosted } from "../../harness/simulated/histories.js";
import { resources, sizeIn, statusIn } from "../../harness/workloads/workloads.js";

test("no room", (t) => {
  const unschedulable = (given, inputs, refuses = silent) => {
    const sim = Object.assign(start(given, inputs), { refuses });
    sim.pod.spec.nodeName = sim.pod.status.containerStatuses = undefined;
    sim
      .condition("PodScheduled", {
        status: "False",
        reason: "Unschedulable",
        message: "0/1 nodes are available: 1 Insufficient cpu.",
      })
      .settle(silent);
    return [sizeIn(sim.pod), reasons(sim)];
  };
  t.strictSame(unschedulable(), ["200m/3", ["NoRoom"]]);
  t.strictSame(unschedulable({ cpu: "1/1", memory: "1Gi/1Gi" }, { qosClass: "Guaranteed" }), ["1/1", ["NoRoom"]]);
  t.strictSame(
    unschedulable({}, {}, ({ key }) => !key.includes("limits") && "ratio"),
    ["200m/1", ["NoRoom"]],
  );
  t.strictSame(unschedulable({ boost: { "when-full": "wait" } }), ["600m/3", []]);
  t.strictSame(
    unschedulable({ cpu: "200m", boost: { "post-startup-cpu": "600m" } }),
    ["200m/-", ["NoRoom"]],
    "a request that was to stay raised is given back too",
  );
  t.strictSame(
    unschedulable({ boost: { "app.when-full": "wait" }, spec: { resources: resources({ cpu: "200m/1" }) } }),
    ["600m/3", []],
    "the pod's own request waits with its container's",
  );

  for (const [cpu, left] of [
    ["500m/1", "500m/3"],
    ["500m", "500m/-"],
  ]) {
    const sim = unboosted({ cpu });
    const full = () =>
      sizeIn(sim.pod).startsWith("1500m") ? sim.condition("PodResizePending", { reason: "Deferred" }) : sim.confirm();
    sim.exit().settle(full).run().settle(full).exit().settle(full);
    t.strictSame([sizeIn(sim.pod), resizes(sim), statusIn(sim.pod).reason], [left, ["down", "up", "shrink"], "NoRoom"]);
  }
  const refused = Object.assign(unboosted(), {
    refuses: ({ direction, key }) => direction === "up" && key.includes("requests") && "exceeded quota",
  });
  t.strictSame(summary(refused.exit().settle()), ["200m/3", "boosted", "NoRoom"]);
});
