// Resizes by a person, and by the VPA, which works its own out from the boosted size.
import { silent, start, summary, test } from "../../harness/simulated/histories.js";
import { ROOMY } from "../../harness/simulated/simulation.js";
import { sizeIn } from "../../harness/workloads/workloads.js";

const AUTO = { cpu: "50m/100m", boost: { cpu: "auto" } };
const ONLY_REQUESTS = { requestsOnly: true };

test("a VPA's resize during the boost ends as it would have on an unboosted pod", (t) => {
  const rows = [
    [AUTO, 100, {}, "100m/8", "100m/200m"],
    [AUTO, 25, {}, "25m/2", "25m/50m"],
    [{ ...AUTO, cpu: "30m/100m" }, 50, {}, "50m/6666m", "50m/166m"],
    [{ ...AUTO, cpu: "20m/100m" }, 80, ONLY_REQUESTS, "80m/4", "80m/100m"],
    [{ ...AUTO, cpu: "20m/100m" }, 300, ONLY_REQUESTS, "300m/4", "100m/100m"],
    [{ ...AUTO, cpu: "20m/100m", memory: "64Mi/64Mi" }, 300, ONLY_REQUESTS, "300m/4", "99m/100m"],
    [{ cpu: "200m/1" }, 300, {}, "300m/1500m", "300m/1500m"],
    [{ cpu: "200m/1", boost: { cpu: "4x", "cpu-limit": "1x" } }, 400, {}, "400m/500m", "400m/2"],
  ];
  for (const [given, request, options, during, after] of rows) {
    for (const isSeenInTime of [true, false]) {
      const sim = start(given).run().settle().resizeByVpa(request, options).confirm();
      if (isSeenInTime) sim.settle();
      t.equal(sizeIn(sim.pod), during);
      t.strictSame(summary(sim.ready().settle()).slice(0, 2), [after, "unboosted"], `${during} ends at ${after}`);
      t.equal(sizeIn(sim.wait(100).exit().settle().startAndSettle().pod), after, "and again after a re-boost");
    }
  }
});

test("so does one that was worked out from a partial loan, or that comes just after the unboost", (t) => {
  const partial = start({ cpu: "200m/1", spec: { schedulerName: "other" } });
  partial.inputs.allowance = { ...ROOMY, cpu: { ...ROOMY.cpu, requests: 170n } };
  partial.run().settle().resizeByVpa(250).confirm().settle();
  t.equal(sizeIn(partial.ready().settle().pod), "250m/1250m");

  for (const request of [50, 100]) {
    const late = start(AUTO).run();
    const seen = structuredClone(late.pod);
    late.ready().settle().wait(5).resizeByVpa(request, { seen }).confirm();
    t.equal(sizeIn(late.settle().pod), `${request}m/${2 * request}m`);
  }
});

const FIXED_LIMIT = { cpu: "200m/1", boost: { cpu: "2x", "cpu-limit": "4" } };

test("a request that the updater raises after a VPA's resize is not taken for the VPA's", (t) => {
  const sim = start({ ...FIXED_LIMIT, spec: { schedulerName: "other" } });
  sim.run().ready().resizeByVpa(210).step();
  t.equal(sizeIn(sim.exit().settle().pod), "420m/4200m", "the re-boost doubles the request once");
  t.equal(sizeIn(sim.startAndSettle().pod), "210m/1050m");
});

test("a VPA's resize during a re-boost is corrected once, though that changes the size of the next re-boost", (t) => {
  const sim = start(FIXED_LIMIT).startAndSettle().resizeByVpa(410).confirm().settle();
  t.equal(sizeIn(sim.exit().settle().run().settle().pod), "820m/4");
  t.equal(sizeIn(sim.resizeByVpa(430).confirm().settle().pod), "430m/2097m");
  t.equal(sizeIn(sim.ready().settle().pod), "430m/2150m");
});

test("a VPA's resize that happens to keep the boosted limit ends at the post-startup limit", (t) => {
  const sim = start(FIXED_LIMIT).run();
  const seen = structuredClone(sim.pod);
  seen.status.containerStatuses[0].resources.requests.cpu = "210m";
  t.equal(sizeIn(sim.resizeByVpa(210, { seen }).confirm().settle().pod), "210m/4");
  t.equal(sizeIn(sim.ready().settle().pod), "210m/1");
});

