import t from "tap";
import { drain } from "../../../updater/drain.ts";
import { range } from "../../harness/run.js";
import { World } from "../../harness/simulated/controller.js";
import { summary } from "../../harness/simulated/histories.js";
import { sizeIn } from "../../harness/workloads/workloads.js";

const BOOSTED = { cpu: "200m/1", boost: { cpu: "3x", memory: "2x" } };

/** Returns the drain's result or its error, and the whole seconds that it took. */
async function drainIn(world, options) {
  const began = world.clock.now();
  const all = { timeoutMs: 120_000, stopping: new AbortController().signal, ...options };
  const outcome = drain(world.dependencies({ drain: true }), all)
    .catch((error) => error.message)
    .then((result) => [result, Math.floor((world.clock.now() - began) / 1000)]);
  await world.wait(130);
  return outcome;
}

t.test("it waits for admissions to end, and lowers every pod, started or not", async (t) => {
  const world = new World();
  const apps = [world.addPod("early", BOOSTED)];
  world.clock.after(4000, () => apps.push(world.addPod("late", BOOSTED)));
  t.strictSame(await drainIn(world, { webhookConfiguration: "startup-boost" }), [true, 5]);
  for (const app of apps)
    t.strictSame([...summary(app), sizeIn(app.pod, "memory")], ["200m/1", "unboosted", "Drained", "32Mi/64Mi"]);
  t.strictSame(world.reasons(), ["Drained", "Drained"]);
});

t.test("what it reports when something stands in its way", async (t) => {
  const rows = [
    [
      "a kubelet that does not confirm",
      (world) => (world.confirms = false),
      [true, 60],
      "resized, but not confirmed by its node",
    ],
    [
      "a refused resize",
      (world) => (world.fault = ({ kind }) => kind === "resize" && 403),
      [false, 60],
      "still boosted",
    ],
    ["status that cannot be written", (world) => (world.fault = ({ kind }) => kind === "status" && 403), [true, 120]],
    ["pods that cannot be listed", (world) => world.failing.add("pods"), [false, 120]],
  ];
  for (const [name, obstruct, wanted, warning] of rows) {
    const world = new World();
    world.addPod("app", BOOSTED);
    obstruct(world);
    t.strictSame(await drainIn(world), wanted, name);
    if (warning)
      t.match(
        world.logs.findLast(({ reasons }) => reasons),
        { pod: "default/app", message: warning },
      );
  }
});

t.test("statuses or events that hang keep no pod boosted", async (t) => {
  for (const hanging of ["status", "event"]) {
    const world = new World();
    world.fault = ({ kind }) => kind === hanging && "hang";
    const apps = range(30).map((index) => world.addPod(`app-${index}`, BOOSTED));
    const began = world.clock.now();
    t.equal((await drainIn(world))[0], true, hanging);
    t.strictSame(new Set(apps.map(({ pod }) => sizeIn(pod))), new Set(["200m/1"]));
    const firstResizes = apps.map(({ key }) => world.calls.find((call) => call.kind === "resize" && call.key === key));
    t.ok(firstResizes.every(({ at }) => at - began <= 2200));
  }
});

t.test("the webhook's configuration is removed despite a fault, and a lasting refusal stops the drain", async (t) => {
  for (const [faults, wanted] of [
    [[404], [true, 0]],
    [
      [503, 404],
      [true, 5],
    ],
    [Array(99).fill(403), ["injected 403"]],
  ]) {
    const world = new World();
    world.fault = ({ kind }) => kind === "other" && faults.shift();
    t.has(await drainIn(world, { webhookConfiguration: "startup-boost" }), wanted);
  }
});
