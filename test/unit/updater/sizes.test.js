import { vpaSchema } from "../../../shared/index.ts";
import { silent, start, summary, test, unboosted } from "../../harness/simulated/histories.js";
import { NO_HOLD, review } from "../../harness/simulated/planning.js";
import { Simulation } from "../../harness/simulated/simulation.js";
import { pod, resources, sizeIn } from "../../harness/workloads/workloads.js";

test("a re-boost starts from the size that someone else has set", (t) => {
  const rows = [
    [{ cpu: "3x" }, "200m/400m", ["600m/1200m", "boosted", "Reboosted"]],
    [{ cpu: "3x" }, "20m/40m", ["150m/300m", "boosted", "Reboosted"]],
    [{ cpu: "+100m" }, "200m/400m", ["300m/600m", "boosted", "Reboosted"]],
    [{ cpu: "150m" }, "200m/400m", ["200m/400m", "unboosted", "ForeignResize"]],
  ];
  for (const [boost, theirs, wanted] of rows) {
    for (const seen of [true, false]) {
      const sim = unboosted({ cpu: "50m/100m", boost }).resizeByAnother(theirs).confirm();
      if (seen) sim.settle();
      t.strictSame(summary(sim.exit().run().settle()), wanted, `${boost.cpu} of ${theirs}`);
      t.equal(sizeIn(sim.ready().settle().pod), theirs);
    }
  }
  const ranged = unboosted({ cpu: "50m/100m" }).resizeByAnother("100m/200m").settle();
  ranged.refuses = ({ key }) => key.includes("600m") && "above the LimitRange";
  t.equal(sizeIn(ranged.exit().run().settle().pod), "150m/300m", "if that is refused, from the size at admission");
});

test("memory that a webhook lifted after our last turn is left alone, and reported once", (t) => {
  const sim = start();
  sim.pod.spec.containers[0].resources = resources({ cpu: "600m/3", memory: "1Gi/1Gi" });
  sim.confirm().startAndSettle().exit().settle().startAndSettle();
  t.strictSame([sizeIn(sim.pod), sizeIn(sim.pod, "memory")], ["200m/1", "1Gi/1Gi"]);
  t.strictSame(
    sim.events.map(({ message }) => message.includes("1Gi/1Gi")),
    [true, false, false],
  );
});

test("resizes by others", (t) => {
  const changed = (inputs, byResize) => {
    const sim = start({}, inputs).run();
    sim.pod.spec.containers[0].resources = resources({ cpu: "700m/2", memory: "40Mi/80Mi" });
    const owned = { "f:requests": { "f:cpu": {} }, "f:limits": { "f:cpu": {} } };
    const fieldsV1 = { "f:spec": { "f:containers": { 'k:{"name":"app"}': { "f:resources": owned } } } };
    if (byResize) sim.pod.metadata.managedFields = [{ manager: "kubectl", subresource: "resize", fieldsV1 }];
    const first = sizeIn(sim.confirm().startAndSettle().pod);
    return [first, sizeIn(sim.exit().settle().startAndSettle().pod), sizeIn(sim.pod, "memory")];
  };
  t.strictSame(
    changed({}, true),
    ["700m/2", "700m/2", "40Mi/80Mi"],
    "theirs is the post-startup size, after a re-boost too",
  );
  t.strictSame(changed({ onForeignResize: "restore" }, true), ["200m/1", "200m/1", "40Mi/80Mi"]);
  t.strictSame(
    changed({}, false),
    ["200m/1", "200m/1", "40Mi/80Mi"],
    "a later webhook's change is lowered all the same",
  );
});

test("the unboost goes to the VPA's recommendation of that moment", (t) => {
  const vpa = (cpu) =>
    vpaSchema.parse({
      metadata: { name: "v" },
      spec: { targetRef: { kind: "StatefulSet", name: "s" } },
      status: { recommendation: { containerRecommendations: [{ containerName: "app", target: { cpu } }] } },
    });
  const ends = (cpu, { max, refuses = silent, deferred, unconfirmed } = {}) => {
    const given = pod({ cpu: "100m/200m", boost: { cpu: "2x" } });
    given.metadata.ownerReferences = [{ kind: "StatefulSet", name: "s", controller: true }];
    const sim = new Simulation(review(given, NO_HOLD, { vpas: [vpa("300m")] }).pod, {
      max,
      vpas: new Map([["v", vpa(cpu)]]),
    });
    const kubelet = () =>
      deferred && sizeIn(sim.pod).startsWith(`${cpu}/`)
        ? sim.condition("PodResizePending", { reason: "Deferred" })
        : sim.confirm();
    return summary(
      Object.assign(sim, { refuses })
        .run()
        .ready()
        .settle(unconfirmed ? silent : kubelet),
    )
      .slice(0, 2)
      .join(" ");
  };
  t.equal(ends("250m"), "250m/500m unboosted");
  t.equal(ends("2"), "2/4 unboosted", "even a higher one");
  t.equal(ends("2", { unconfirmed: true }), "2/4 ", "no claim of success before the kubelet's");
  t.equal(
    ends("250m", { max: { cpu: 100n }, unconfirmed: true }),
    "250m/500m ",
    "nor under a cap that leaves no way up",
  );
  t.equal(ends("2", { max: { cpu: 1500n } }), "1499m/1500m unboosted");
  t.equal(ends("2", { refuses: ({ key }) => key.includes('"4"') && "quota" }), "300m/600m unboosted");
  const both = pod({ cpu: "100m/200m", boost: { cpu: "2x", memory: "2x" } });
  both.metadata.ownerReferences = [{ kind: "StatefulSet", name: "s", controller: true }];
  const sim = new Simulation(review(both, NO_HOLD, { vpas: [vpa("300m")] }).pod, {
    vpas: new Map([["v", vpa("250m")]]),
  });
  sim.refuses = ({ key }) => key.includes("memory") && "denied";
  t.equal(sizeIn(sim.startAndSettle().pod), "250m/500m", "refused memory is no reason to leave it");
  t.equal(ends("2", { deferred: true }), "600m/1200m unboosted");
});

test("a forged plan cannot pass the caps, and a damaged one moves nothing", (t) => {
  const sim = unboosted({}, { max: { cpu: 2000n } });
  const { annotations } = sim.pod.metadata;
  annotations["startup-boost/plan"] = annotations["startup-boost/plan"]
    .replace('"600m"', '"50"')
    .replace('"3"', '"90"');
  t.equal(sizeIn(sim.exit().settle().pod), "2/2");
  for (const plan of ["", "{", "null", '{"version":2}', annotations["startup-boost/plan"].replace('"app"', '"gone"')]) {
    annotations["startup-boost/plan"] = plan;
    t.match(sim.decide(), { kind: "alert", event: { reason: "DamagedPlan" } });
  }
});
