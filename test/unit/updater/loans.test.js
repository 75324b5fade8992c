import { quotaSchema } from "../../../shared/index.ts";
import { reasons, resizes, start, summary, test, unboosted } from "../../harness/simulated/histories.js";
import { FAILED_YIELD, kept, lent, NO_MORE, ROOMY } from "../../harness/simulated/simulation.js";
import { container, resources, show, sizeIn, statusIn } from "../../harness/workloads/workloads.js";

const GUARANTEED = [{ cpu: "200m/200m", memory: "64Mi/64Mi" }, { qosClass: "Guaranteed" }];
const ALL = ROOMY.cpu.limits;
const QUOTAS = [quotaSchema.parse({ metadata: { name: "q" }, spec: { hard: { cpu: "100" } } })];

const heldBack = (given, inputs) =>
  start({ ...given, spec: { priority: 1, ...given?.spec } }, { allowance: undefined, ...inputs });

function rule(sim, allowance) {
  sim.inputs.allowance = allowance;
  return sim.settle();
}
const lend = (sim, ...amounts) => rule(sim, lent(...amounts));
const keep = (sim, ...amounts) => rule(sim, kept(...amounts));
const asks = (sim) => !!sim.desired().loan?.asks;

test("a request that was held back is raised only by an allowance, and costs one write more", (t) => {
  const sim = heldBack().run().settle();
  t.strictSame([sizeIn(sim.pod), sim.writes], ["200m/3", []]);
  t.equal(sizeIn(rule(sim, ROOMY).pod), "600m/3");
  t.strictSame([sim.ready().settle().writes, reasons(sim)], [["up", "down", "status"], ["StartupComplete"]]);
});

test("a Guaranteed pod that is held back has not ended, before a raise or without one", (t) => {
  const sim = heldBack(...GUARANTEED)
    .run()
    .settle();
  t.strictSame(sim.writes, []);
  t.strictSame(summary(rule(sim, NO_MORE)), ["200m/200m", "waiting", "HeldBack"]);
  t.strictSame(summary(lend(sim, 150n)), ["350m/350m", "boosted", "Partial"]);
  t.strictSame(summary(lend(sim, 400n)), ["600m/600m", "boosted", "Starting"]);
  t.strictSame(summary(sim.ready().settle()), ["200m/200m", "unboosted", "StartupComplete"]);
  t.strictSame(
    [reasons(sim), new Set(sim.events.map(({ type }) => type))],
    [["HeldBack", "Partial", "StartupComplete"], new Set(["Normal"])],
  );
});

test("who may ask for room", (t) => {
  const unadmitted = heldBack();
  unadmitted.pod.status.containerStatuses = undefined;
  const rows = [
    ["admitted", heldBack(), true],
    ["not admitted", unadmitted, false],
    ["not running, on an old kubelet", heldBack({}, { kubelet: 37_001 }), false],
    ["running there", heldBack({}, { kubelet: 34_004 }).run(), true],
    ["system-critical", heldBack({ spec: { priority: 2e9 } }).run(), false],
    ["resized by another", heldBack().run().resizeByAnother("250m/2"), false],
  ];
  for (const [name, sim, wanted] of rows) t.equal(asks(sim), wanted, name);
});

test("small gains are not worth a write", (t) => {
  const sim = heldBack().run();
  for (let requests = 1n; requests <= 400n; requests++) lend(sim, requests);
  t.strictSame([sizeIn(sim.pod), resizes(sim).length], ["600m/3", 5]);
});

test("containers, and the pod's own request, get the same share of their boosts", (t) => {
  const containers = [container({ cpu: "100m/1" }), container({ name: "other", cpu: "300m/1" })];
  const both = (sim) => [sizeIn(sim.pod), sizeIn(sim.pod, "cpu", "other")];
  t.strictSame(both(lend(heldBack({ spec: { containers } }), 400n)), ["200m/3", "600m/3"]);
  const sim = lend(heldBack({ spec: { containers, resources: resources({ cpu: "500m/2" }) } }), 500n);
  t.strictSame([...both(sim), show(sim.pod.spec.resources)], ["200m/3", "600m/3", "1/6"]);
});

test("a yield gives back what is asked, and the limit only where it must", (t) => {
  const ratio = Object.assign(start().run(), { refuses: ({ key }) => !key.includes("limits") && "ratio" });
  const rows = [
    [keep(start().run(), 100n), "300m/3"],
    [keep(start(...GUARANTEED).run(), 100n), "300m/300m"],
    [keep(ratio, 100n), "300m/1500m"],
    [keep(start().run(), 400n, 0n), "200m/1"],
    [keep(start({ cpu: "200m", boost: { "post-startup-cpu": "400m" } }).run(), 0n), "400m/-"],
    [keep(start({ boost: { memory: "2x" } }).run(), 0n), "200m/3"],
  ];
  for (const [sim, size] of rows) {
    t.strictSame(
      [sizeIn(sim.pod), resizes(sim).at(-1), sim.events.map(({ type, reason }) => `${type} ${reason}`)],
      [size, "yield", ["Normal Yielded"]],
    );
    t.hasStrict(statusIn(sim.pod), { gaveBack: "NoRoom", loan: { state: "yielded", to: "pod other" } });
  }
  t.equal(sizeIn(rows.at(-1)[0].pod, "memory"), "64Mi/128Mi", "memory is never taken");
  t.equal(
    sizeIn(keep(start({ boost: { "when-full": "wait" } }).run(), 0n).pod),
    "600m/3",
    "nor from a pod that waits for room",
  );
});

