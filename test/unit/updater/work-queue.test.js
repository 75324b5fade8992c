import fc from "fast-check";
import t from "tap";
import { ApiError } from "../../../shared/runtime/api.ts";
import { WorkQueue } from "../../../updater/runtime/work-queue.ts";
import { range } from "../../harness/run.js";
import { fakeClock } from "../../harness/simulated/fake-clock.js";

const never = () => new Promise(() => {});

/** `runs` has each reconcile as `[key, milliseconds since the start]`. */
function setUp(reconcile, { lane = "resize", concurrency = 32 } = {}) {
  const clock = fakeClock(0);
  const queue = new WorkQueue(clock, { debug() {}, warn() {} }, concurrency);
  const runs = [];
  queue.register("pod", {
    lane,
    async reconcile(request) {
      runs.push([request.key, clock.now()]);
      return (await reconcile?.(request, clock)) ?? {};
    },
  });
  const addMany = async (namespace, count = 100) => {
    const before = runs.length;
    for (const index of range(count)) queue.add("pod", `${namespace}/${index}`);
    await clock.advance();
    return runs.length - before;
  };
  return { clock, queue, runs, addMany, times: () => runs.map(([, at]) => at) };
}

t.test("a key is queued once, and again if it is added while it is reconciled", async (t) => {
  const { clock, queue, times } = setUp((_, clock) => clock.sleep(100));
  for (const _ of range(3)) queue.add("pod", "a/1");
  t.strictSame(times(), [], "never inside the caller of add");
  await clock.advance(10);
  for (const _ of range(3)) queue.add("pod", "a/1");
  await clock.advance(1000);
  t.strictSame([times(), queue.isIdle, clock.timers], [[0, 100], true, 0]);
});

t.test("requeueAfter sets the key's one timer, and any reconcile before then replaces it", async (t) => {
  const waits = [500, 500, undefined];
  const { clock, queue, times } = setUp(() => ({ requeueAfter: waits.shift() }));
  for (const ms of [300, 50, 200]) queue.addAfter("pod", "a/1", ms);
  await clock.advance(100);
  queue.add("pod", "a/1");
  await clock.advance(10_000);
  t.strictSame(times(), [50, 100, 600]);
});

t.test("a failure backs off its own key, no sooner than Retry-After, until it succeeds", async (t) => {
  let error = new Error("down");
  const { clock, queue, runs, times } = setUp(({ key }) => {
    if (key === "a/bad" && error) throw error;
  });
  queue.add("pod", "a/bad");
  await clock.advance(60_000);
  const waits = times().map((at, index, all) => at - (all[index - 1] ?? 0));
  t.ok(waits[1] <= 100 && waits[6] >= 1600 && waits.every((wait) => wait <= 5000), `${waits.map(Math.round)}`);
  queue.add("pod", "a/good");
  await clock.advance();
  t.strictSame(runs.at(-1), ["a/good", 60_000]);

  error = new ApiError(429, "slow down", 20_000);
  await clock.advance(5000);
  error = undefined;
  await clock.advance(60_000);
  t.equal(Math.round(times().at(-1) - times().at(-2)), 20_000);
  error = new Error("down again");
  queue.add("pod", "a/bad");
  await clock.advance(100);
  t.ok(times().at(-1) - times().at(-2) <= 100, "a success resets the back-off");
});

t.test("namespaces are served in rotation", async (t) => {
  const { clock, queue, runs } = setUp(undefined, { concurrency: 3 });
  for (const [index, namespace] of [..."aaaabbc"].entries()) queue.add("pod", `${namespace}/${index}`);
  await clock.advance();
  t.equal(runs.map(([key]) => key[0]).join(""), "abcabaa");
});

t.test("each namespace whose resizes hang takes half of the workers left, so four leave one", async (t) => {
  const { addMany } = setUp(({ key }) => (key.startsWith("sound") ? undefined : never()));
  for (const [index, workers] of [11, 5, 3, 1].entries()) {
    t.equal(await addMany(`hung-${index}`), workers);
    t.equal(await addMany(`sound-${index}`), 100, `beside ${index + 1} that hang, another's are all made`);
  }
});

