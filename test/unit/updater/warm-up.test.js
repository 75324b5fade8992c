// `hold: auto`, with played samples. The pod ends at 200m/1, so use fits up to 800m, and shows traffic above 250m.
import fc from "fast-check";
import t from "tap";
import { ApiError } from "../../../shared/runtime/api.ts";
import { range } from "../../harness/run.js";
import { startWorld } from "../../harness/simulated/controller.js";
import { summary } from "../../harness/simulated/histories.js";
import { container, resources, show, sizeIn, statusIn } from "../../harness/workloads/workloads.js";

const HOLD = { cpu: "auto", hold: "auto" };
const warmsUpIn = (seconds) => (second) => (second <= seconds ? "1700m" : "300m");

/** A pod that turns Ready at second 0. `cpuAt` gives the use in the window that ends at a second. */
async function start(cpuAt, { every = 15, late = 0, boost, given, qosClass, edit = (sample) => sample } = {}) {
  const world = await startWorld();
  world.addNode("node", "16");
  const began = world.clock.now();
  const second = () => (world.clock.now() - began) / 1000;
  world.podMetrics = ({ spec }) => {
    const end = Math.floor((second() - late) / every) * every;
    const sampleOf = ({ name }) => ({ name, usage: { cpu: cpuAt(end, name) } });
    const containers = [...(spec.initContainers ?? []), ...spec.containers].map(sampleOf);
    const window = every < 60 ? `${every}s` : "1m0s";
    return edit({ timestamp: new Date(began + end * 1000).toISOString(), window, containers }, end);
  };
  const app = world.addPod("app", { cpu: "200m/1", ...given, boost: { ...HOLD, ...boost } }, { qosClass });
  app.change((sim) => sim.containers.map(({ name }) => sim.run(name).ready(true, name)));
  /** Returns the second at which the boost has ended, and its reason. */
  async function ending(name = "app") {
    while (statusIn(app.pod, name)?.phase !== "unboosted" && second() < 2000) await world.wait(1);
    const { endedAt, reason } = statusIn(app.pod, name);
    return [Math.round((Date.parse(endedAt) - began) / 1000), reason];
  }
  return { world, app, ending, second };
}

t.test("the boost ends once use has fitted for a minute, and says how the warm-up went", async (t) => {
  const { world, app, ending } = await start(warmsUpIn(45), { boost: { memory: "2x" } });
  await world.wait(100);
  t.strictSame([summary(app), await world.metric("warming_pods")], [["200m/4", "holding", "Holding"], 1]);
  t.strictSame(await ending(), [105, "Settled"]);
  t.strictSame([sizeIn(app.pod), sizeIn(app.pod, "memory")], ["200m/1", "32Mi/64Mi"]);
  t.has(statusIn(app.pod).warmUp, { seconds: 45, peakMillicores: 1700 });
  t.match(world.events, [{ type: "Normal", reason: "Settled", message: "warmed up in 45 s, peak use 1700m" }]);
  t.strictSame([await world.metric("warm_up_seconds_sum"), await world.metric("warming_pods")], [45, 0]);
  const calls = world.count("metrics");
  t.equal((await world.wait(600)).count("metrics"), calls, "and nothing is asked any more");
});

const FITS = () => "300m";
/** A raised request takes room from other pods, so such a boost does not wait for its traffic as long. */
const RESERVES = { boost: { cpu: "3x" } };
const only = (holds) => (sample, end) => (holds(end) ? sample : undefined);
const changed = (fields) => (sample) => ({ ...sample, ...fields });