test("a yield never takes the pod's own request under its containers'", (t) => {
  const containers = [container({ cpu: "200m/1" }), container({ name: "other", cpu: "200m/1" })];
  const spec = { containers, resources: resources({ cpu: "400m/1" }) };
  const timedOut = start({ spec, boost: { timeout: "50s" } }).run();
  const sim = keep(timedOut.wait(61), 100n);
  t.strictSame([sizeIn(sim.pod), sizeIn(sim.pod, "cpu", "other")], ["200m/1", "250m/3"]);
  t.equal(show(sim.pod.spec.resources), "500m/3");
});

test("a yield is on record before its resize, unless status cannot be written", (t) => {
  const sim = start(...GUARANTEED).run();
  sim.inputs.allowance = kept(0n, 0n);
  sim.inputs.statusFails = true;
  t.equal(sim.decide().kind, "resize");
  sim.inputs.statusFails = false;
  sim.step();
  sim.step();
  t.strictSame(sim.writes, ["status", "yield"]);
  t.strictSame(
    summary(rule(sim.confirm().newLeader(), undefined)),
    ["200m/200m", "unboosted", "Yielded"],
    "for a new leader",
  );
  t.strictSame(summary(rule(rule(sim, FAILED_YIELD), ROOMY)), ["600m/600m", "boosted", "Starting"]);
});

test("what was yielded is restored once, and otherwise only by the next start", (t) => {
  const sim = keep(start().run(), 0n);
  t.equal(sizeIn(rule(sim, ROOMY).pod), "200m/3");
  t.strictSame(summary(rule(rule(sim, FAILED_YIELD), ROOMY)), ["600m/3", "boosted", "Starting"]);
  t.equal(sizeIn(rule(rule(keep(sim, 0n), FAILED_YIELD), ROOMY).pod), "200m/3");
  t.strictSame(summary(sim.ready().settle().exit().settle().run().settle()), ["600m/3", "boosted", "Reboosted"]);
});

test("a re-boost waits for its allowance, and without room raises only limits", (t) => {
  const sim = rule(unboosted({ boost: { memory: "2x" } }), undefined)
    .exit()
    .settle();
  const sizes = () => [sizeIn(sim.pod), sizeIn(sim.pod, "memory"), statusIn(sim.pod).reason];
  t.strictSame(sizes(), ["200m/1", "32Mi/64Mi", "StartupComplete"]);
  rule(sim, NO_MORE);
  t.strictSame(sizes(), ["200m/3", "32Mi/128Mi", "HeldBack"]);
  lend(sim, 400n, ALL, false);
  t.strictSame(sizes().slice(0, 2), ["600m/3", "32Mi/128Mi"]);
  rule(sim, ROOMY);
  t.strictSame(sizes(), ["600m/3", "64Mi/128Mi", "Reboosted"]);

  const guaranteed = rule(unboosted(...GUARANTEED), NO_MORE)
    .exit()
    .settle()
    .run()
    .settle();
  t.strictSame(summary(guaranteed), ["200m/200m", "waiting", "HeldBack"]);
  t.strictSame(summary(rule(guaranteed, ROOMY)), ["600m/600m", "boosted", "Reboosted"]);
});

test("a part of a boost is not taken for the post-startup size", (t) => {
  const sim = lend(heldBack(...GUARANTEED).run(), 50n)
    .ready()
    .settle(() => {});
  t.strictSame([sizeIn(sim.pod), statusIn(sim.pod).reason], ["200m/200m", "Partial"]);
});

test("a raise is yielded, or under a quota taken back at all, only once the kubelet has reported it, or has had its time", (t) => {
  const asleep = () => {};
  const raised = (hasQuota) => {
    const sim = heldBack(GUARANTEED[0], { ...GUARANTEED[1], quotas: hasQuota ? QUOTAS : [], allowance: ROOMY });
    return sim.run().settle(asleep);
  };
  const endings = {
    down: (sim) => sim.ready(),
    yield: (sim) => Object.assign(sim.inputs, { allowance: kept(0n, 0n) }) && sim,
  };
  for (const [direction, end] of Object.entries(endings)) {
    const hasQuota = direction === "down";
    const sim = end(raised(hasQuota)).settle(asleep);
    t.strictSame([resizes(sim), sim.decide().until], [["up"], sim.now + 15_000]);
    t.strictSame(resizes(sim.confirm().settle()), ["up", direction]);
    t.strictSame(resizes(end(raised(hasQuota)).wait(15).settle(asleep)), ["up", direction]);
  }
  t.strictSame(
    resizes(raised(false).ready().settle(asleep)),
    ["up", "down"],
    "with no quota, an unboost comes at once",
  );
});

test("and so it is before the container has been created, when only the generation shows the kubelet's report", (t) => {
  const asleep = () => {};
  const sim = heldBack(GUARANTEED[0], { ...GUARANTEED[1], allowance: ROOMY });
  sim.pod.status.containerStatuses = [
    { name: "app", restartCount: 0, state: { waiting: { reason: "ContainerCreating" } } },
  ];
  sim.condition("Initialized", { observedGeneration: 1 });
  sim.settle(asleep).inputs.allowance = kept(0n, 0n);
  t.strictSame(resizes(sim.settle(asleep)), ["up"]);
  sim.condition("Initialized", { observedGeneration: 2 });
  t.strictSame(resizes(sim.settle(asleep)), ["up", "yield"]);
});

test("a raise that a quota has charged and refused is followed by the smallest one, even once the pod is Ready", (t) => {
  const sim = heldBack(GUARANTEED[0], { ...GUARANTEED[1], quotas: QUOTAS, owesRecount: true });
  sim.run().ready().step();
  sim.inputs.owesRecount = false;
  t.equal(sizeIn(sim.settle(() => {}).pod), "210m/210m");
  t.strictSame(summary(sim.confirm().settle()), ["200m/200m", "unboosted", "StartupComplete"]);
});