t.test("with every kind of write hanging in two namespaces, a third still gets a worker for each", async (t) => {
  const done = new Set();
  const reconcile = ({ key, lane }) => {
    if (lane === "decide") return { moveToLane: /\/(\w+)/.exec(key)[1] };
    return key.startsWith("hung") ? never() : void done.add(key);
  };
  const { clock, queue } = setUp(reconcile, { lane: "decide" });
  for (const namespace of ["hung-1", "hung-2", "sound"]) {
    for (const lane of ["event", "status", "resize", "urgent"]) {
      for (const index of range(50)) queue.add("pod", `${namespace}/${lane}-${index}`);
      await clock.advance();
    }
  }
  t.equal(done.size, 200);
});

t.test("no kind of write starves another, and together they keep to the concurrency", async (t) => {
  for (const concurrency of [3, 4, 16, 32, 100]) {
    const started = { resize: 0, status: 0, event: 0 };
    const reconcile = ({ key, lane }) =>
      lane === "decide" ? { moveToLane: key.split("-")[0] } : ++started[lane] && never();
    const { addMany, queue } = setUp(reconcile, { lane: "decide", concurrency });
    for (const lane of Object.keys(started)) for (const index of range(20)) await addMany(`${lane}-${index}`, 50);
    t.ok(Object.values(started).every((count) => count > 0));
    t.strictSame(
      [started.resize + started.status + started.event, queue.queuedWrites],
      [concurrency, 3000 - concurrency],
    );
  }
});

t.test("a resize goes before a status, and an urgent write before its namespace's resizes", async (t) => {
  const started = { resize: 0, status: 0, urgent: 0 };
  let wanted;
  const reconcile = ({ lane }) => (lane === "decide" ? { moveToLane: wanted } : ++started[lane] && never());
  const { clock, queue } = setUp(reconcile, { lane: "decide" });
  for (wanted of Object.keys(started)) {
    for (const index of range(50)) queue.add("pod", `a/${wanted}-${index}`);
    await clock.advance();
  }
  t.strictSame(started, { resize: 11, status: 1, urgent: 5 });
  queue.add("pod", "a/status-49");
  wanted = "resize";
  await clock.advance();
  t.equal(queue.queuedWrites, 150 - 17, "a key that changes its lane is still queued once");
});

t.test("whatever is added is reconciled afterwards, and never twice at once", async (t) => {
  const anyAdd = fc.record({
    key: fc.constantFrom("a/1", "a/2", "b/1"),
    gap: fc.nat(30),
    takes: fc.nat(40),
    fails: fc.boolean(),
  });
  for (const adds of fc.sample(fc.array(anyAdd, { minLength: 1, maxLength: 20 }), { seed: 5, numRuns: 100 })) {
    const [running, unseen, script] = [new Set(), new Set(), [...adds]];
    let overlaps = 0;
    const reconcile = async ({ key }, clock) => {
      const { takes = 0, fails } = script.shift() ?? {};
      overlaps += Number(running.has(key));
      running.add(key);
      await clock.sleep(0);
      if (!fails) unseen.delete(key);
      await clock.sleep(takes);
      running.delete(key);
      if (fails) throw new Error("failed");
    };
    const { clock, queue } = setUp(reconcile, { concurrency: 6 });
    for (const { key, gap } of adds) {
      unseen.add(key);
      queue.add("pod", key);
      await clock.advance(gap);
    }
    await clock.advance(200_000);
    t.ok(overlaps === 0 && unseen.size === 0 && queue.isIdle && clock.timers === 0);
  }
});

t.test("after a shutdown only the kind that is named goes on, and no timer is left", async (t) => {
  const { clock, queue, runs } = setUp();
  const written = [];
  queue.register("event", { lane: "event", reconcile: async ({ key }) => written.push(key) && { requeueAfter: 5 } });
  queue.add("pod", "a/queued");
  queue.addAfter("pod", "a/later", 10);
  queue.shutDownAllBut("event");
  queue.add("event", "a/last");
  await clock.advance(100);
  t.strictSame([runs, written, queue.isIdle, clock.timers], [[], ["a/last"], true, 0]);
});