t.test("when and why it ends", async (t) => {
  const rows = [
    ["use that fits from the start", FITS, {}, 60, "Settled"],
    ["four fifths fits", () => "800m", {}, 60, "Settled"],
    ["in nanocores", () => "799999999n", {}, 60, "Settled"],
    ["a little more does not", () => "801m", {}, 900, "NeverSettled"],
    ["a burst begins the minute again", (at) => (at === 45 ? "900m" : "300m"), {}, 105, "Settled"],
    ["samples a minute apart need two", FITS, { every: 60 }, 120, "Settled"],
    ["samples that are late", warmsUpIn(45), { late: 45 }, 150, "Settled"],
    ["samples that are very late", FITS, { late: 200 }, 270, "Settled"],
    [
      "one sample, repeated",
      FITS,
      { ...RESERVES, edit: (sample) => ({ ...sample, timestamp: "2026-01-01T00:01:00Z", window: "1m0s" }) },
      300,
      "HoldPassed",
      /stale/,
    ],
    ["a long gap", FITS, { edit: only((end) => end <= 30 || end >= 90) }, 135, "Settled"],
    ["no sample", FITS, { edit: only(() => false) }, 900, "HoldPassed", /gave no sample/],
    [
      "no sample, with a raised request",
      FITS,
      { ...RESERVES, edit: only(() => false) },
      300,
      "HoldPassed",
      /no sample/,
    ],
    [
      "samples that stop while use is high",
      () => "2",
      { ...RESERVES, edit: only((end) => end <= 405) },
      585,
      "HoldPassed",
      /stale/,
    ],
    [
      "another instance's sample",
      FITS,
      { ...RESERVES, edit: changed({ timestamp: "2025-12-31T23:59:59Z" }) },
      300,
      "HoldPassed",
    ],
    [
      "windows of five minutes, under load",
      () => "2",
      { late: 5, edit: changed({ window: "5m0s" }) },
      900,
      "NeverSettled",
    ],
    ["windows of five minutes that fit", FITS, { edit: changed({ window: "5m0s" }) }, 360, "Settled"],
    [
      "use that falls just before the timeout",
      (at) => (at <= 825 ? "3" : at <= 855 ? "900m" : "300m"),
      {},
      900,
      "NeverSettled",
      /up to 900m; a CPU limit of 1130m/,
    ],
    ["an idle container", () => "49m", {}, 900, "HoldPassed", /uses 49m/],
    ["an idle container with a raised request", () => "49m", RESERVES, 300, "HoldPassed", /no steady traffic/],
    ["a canary's light traffic", (at) => (at <= 135 ? "120m" : warmsUpIn(225)(at)), {}, 285, "Settled"],
    ["use that is still falling", (at) => `${Math.max(300, 800 - 5 * at)}m`, {}, 135, "Settled"],
    ["blue-green: idle for six minutes", (at) => (at <= 360 ? "5m" : warmsUpIn(420)(at)), {}, 480, "Settled"],
    [
      "probes alone, of a small limit",
      (at) => (at <= 200 ? "12m" : at <= 240 ? "900m" : "100m"),
      { given: { cpu: "50m/200m" } },
      300,
      "Settled",
    ],
    ["one idle sample", (at) => (at === 315 ? "5m" : warmsUpIn(420)(at)), RESERVES, 480, "Settled"],
    ["timeout: never", () => "860m", { boost: { cpu: "4x", timeout: "never" } }, 900, "NeverSettled"],
    ["all that it gets", () => "3990m", {}, 900, "NeverSettled", /up to 3990m; that is all that it could get$/],
    ["traffic that comes two minutes late", (at) => (at <= 120 ? "5m" : warmsUpIn(180)(at)), {}, 240, "Settled"],
    ["a warm-up of seven minutes", warmsUpIn(420), {}, 480, "Settled"],
    [
      "traffic that stops after six minutes",
      (at) => (at <= 360 ? "2" : "0"),
      RESERVES,
      420,
      "HoldPassed",
      /no steady traffic/,
    ],
    [
      "a timeout of its own",
      () => "1200m",
      { boost: { timeout: "2m" } },
      120,
      "NeverSettled",
      /limit of 1500m would fit/,
    ],
    ["a timeout before the minute is over", FITS, { boost: { timeout: "50s" } }, 50, "HoldPassed", /timeout/],
    [
      "no limit",
      FITS,
      { given: { cpu: "200m" }, boost: { cpu: "3x" } },
      900,
      "NeverSettled",
      /request of 380m would fit/,
    ],
    [
      "a Guaranteed pod",
      warmsUpIn(45),
      { given: { cpu: "1/1", memory: "1Gi/1Gi" }, qosClass: "Guaranteed" },
      105,
      "Settled",
    ],
  ];
  for (const [name, cpuAt, options, second, reason, message = /./] of rows) {
    const { world, app, ending } = await start(cpuAt, options);
    t.strictSame(await ending(), [second, reason], name);
    t.match(statusIn(app.pod).message, message, name);
    t.equal(world.events.at(-1).type, reason === "NeverSettled" ? "Warning" : "Normal");
  }
});

