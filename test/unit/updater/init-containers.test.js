import { reasons, resizes, start, summary, test } from "../../harness/simulated/histories.js";
import { kept, NO_MORE } from "../../harness/simulated/simulation.js";
import { container, resources, show, sizeIn, statusIn } from "../../harness/workloads/workloads.js";

const migrating = ({ init = "500m/500m", memory, ...given } = {}, inputs, cluster) =>
  start(
    { memory, ...given, spec: { initContainers: [container({ name: "migrate", cpu: init, memory })] } },
    inputs,
    cluster,
  );
const migrated = (sim) => sim.run("migrate").wait(20).exit("Completed", "migrate").settle();
const sizes = (sim) => ["migrate", "app"].map((name) => sizeIn(sim.pod, "cpu", name));
const loanIn = (sim) => sim.desired().loan;

test("a finished init container comes down in one write with a running container, and its time counts", (t) => {
  const sim = migrated(migrating()).run().wait(5).settle();
  t.strictSame([sizes(sim), sim.writes], [["1500m/1500m", "600m/3"], []]);
  sim.ready().settle();
  t.strictSame(
    [sizes(sim), sim.writes],
    [
      ["500m/500m", "200m/1"],
      ["down", "status"],
    ],
  );
  t.strictSame([statusIn(sim.pod).startupSeconds, statusIn(sim.pod, "migrate").reason], [25, "ContainerFinished"]);
  t.strictSame(sizes(sim.exit().settle().run().settle()), ["500m/500m", "600m/3"], "a re-boost leaves it alone");
});

test("one whose limit alone is boosted comes down as it finishes", (t) => {
  const sim = migrated(migrating({ boost: { "app.cpu": "1x" } }));
  t.strictSame(summary(sim, "migrate"), ["500m/500m", "unboosted", "ContainerFinished"]);
  t.equal(sim.pod.metadata.labels["startup-boost/managed"], "false");
});

test("the timeout runs while an init container does, boosted or not, and across its crashes", (t) => {
  for (const cluster of [{}, { version: 34_000 }]) {
    const sim = migrating({}, {}, cluster).run("migrate").wait(100);
    for (const _ of [1, 2, 3])
      sim.exit("Error", "migrate").settle().backOff("migrate").wait(100).run("migrate").settle();
    t.equal(sizeIn(sim.wait(199).settle().pod), "600m/3");
    t.strictSame([sizes(sim.wait(1).settle()), reasons(sim)], [["500m/500m", "200m/1"], ["Timeout"]]);
  }
});

test("with auto, the app is boosted however long an init container takes, unless that crashes", (t) => {
  const downloading = () =>
    migrating({ init: "100m", boost: { cpu: "auto" } })
      .run("migrate")
      .settle();
  const sim = downloading().wait(900).settle().exit("Completed", "migrate").run().settle();
  t.strictSame([sizeIn(sim.wait(599).settle().pod), sim.events], ["200m/4", []]);
  t.strictSame(summary(sim.wait(1).settle()), ["200m/1", "unboosted", "Timeout"]);
  const neverRuns = downloading().wait(900).exit("Completed", "migrate").settle();
  t.strictSame(
    [sizeIn(neverRuns.wait(599).settle().pod), reasons(neverRuns.wait(1).settle())],
    ["200m/1", ["Timeout"]],
  );
  const withMemory = migrating({ init: "100m", boost: { cpu: "auto", memory: "2x" } }).run("migrate");
  t.strictSame(summary(withMemory.wait(600).settle()), ["200m/1", "stuck", "NeverRan"], "boosted memory is reported");
  t.equal(sizeIn(downloading().exit("Error", "migrate").wait(600).settle().pod), "200m/1");
});

test("a pod borrows what its largest stage does, and yields that", (t) => {
  const sim = migrating().run("migrate");
  t.match(loanIn(sim), { floor: { requests: 500n }, has: { requests: 1000n }, whole: { requests: 1000n } });
  sim.inputs.allowance = kept(250n, 10_000n);
  t.strictSame(sizes(sim.settle()), ["750m/1500m", "300m/3"]);
  t.equal(loanIn(sim).has.requests, 250n);
});

test("a Guaranteed pod's init container is raised while it runs, and never once it has finished", (t) => {
  const given = { cpu: "200m/200m", memory: "64Mi/64Mi", boost: { cpu: "auto", hold: "1s" } };
  const early = migrating(given, { qosClass: "Guaranteed" }).run("migrate").settle();
  t.strictSame(sizes(early), ["4/4", "200m/200m"]);
  t.strictSame(sizes(early.exit("Completed", "migrate").settle().run().settle()), ["4/4", "4/4"]);
  t.strictSame(sizes(early.ready().settle().wait(1).settle()), ["500m/500m", "200m/200m"], "both come down together");
  const onOlderKubelet = migrating(given, { qosClass: "Guaranteed", kubelet: 36_000 }).run("migrate").settle();
  t.strictSame(sizes(onOlderKubelet), ["500m/500m", "200m/200m"], "never alone");
  const late = migrated(migrating(given, { qosClass: "Guaranteed", allowance: NO_MORE }));
  late.inputs.allowance = early.inputs.allowance;
  t.strictSame(sizes(late.run().settle()), ["500m/500m", "4/4"]);
  t.strictSame(resizes(late.ready().settle().wait(1).settle()), ["up", "down"]);
  t.notOk(late.events.some(({ type }) => type === "Warning"));
});

test("under spec.resources, the pod's own size covers an init container until that is down", (t) => {
  const spec = {
    resources: resources({ cpu: "500m/1" }),
    initContainers: [container({ name: "migrate", cpu: "500m/500m" })],
  };
  const sim = start({ spec }).run("migrate").settle();
  const all = () => [...sizes(sim), show(sim.pod.spec.resources)];
  t.strictSame(all(), ["1500m/1500m", "600m/3", "1500m/3"]);
  sim.inputs.allowance = kept(0n);
  sim.settle();
  t.strictSame(all(), ["500m/1500m", "200m/3", "500m/3"]);
  migrated(sim).run().ready().settle();
  t.strictSame(all(), ["500m/500m", "200m/1", "500m/1"]);
});