test("a size that someone has chosen stays theirs", (t) => {
  const during = start(AUTO).run().resizeByAnother("300m/900m").confirm();
  t.strictSame(summary(during.settle().ready().settle()), ["300m/900m", "unboosted", "ForeignResize"]);
  const crashed = start(AUTO).run().exit().run().settle().resizeByAnother("80m/1").confirm();
  t.equal(sizeIn(crashed.settle().ready().settle().pod), "80m/1", "also after a crash");
  const later = start(AUTO).startAndSettle().wait(61).resizeByAnother("50m/4").confirm().settle();
  t.equal(sizeIn(later.exit().settle().startAndSettle().pod), "50m/4", "even the boosted size, a minute after its end");
});

test("the unboost does not wait for a status that fails", (t) => {
  const sim = start(AUTO, { statusFails: true }).run().resizeByVpa(100).confirm().ready();
  sim.step();
  t.equal(sizeIn(sim.pod), "100m/200m");
  t.equal(sizeIn(sim.settle(silent).pod).split("/")[0], "100m");
});

test("a person's resize stands, and what they did not write stays ours", (t) => {
  const rows = [
    [{ memory: "512Mi/1Gi", boost: { cpu: "1x", memory: "2x" } }, { memory: "-/4Gi" }, "512Mi/4Gi"],
    [{ cpu: "200m/500m", boost: { cpu: "auto" } }, { cpu: "500m/2" }, "500m/2"],
    [{ cpu: "2/2500m", boost: { cpu: "auto" } }, { cpu: "3/5" }, "3/5"],
    [AUTO, { cpu: "100m/8" }, "100m/8"],
    [AUTO, { cpu: "80m" }, "80m/100m"],
    [{ cpu: "200m/1" }, { cpu: "-/2" }, "200m/2"],
    [{ cpu: "200m/1" }, { cpu: "200m/1" }, "200m/1"],
  ];
  const moments = {
    "in its first start": (sim) => sim.run().settle(),
    "after a crash": (sim) => sim.run().settle().exit().settle().run().settle(),
    "in a re-boost": (sim) => sim.startAndSettle().wait(100).exit().settle().run().settle(),
  };
  for (const [given, theirs, wanted] of rows) {
    const [resource] = Object.keys(theirs);
    for (const [moment, prepare] of Object.entries(moments)) {
      const sim = prepare(start(given)).resizeByAnother(theirs).confirm();
      const written = sizeIn(sim.pod, resource);
      t.equal(sizeIn(sim.settle().newLeader().settle().pod, resource), written, `${written} ${moment}`);
      t.strictSame([sizeIn(sim.ready().settle().pod, resource), sim.events.at(-1).reason], [wanted, "ForeignResize"]);
      t.equal(sizeIn(sim.wait(100).exit().settle().startAndSettle().pod, resource), wanted, "and after a re-boost");
    }
  }
});

test("a re-boost does not overwrite a person's size before status has it", (t) => {
  const sim = start(AUTO).startAndSettle().resizeByAnother("80m/1").confirm().exit();
  sim.inputs.statusFails = true;
  t.equal(sim.decide().kind, "report");
});

test("only the VPA's CPU is corrected, and an event gives both sizes", (t) => {
  const sim = start({ ...AUTO, memory: "32Mi/64Mi", boost: { cpu: "auto", "memory-limit": "2x" } })
    .run()
    .settle();
  sim.resizeByVpa(100).storeResize("updater", {
    "/spec/containers/0/resources/requests/memory": "64Mi",
    "/spec/containers/0/resources/limits/memory": "256Mi",
  });
  sim.confirm().settle().ready().settle();
  t.strictSame([sizeIn(sim.pod), sizeIn(sim.pod, "memory")], ["100m/200m", "64Mi/256Mi"]);
  t.match(sim.events[0], {
    type: "Normal",
    reason: "VpaCorrected",
    message: "set cpu 100m/8, which ends at 100m/200m",
  });
  t.equal(sim.events.length, 2);
});

test("the VPA is known by its field manager, and only while it may have seen the boost", (t) => {
  const endsAt = (manager, seconds) => {
    const sim = start(AUTO).startAndSettle().wait(seconds);
    sim.storeResize(manager, { "/spec/containers/0/resources/limits/cpu": "4" });
    return sizeIn(sim.confirm().settle().pod);
  };
  for (const manager of ["updater", "vpa-updater", "vertical-pod-autoscaler"]) t.equal(endsAt(manager, 5), "50m/100m");
  for (const manager of ["kubectl-patch", "image-updater"]) t.equal(endsAt(manager, 5), "50m/4");
  t.equal(endsAt("updater", 61), "50m/4");
});