t.test("a malformed sample is no sample", async (t) => {
  const withCpu = (cpu) => ({ containers: [{ name: "app", usage: { cpu } }] });
  const faults = [
    ...["", "lots", "-300m", "1e99", 0.3, null].map(withCpu),
    ...["", "0s", "-15s", "soon", 15, undefined].map((window) => ({ window })),
    ...["", "yesterday", "2099-01-01T00:00:00Z", null].map((timestamp) => ({ timestamp })),
    ...[[], null, "app", [{ name: "other", usage: { cpu: "300m" } }], [{ name: "app" }]].map((containers) => ({
      containers,
    })),
  ];
  for (const fields of faults) {
    const { ending } = await start(FITS, { ...RESERVES, edit: changed(fields) });
    t.strictSame(await ending(), [300, "HoldPassed"], JSON.stringify(fields));
  }
});

t.test(
  "a metrics API that is absent, refuses or hangs gives a raised request five minutes, and delays no other write",
  async (t) => {
    const rows = [
      [new ApiError(404, "404 page not found"), /no metrics API/],
      [403, /failed: injected 403/],
      [503, /failed: injected 503/],
      ["hang", /failed/],
    ];
    for (const [fault, message] of rows) {
      const { world, app, ending } = await start(FITS, RESERVES);
      world.fault = ({ kind }) => kind === "metrics" && fault;
      const other = (await world.wait(20))
        .addPod("other", { cpu: "200m/1", boost: { cpu: "3x" } })
        .change((sim) => sim.ready());
      await world.wait(0.02);
      t.equal(summary(other)[1], "unboosted");
      t.strictSame(await ending(), [300, "HoldPassed"]);
      t.match(statusIn(app.pod).message, message);
      t.ok(world.count("metrics") <= 21);
      t.equal(await world.metric("usage_requests_total", "answered"), 0);
    }
  },
);

t.test("a new leader ends no boost early, and keeps the peak", async (t) => {
  for (const [killAt, endsAt] of [
    [30, 480],
    [400, 480],
    [460, 505],
  ]) {
    const { world, app, ending } = await start((at) => (at === 15 ? "3" : warmsUpIn(420)(at)));
    await (await world.wait(killAt)).start();
    const [second, reason] = await ending();
    t.ok(second >= endsAt && second < endsAt + 15 && reason === "Settled", `${killAt}: ${reason} at ${second}`);
    t.equal(statusIn(app.pod).warmUp.peakMillicores, 3000);
  }
});

t.test("nor if the metrics API goes down with the old leader", async (t) => {
  const { world, ending } = await start(() => "2", RESERVES);
  await (await world.wait(400)).start();
  world.fault = ({ kind }) => kind === "metrics" && 503;
  t.strictSame(await ending(), [580, "HoldPassed"]);
});

t.test("requests that are slow, or fail for one pod, cost the others no sample", async (t) => {
  const { world } = await start(warmsUpIn(420));
  world.fault = ({ kind, path }) => kind === "metrics" && (path.endsWith("/app") ? 500 : world.clock.sleep(1500));
  const apps = range(40).map((index) =>
    world.addPod(`pod-${index}`, { cpu: "10m/1", boost: HOLD }).change((sim) => sim.ready()),
  );
  const reasons = async (seconds) =>
    (await world.wait(seconds)) && [...new Set(apps.map(({ pod }) => statusIn(pod).reason))];
  t.strictSame([await reasons(470), await reasons(40)], [["Holding"], ["Settled"]]);
});

t.test("an end stands, though use rises again before the kubelet confirms, or status cannot be written", async (t) => {
  for (const statusFails of [false, true]) {
    const { world, app } = await start((at) => (at <= 60 ? "300m" : "2"));
    await world.wait(50);
    world.confirms = false;
    world.fault = ({ kind }) => statusFails && kind === "status" && 503;
    await world.wait(50);
    world.fault = () => undefined;
    app.change((sim) => sim.confirm());
    await world.wait(10);
    t.strictSame(
      [summary(app), world.count("resize")],
      [["200m/1", "unboosted", "Settled"], 2],
      "one raise, and one unboost",
    );
  }
});

t.test("a re-boost has a warm-up of its own, and a loan yields while it is held", async (t) => {
  const { world, app, ending } = await start((at) => (at > 200 && at <= 300 ? "2" : "300m"), { boost: { cpu: "3x" } });
  await ending();
  await world.wait(139);
  app.change((sim) => sim.exit().run().ready());
  await world.wait(60);
  t.strictSame(summary(app), ["600m/3", "holding", "Holding"]);
  world.addPending("stranger", "15800m");
  await world.wait(1);
  t.strictSame(summary(app), ["200m/3", "holding", "Yielded"]);
  const [second, reason] = await ending();
  t.ok(second >= 360 && second <= 375 && reason === "Settled", `${reason} at ${second}`);
});

t.test("a re-boost from a size that a person has set reserves something too", async (t) => {
  const { world, app, ending } = await start(() => "5m", { ...RESERVES, given: { cpu: "200m" } });
  await ending();
  app.change((sim) => sim.resizeByAnother("2").confirm());
  await world.wait(1);
  app.change((sim) => sim.exit().run().ready());
  t.equal((await world.wait(290)) && sizeIn(app.pod), "6/-");
  t.equal((await world.wait(20)) && sizeIn(app.pod), "2/-");
});

t.test("a crash late in a hold gets a whole boost, unless it is a crash loop", async (t) => {
  for (const [crashesAt, endsAt] of [
    [[840], 1740],
    [[280, 560, 840], 900],
  ]) {
    const { world, app, ending, second } = await start(() => "2");
    for (const at of crashesAt) {
      await world.wait(at - second());
      app.change((sim) => sim.exit().run().ready());
    }
    t.strictSame(await ending(), [endsAt, "NeverSettled"]);
  }
});

t.test("a node's clock that is 330 s behind ends no hold early", async (t) => {
  for (const [hold, reason] of [
    ["auto", "HoldPassed"],
    ["5m", "StartupComplete"],
  ]) {
    const world = await startWorld();
    const app = world.addPod("app", { cpu: "200m/1", boost: { cpu: "3x", hold } });
    app.change((sim) => {
      sim.pod.metadata.managedFields.push({ manager: "kubelet", subresource: "status", time: sim.time, fieldsV1: {} });
      sim.wait(-330).state().state.running.startedAt = sim.time;
      sim.ready();
    });
    t.equal((await world.wait(299)) && sizeIn(app.pod), "600m/3", hold);
    t.strictSame((await world.wait(2)) && summary(app), ["200m/1", "unboosted", reason]);
  }
});

t.test("use that rises with each sample costs a handful of writes", async (t) => {
  const { world, app, ending } = await start((at) => `${810 + 3 * at}m`);
  await ending();
  t.ok(world.count("status") <= 6, `${world.count("status")} writes`);
  t.ok(statusIn(app.pod).warmUp.peakMillicores >= 3465);
});

t.test("a sidecar settles by itself, and the pod's own size once the sum of its containers fits", async (t) => {
  const initContainers = [container({ name: "proxy", cpu: "100m/500m", restartPolicy: "Always" })];
  const cpuAt = (at, name) => (name === "proxy" ? (at <= 150 ? "390m" : "100m") : at <= 45 ? "2" : "700m");
  const given = { spec: { initContainers, resources: resources({ cpu: "400m/1" }) } };
  const { app, ending } = await start(cpuAt, { given });
  t.strictSame(
    [await ending("proxy"), await ending("app"), await ending("(pod)")],
    [60, 105, 210].map((at) => [at, "Settled"]),
  );
  t.equal(show(app.pod.spec.resources), "400m/1");
});

t.test("however many pods are holding, and wherever, it makes three calls a second at most", async (t) => {
  for (const [pods, namespaces, callsInAPoll] of [
    [0, 1, 0],
    [45, 45, 45],
    [300, 3, 3],
    [300, 300, 1],
  ]) {
    const { world, app } = await start(FITS, { boost: { hold: "0s" } });
    const apps = range(pods).map((index) =>
      world
        .addPod(`app-${index}`, { cpu: "10m/1", boost: HOLD }, { namespace: `n${index % namespaces}` })
        .change((sim) => sim.ready()),
    );
    await world.wait(59);
    t.equal(world.count("metrics"), 4 * callsInAPoll);
    await world.wait(5);
    t.ok([app, ...apps].every(({ pod }) => sizeIn(pod).endsWith("/1")));
  }
});

t.test("whatever the samples, it never ends within a minute of use that did not fit, and it always ends", async (t) => {
  const anyUse = fc.array(fc.constantFrom("5m", "300m", "300m", "300m", "2", undefined), {
    minLength: 64,
    maxLength: 64,
  });
  for (const uses of fc.sample(anyUse, { seed: 3, numRuns: 60 })) {
    const { ending } = await start((at) => uses[at / 15], { edit: only((end) => uses[end / 15]) });
    const [second, reason] = await ending();
    const seen = uses.slice(1, Math.floor(second / 15) + 1);
    const isRight = reason === "Settled" ? !seen.slice(-4).some((use) => use === "2" || use === "5m") : second >= 300;
    t.ok(isRight && second <= 900, `${reason} at ${second}`);
  }
});
