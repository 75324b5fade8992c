// The node and quota reconcilers, with the pod reconciler that carries out what they allow.
import t from "tap";
import { toMilli } from "../../../shared/kube/quantity.ts";
import { ApiError } from "../../../shared/runtime/api.ts";
import { range } from "../../harness/run.js";
import { startWorld, World } from "../../harness/simulated/controller.js";
import { container, sizeIn, statusIn } from "../../harness/workloads/workloads.js";

const X3 = { cpu: "500m/500m", boost: { cpu: "3x" } };
/** A pod that can preempt is created with its template's request, and raised once it has a node. */
const HELD_BACK = { ...X3, spec: { priority: 1 } };
const state = ({ pod }) => `${sizeIn(pod)} ${statusIn(pod)?.reason ?? "-"}`;
const CLAIM = { volumes: [{ name: "data", persistentVolumeClaim: { claimName: "data" } }] };

t.test("a pod is raised into free room with one list, and the node is then left alone", async (t) => {
  const world = await startWorld();
  const app = world.addPod("app", HELD_BACK);
  await world.wait(10);
  t.strictSame([state(app), world.calls.map(({ kind }) => kind)], ["1500m/1500m -", ["list", "resize"]]);
  t.notOk(world.isWatching("node-pods"));
});

t.test("a pod that is short gets more when a neighbour leaves, once that could have been replaced", async (t) => {
  const world = await startWorld();
  const neighbour = world.addPod("neighbour", { cpu: "1" });
  const app = world.addPod("app", HELD_BACK);
  await world.wait(60);
  t.strictSame([state(app), world.count("list"), world.isWatching("node-pods")], ["950m/1500m Partial", 2, true]);
  world.remove("pods", neighbour.pod);
  t.equal((await world.wait(1.9)) && state(app), "950m/1500m Partial");
  await world.wait(0.2);
  t.strictSame([state(app), world.isWatching("node-pods")], ["1500m/1500m Starting", false]);
});

t.test("a raise keeps room for the pod that a rollout may be creating just then", async (t) => {
  const remove = (sim) => Object.assign(sim.pod.metadata, { deletionTimestamp: new Date(sim.now).toISOString() });
  const elsewhere = { node: "other", owner: "web" };
  const rows = [
    ["a sibling has been created", elsewhere, undefined, "950m/1500m Partial"],
    ["a sibling has turned Ready", elsewhere, (sim) => sim.ready(), "950m/1500m Partial"],
    ["a sibling is being deleted", elsewhere, remove, "950m/1500m Partial"],
    ["nothing has happened to it", elsewhere, () => {}, "1500m/1500m -"],
    ["it has no controller", { node: "other" }, undefined, "1500m/1500m -"],
    ["it is in another namespace", { ...elsewhere, namespace: "other" }, undefined, "1500m/1500m -"],
  ];
  for (const [name, where, change, wanted] of rows) {
    const world = await startWorld();
    const sibling = world.addPod("sibling", { cpu: "1/1", boost: { "cpu-limit": "2x" } }, where);
    if (change) await world.wait(10).then(() => sibling.change(change));
    const app = world.addPod("app", HELD_BACK);
    t.equal((await world.wait(1.9)) && state(app), wanted, name);
    t.equal((await world.wait(0.3)) && sizeIn(app.pod), "1500m/1500m", "and after two seconds it is whole");
  }
});

t.test("a large rollout keeps the room of three pods on a node", async (t) => {
  const world = await startWorld();
  const sibling = { cpu: "200m/200m", boost: { "cpu-limit": "2x" } };
  for (const index of range(20)) world.addPod(`sibling-${index}`, sibling, { node: "other", owner: "web" });
  const app = world.addPod("app", HELD_BACK);
  t.equal((await world.wait(1.9)) && state(app), "1310m/1500m Partial");
});

t.test("what a pending pod does to a raise", async (t) => {
  const untried = { unschedulable: false };
  const rows = [
    ["not tried yet", untried, "500m/1500m HeldBack", "1130m/1500m Partial"],
    ["unschedulable though it fits", {}, "1130m/1500m Partial", "1500m/1500m Starting"],
    ["binding a volume on another node", { ...untried, nominatedNodeName: "other" }, "1500m/1500m -", "1500m/1500m -"],
    ["binding a volume here", { nominatedNodeName: "node", spec: CLAIM }, "1130m/1500m Partial", "1130m/1500m Partial"],
    ["with a volume, before 1.35", { spec: CLAIM, kubelet: "v1.34.4" }, "1130m/1500m Partial", "1130m/1500m Partial"],
    ["ruled out of the node", { ...untried, spec: { nodeSelector: { a: "b" } } }, "1500m/1500m -", "1500m/1500m -"],
  ];
  for (const [name, options, ...wanted] of rows) {
    const world = new World();
    world.addNode("node", "2", options.kubelet);
    world.addPending("pending", "800m", options);
    const app = (await world.start()).addPod("app", HELD_BACK);
    const after = async (seconds) => (await world.wait(seconds)) && state(app);
    t.strictSame([await after(3), await after(120)], wanted, name);
  }
});

t.test("a raise is not made if a pod has become pending since the list", async (t) => {
  for (const [when, delay] of [
    ["during the list", 0],
    ["while the resize is in back-off", 1],
  ]) {
    const world = await startWorld();
    const app = world.addPod("app", HELD_BACK);
    let pending;
    world.fault = ({ kind }) => {
      if (pending || kind !== ["list", "resize"][delay]) return undefined;
      pending = world.addPending("pending", "1", { unschedulable: false });
      // It is gone from the pending pods by the time of the response, and too late to show in the list.
      world.remove("pods", pending);
      world.clock.after(1, () => world.bind(pending));
      return delay ? 503 : undefined;
    };
    await world.wait(5);
    t.equal(state(app), "950m/1500m Partial", when);
  }
});

t.test("a raise that has waited is planned anew, since a pod may have named the node", async (t) => {
  const world = await startWorld();
  const faults = [new ApiError(429, "slow down", 3000)];
  world.fault = ({ kind }) => kind === "resize" && faults.shift();
  const app = world.addPod("app", HELD_BACK);
  (await world.wait(1)).addPod("neighbour", { cpu: "1" });
  await world.wait(5);
  t.equal(state(app), "950m/1500m Partial");
});

t.test("a raise that hangs keeps its room, and holds up no other on its node", async (t) => {
  const world = await startWorld();
  world.addNode("node", "2500m");
  world.fault = ({ key }) => key === "default/hung" && "hang";
  world.addPod("hung", HELD_BACK);
  const app = (await world.wait(1)).addPod("app", HELD_BACK);
  await world.wait(1);
  t.equal(state(app), "950m/1500m Partial");
});

t.test("nothing is raised while the pending pods or the node's pods cannot be read", async (t) => {
  for (const fail of [
    (world) => world.failing.add("waiting-pods"),
    (world) => (world.fault = ({ kind }) => kind === "list" && 503),
  ]) {
    const world = await startWorld();
    fail(world);
    const app = world.addPod("app", HELD_BACK);
    await world.wait(30);
    t.equal(state(app), "500m/1500m HeldBack");
    t.ok(world.count("list") < 20);
    world.failing.clear();
    world.fault = () => undefined;
    await world.wait(5);
    t.equal(state(app), "1500m/1500m Starting");
  }
});

t.test("a loan is yielded as far as a pod needs, and stays so once that pod has run", async (t) => {
  const world = await startWorld();
  const app = world.addPod("app", X3);
  const pending = world.addPending("stranger", "1");
  await world.wait(1);
  t.strictSame([state(app), statusIn(app.pod).message], ["1/1500m Yielded", "yielded to pod stranger"]);
  t.match(world.events, [{ reason: "Yielded", message: "boosted at cpu 1/1500m" }]);
  world.bind(pending);
  (await world.wait(1)).remove("pods", pending);
  await world.wait(60);
  t.strictSame(
    [state(app), await world.metric("yields_total", "pod"), world.isWatching("node-pods")],
    ["1/1500m Yielded", 1, false],
  );
});

t.test("a loan is yielded only as far as it is above an init container's request", async (t) => {
  for (const [init, needed, wanted] of [
    ["100m", "1", "1/1500m Yielded"],
    ["1", "1", "500m/1500m Yielded"],
    ["1", "1100m", "1500m/1500m -"],
    ["1600m", "500m", "1500m/1500m -"],
  ]) {
    const world = await startWorld();
    const initContainers = [container({ name: "setup", cpu: init, readinessProbe: undefined })];
    const app = world.addPod("app", { ...X3, spec: { initContainers } });
    world.addPending("stranger", needed);
    await world.wait(1);
    t.equal(state(app), wanted, `an init container of ${init}, and a pending pod of ${needed}`);
  }
});

t.test("yields are made even if status cannot be written, or hangs", async (t) => {
  for (const [fault, seconds] of [
    [403, 0.1],
    ["hang", 2.1],
  ]) {
    const world = await startWorld();
    world.addNode("node", "60");
    world.fault = ({ kind }) => kind === "status" && fault;
    const apps = range(40).map((index) => world.addPod(`app-${index}`, X3));
    world.addPending("stranger", "40");
    await world.wait(seconds);
    t.strictSame(new Set(apps.map(({ pod }) => sizeIn(pod))), new Set(["500m/1500m"]), String(fault));
  }
});

t.test("on a crowded node, small pods are made room for by a few of the borrowers", async (t) => {
  const world = await startWorld();
  world.addNode("node", "150");
  const apps = range(100).map((index) => world.addPod(`app-${index}`, X3));
  for (const index of range(3)) {
    const pending = world.addPending(`small-${index}`, "200m");
    (await world.wait(1)).bind(pending);
  }
  const sizes = apps.map(({ pod }) => sizeIn(pod)).filter((size) => size !== "1500m/1500m");
  t.strictSame([sizes, world.count("resize")], [Array(8).fill("1425m/1500m"), 24]);
});

t.test("a yield that is stored before its response comes is not counted both as free room and as a loan", async (t) => {
  const world = await startWorld();
  const app = world.addPod("app", X3);
  world.addPending("too-large", "1600m");
  await world.wait(1);
  // The yield is stored at once, and its response takes its time.
  world.lag = ({ kind }) => kind === "resize" && world.clock.sleep(300);
  world.addPending("stranger", "600m");
  await world.wait(5);
  t.strictSame([state(app), world.count("resize")], ["1400m/1500m Yielded", 1]);
});

t.test("no owner's UID can damage the status of a pod that yields", async (t) => {
  const world = await startWorld();
  const app = world.addPod("app", X3);
  world.addPending("stranger", "1", { owner: '<é">'.repeat(100) });
  await world.wait(5);
  t.strictSame([state(app), world.count("status")], ["1/1500m Yielded", 2]);
});

t.test(
  "an unschedulable pod gives back its own boost, and is then yielded to, whichever watch shows that first",
  async (t) => {
    const world = await startWorld();
    const app = world.addPod("app", X3);
    world.fault = ({ kind, key }) => {
      if (kind !== "resize" || key !== newcomer.key) return undefined;
      const pod = structuredClone(newcomer.pod);
      pod.spec.containers[0].resources.requests.cpu = "1";
      world.showEarly("waiting-pods", pod);
      return world.clock.sleep(200);
    };
    const newcomer = world.addPod("newcomer", { cpu: "1/2", boost: { cpu: "2x" } }).change((sim) => {
      Object.assign(sim.pod.spec, { nodeName: undefined });
      sim.pod.status.containerStatuses = undefined;
      sim.condition("PodScheduled", { status: "False", reason: "Unschedulable" });
    });
    world.confirms = false;
    await world.wait(1);
    t.strictSame([sizeIn(newcomer.pod), sizeIn(app.pod)], ["1/4", "1/1500m"]);
  },
);

/** Four full nodes, and a pod that stays Pending whatever they yield. */
function withShyPod(given, qosClass, cpu) {
  const world = new World();
  const lenders = range(4).map((index) => {
    const node = world.addNode(`node-${index}`).metadata.name;
    return world.addPod(`lender-${index}`, { ...given, boost: { cpu: "3x", timeout: "never" } }, { node, qosClass });
  });
  world.addPending("shy-1", cpu, { owner: "shy" });
  return { world, lenders, short: () => lenders.filter(({ pod }) => sizeIn(pod) !== "1500m/1500m").length };
}

t.test("failed yields are restored, on one node at a time and on three at most, for ten minutes", async (t) => {
  const { world, short } = withShyPod(X3, "Burstable", "1");
  await world.start();
  const seen = [];
  for (const _ of range(60)) seen.push((await world.wait(1)) && short());
  t.strictSame([Math.max(...seen), seen.indexOf(0), world.count("resize")], [1, 36, 6]);
  world.addPending("shy-2", "1", { owner: "shy" });
  await (await world.start()).wait(500);
  t.equal(world.count("resize"), 6, "a new leader knows that too");
  await world.wait(60);
  t.ok(short() > 0, "and then the pods get another chance");
});

t.test("and so it is if the leader is killed at any call", async (t) => {
  const kinds = [
    [X3, "Burstable", "1"],
    [{ ...X3, memory: "64Mi/64Mi" }, "Guaranteed", "1500m"],
  ];
  for (const kind of kinds) {
    const { world: whole } = withShyPod(...kind);
    const { length } = (await (await whole.start()).wait(60)).calls;
    for (const [killAt, fault] of range(length).flatMap((call) => [
      [call, "lose"],
      [call, 503],
    ])) {
      const { world, lenders, short } = withShyPod(...kind);
      world.fault = () => {
        if (world.calls.length !== killAt + 1) return undefined;
        world.dependencies();
        world.clock.after(15_000, () => world.start());
        return fault;
      };
      await world.start();
      let most = 0;
      for (const _ of range(120)) most = Math.max(most, (await world.wait(1)) && short());
      const yielded = lenders.filter(({ pod }) => statusIn(pod)?.loan).length;
      t.ok(short() === 0 && yielded === 3 && most <= 2, `${kind[1]}, call ${killAt}, ${fault}: ${lenders.map(state)}`);
    }
  }
});

t.test("a yield ends when the kubelet does not free the room, or the node rules the pod out", async (t) => {
  const cordon = (world) =>
    world.put("nodes", { ...world.addNode(), spec: { taints: [{ key: "a", effect: "NoSchedule" }] } });
  for (const [how, seconds] of [
    [() => {}, 30],
    [cordon, 1],
  ]) {
    const world = Object.assign(await startWorld(), { confirms: false });
    const app = world.addPod("app", X3);
    world.addPending("stranger", "1");
    how(await world.wait(0.5));
    await world.wait(seconds - 1);
    t.equal(statusIn(app.pod).loan.state, "yielded");
    await world.wait(1);
    t.equal(statusIn(app.pod).loan.state, "restored");
  }
});

t.test("a pod that keeps losing its room to newcomers is yielded to for as long as there are loans", async (t) => {
  const world = await startWorld();
  const early = world.addPod("early", { cpu: "50m/4", boost: { cpu: "2x" } });
  const app = world.addPod("app", { cpu: "100m/4", boost: { cpu: "19x" } });
  world.addPending("unlucky", "100m");
  for (const index of range(12)) (await world.wait(5)).addPod(`newcomer-${index}`, { cpu: "100m" });
  await world.wait(1);
  t.strictSame([state(app), state(early)], ["600m/76 Yielded", "100m/8 -"]);
});

t.test("when another pod takes the room, another node yields at once, and that is no failed yield", async (t) => {
  const { world, lenders, short } = withShyPod(X3, "Burstable", "1");
  await (await world.start()).wait(1);
  const first = lenders.find(({ pod }) => statusIn(pod));
  world.addPod("thief", { cpu: "1" }, { node: first.pod.spec.nodeName });
  await world.wait(1);
  t.strictSame([short(), statusIn(first.pod).loan.state], [2, "yielded"]);
});

const setQuota = (world, used, hard = "2") =>
  world.put("resourcequotas", {
    metadata: { name: "q", namespace: "default" },
    status: { hard: { cpu: hard }, used: { cpu: used } },
  });

function refuse(world, cpu, owner = "web") {
  const message = `exceeded quota: q, requested: cpu=${cpu}, used: cpu=2, limited: cpu=2`;
  const involvedObject = { kind: "ReplicaSet", name: owner, uid: owner };
  const lastTimestamp = new Date(world.clock.now()).toISOString();
  world.put("events", { metadata: { name: owner, namespace: "default" }, involvedObject, message, lastTimestamp });
}

t.test("pods on different nodes share a quota, and get the rest once it is deleted", async (t) => {
  const world = await startWorld();
  world.addNode("other");
  const quota = setQuota(world, "1");
  const charges = ["1250m", "1500m"];
  world.fault = ({ kind }) => void (kind === "resize" && charges.length > 0 && setQuota(world, charges.shift()));
  const apps = ["node", "other"].map((node) => world.addPod(node, HELD_BACK, { node }));
  await world.wait(10);
  t.strictSame([apps.map(state), world.count("resize")], [Array(2).fill("750m/1500m Partial"), 2]);
  world.remove("resourcequotas", quota);
  await world.wait(1);
  t.strictSame(apps.map(state), Array(2).fill("1500m/1500m Starting"));
});

const requestsOf = (apps) => apps.reduce((sum, app) => sum + Number(toMilli(app.state().resources.requests.cpu)), 0);

/** Plays the quota controller for a quota on `requests.cpu`. `others` is what other pods use of it, in millicores. */
async function underQuota(hard, apps, world, others = 0, seconds = 10) {
  for (let tenths = 0; tenths < seconds * 10; tenths++) {
    setQuota(world, `${requestsOf(apps) + others}m`, hard);
    await world.wait(0.1);
  }
}

t.test("a boost shrinks as others use its quota, and grows again when they have gone", async (t) => {
  const world = await startWorld();
  const app = world.addPod("app", X3);
  const beside = async (others) => {
    await underQuota("2500m", [app], world, others);
    return state(app);
  };
  t.equal(await beside(0), "1500m/1500m -");
  t.equal(await beside(1000), "900m/1500m Partial");
  t.equal(await beside(1200), "900m/1500m Partial", "not every new pod costs a resize");
  t.equal(await beside(2000), "500m/1500m HeldBack");
  t.equal(await beside(0), "1500m/1500m Starting");
  t.strictSame([world.count("resize"), await world.metric("yields_total", "quota")], [3, 2]);
});

t.test("a workflow that creates a pod every few seconds always finds room in its quota", async (t) => {
  for (const seconds of [2, 3, 4, 6]) {
    const world = await startWorld();
    world.addNode("node", "64");
    const given = { cpu: "1/1", boost: { cpu: "4x" } };
    const apps = ["a", "b"].map((name) => world.addPod(name, given, { owner: "web" }));
    await underQuota("12", apps, world);
    t.ok(requestsOf(apps) >= 6000, "both are boosted");
    const refused = [];
    for (const tasks of range(10)) {
      if (requestsOf(apps) + (tasks + 1) * 1000 > 12_000) refused.push(tasks + 1);
      await underQuota("12", apps, world, (tasks + 1) * 1000, seconds);
    }
    t.strictSame(refused, [], `every ${seconds} s`);
  }
});

t.test("a boost does not shrink twice for CPU that its kubelet is slow to give back", async (t) => {
  const world = await startWorld();
  const app = world.addPod("app", X3);
  await underQuota("2500m", [app], world);
  world.confirms = false;
  await underQuota("2500m", [app], world, 1000, 4);
  t.strictSame([state(app), world.count("resize")], ["900m/1500m Partial", 1]);
});

t.test("a quota whose usage lacks our latest raises lends no more than half", async (t) => {
  const rows = [
    ["its recount has missed one raise", { missing: 2500 }],
    ["the same, beside other pods", { missing: 2500, others: 4000 }],
    ["its watch has shown neither raise yet", { missing: 5000 }],
    ["the kubelet is slow to have it counted again", { missing: 2500, seconds: 4, confirms: false }],
    ["nothing has it counted again for five minutes", { missing: 2500, seconds: 300 }],
  ];
  for (const [name, { missing, others = 0, seconds = 0.5, confirms = true }] of rows) {
    const world = await startWorld();
    const setUsed = (cpu) => setQuota(world, `${others + cpu}m`, `${others + 12_000}m`);
    world.addNode("node", "64");
    world.confirms = confirms;
    setUsed(2000);
    const given = { ...HELD_BACK, cpu: "1/1", boost: { cpu: "4x", timeout: "1h" } };
    const apps = ["a", "b"].map((each) => world.addPod(each, given));
    await world.wait(0.2);
    t.equal(world.count("resize"), 2, "both are raised");
    setUsed(7000 - missing);
    await world.wait(seconds);
    setUsed(7000);
    await world.wait(10);
    t.strictSame([...apps.map(({ pod }) => sizeIn(pod)), world.count("resize")], ["3500m/4", "3500m/4", 2], name);
  }
});

t.test("room that comes free in a quota just after a raise is lent once the raise cannot explain it", async (t) => {
  /** Others use 4 CPUs of a quota of 5.5, so a pod of 500m is raised by 500m. */
  async function sizeAfter(...readings) {
    const world = await startWorld();
    world.addNode("node", "64");
    world.confirms = false;
    setQuota(world, "4500m", "5500m");
    const app = world.addPod("app", HELD_BACK);
    await world.wait(0.2);
    for (const [used, hard = "5500m"] of readings) {
      setQuota(world, used, hard);
      await world.wait(0.2);
      app.change((sim) => sim.confirm());
      await world.wait(1.2);
    }
    return sizeIn(app.pod);
  }
  t.equal(await sizeAfter(["4500m"]), "1/1500m", "as much as the raise");
  t.equal(await sizeAfter(["4500m"], ["4400m"]), "1300m/1500m", "and the quota is then counted again");
  t.equal(await sizeAfter(["1"]), "1500m/1500m", "far more than the raise");
  t.equal(await sizeAfter(["5", "6"]), "1250m/1500m", "by a higher hard limit");
});

t.test("a boost that has shrunk is not raised again by a plan that was under way", async (t) => {
  const world = await startWorld();
  world.lag = ({ kind }) => (kind === "list" ? new Promise((resolve) => world.clock.after(300, resolve)) : undefined);
  const app = world.addPod("app", HELD_BACK);
  await underQuota("2", [app], world);
  t.strictSame([state(app), world.count("resize")], ["1250m/1500m Partial", 1]);
  await underQuota("2", [app], world, 500, 30);
  t.strictSame([state(app), world.count("resize")], ["900m/1500m Partial", 2]);
});

t.test("a boost that has yielded on its node still shrinks for a quota on limits", async (t) => {
  const world = await startWorld();
  const app = world.addPod("app", X3);
  world.addPending("stranger", "1");
  await world.wait(1);
  t.equal(state(app), "1/1500m Yielded");
  const status = { hard: { "limits.cpu": "2" }, used: { "limits.cpu": "3" } };
  world.put("resourcequotas", { metadata: { name: "q", namespace: "default" }, status });
  await world.wait(1);
  t.equal(state(app), "500m/500m Yielded");
});

t.test("a boost shrinks for a pod that its quota refused, whose controller is woken once there is room", async (t) => {
  const world = await startWorld();
  const app = world.addPod("app", X3, { owner: "web" });
  const roomAt = () => JSON.parse(app.pod.metadata.annotations["startup-boost/status"]).roomAt;
  await underQuota("2500m", [app], world);
  refuse(world, "1500m");
  await world.wait(1);
  t.strictSame([state(app), roomAt()], ["900m/1500m Partial", undefined]);
  await underQuota("2500m", [app], world, 0, 1);
  const writes = world.count("status");
  t.ok(roomAt());
  await underQuota("2500m", [app], world, 100);
  t.equal(world.count("status"), writes);
});

t.test("a refusal whose pod has been created since does not take the place of one whose pod waits", async (t) => {
  const world = await startWorld();
  refuse(world, "600m", "created");
  await world.wait(120);
  const app = world.addPod("app", HELD_BACK);
  await underQuota("2500m", [app], world, 1100);
  t.equal(state(app), "800m/1500m Partial", "900m would be free, and 600m of that is kept");
  refuse(world, "800m", "waiting");
  await underQuota("2500m", [app], world, 1100);
  t.equal(state(app), "500m/1500m HeldBack");
});

t.test("a refused controller that cannot be woken finds room for all its pods, for two minutes", async (t) => {
  const world = await startWorld();
  const app = world.addPod("app", X3, { owner: "web" });
  await underQuota("2500m", [app], world);
  refuse(world, "500m", "web");
  await underQuota("2500m", [app], world);
  t.equal(state(app), "1500m/1500m Starting", "one that can be woken needs room for only one");
  refuse(world, "500m", "stranger");
  await underQuota("2500m", [app], world);
  await world.wait(105);
  t.equal(state(app), "500m/1500m HeldBack");
  await world.wait(10);
  t.equal(state(app), "1500m/1500m Starting");
});

t.test("room is kept for a refused pod for as long as its controller may wait between tries", async (t) => {
  const world = await startWorld();
  setQuota(world, "2");
  refuse(world, "1400m");
  await world.wait(660);
  setQuota(world, "500m");
  world.fault = ({ kind }) => void (kind === "resize" && setQuota(world, "600m"));
  const app = world.addPod("app", { ...HELD_BACK, boost: { ...HELD_BACK.boost, timeout: "1h" } });
  await world.wait(340);
  t.equal(state(app), "600m/1500m Partial");
});

/** A ClusterResourceQuota on the CPU of the namespaces `a` and `b`. */
const putClusterQuota = (world, { hard, used }) =>
  world.put("clusterresourcequotas", {
    metadata: { name: "tenant" },
    spec: { quota: { hard: { cpu: hard } } },
    status: { total: { used: { cpu: used } }, namespaces: [{ namespace: "a" }, { namespace: "b" }] },
  });

t.test("a ClusterResourceQuota is shared among the boosts of all its namespaces", async (t) => {
  const world = await startWorld();
  world.addNode("node", "16");
  const setUsed = (cpu) => putClusterQuota(world, { hard: "2", used: cpu });
  setUsed("1");
  const charges = ["1250m", "1500m"];
  world.fault = ({ kind, key }) => void (kind === "resize" && !key.startsWith("c/") && setUsed(charges.shift()));
  const apps = ["a", "b", "c"].map((namespace) => world.addPod(namespace, HELD_BACK, { namespace }));
  await world.wait(10);
  t.strictSame(apps.map(state), ["750m/1500m Partial", "750m/1500m Partial", "1500m/1500m -"]);
});

/** Each plays a quota of 12 CPUs that spans the namespaces `a` and `b`, from the millicores that they use. */
const TENANT_QUOTAS = {
  "a ClusterResourceQuota": (world, { a, b }) => putClusterQuota(world, { hard: "12", used: `${a + b}m` }),
  "a ResourceQuota that its operator lowers by what the other namespace uses": (world, { a, b }) =>
    world.put("resourcequotas", {
      metadata: { name: "tenant", namespace: "a" },
      status: { hard: { cpu: `${12_000 - b}m` }, used: { cpu: `${a}m` } },
    }),
};

t.test("boosts in one of a tenant's namespaces leave room for each pod of the other", async (t) => {
  for (const [name, setUsed] of Object.entries(TENANT_QUOTAS)) {
    const world = await startWorld();
    world.addNode("node", "64");
    const given = { cpu: "1/1", boost: { cpu: "6x" } };
    const apps = ["one", "two"].map((each) => world.addPod(each, given, { namespace: "a", owner: "web" }));
    t.equal(requestsOf(apps), 12_000, "as they are created, the boosts take all of the quota");
    const refused = [];
    for (const others of range(10)) {
      for (const _ of range(30)) {
        setUsed(world, { a: requestsOf(apps), b: others * 1000 });
        await world.wait(0.1);
      }
      if (others === 0) t.ok(requestsOf(apps) > 4000, "they keep a share");
      if (requestsOf(apps) + (others + 1) * 1000 > 12_000) refused.push(others + 1);
    }
    t.strictSame(refused, [], name);
  }
});

t.test("a raise that a quota refuses for its own charge is followed by the smallest one", async (t) => {
  const world = await startWorld();
  const faults = [new ApiError(403, "exceeded quota: q")];
  const sizes = [];
  world.fault = ({ kind }) => kind === "resize" && sizes.push(sizeIn(app.pod)) && faults.shift();
  const app = world.addPod("app", HELD_BACK);
  await world.wait(5);
  t.strictSame([...sizes, sizeIn(app.pod)], ["500m/1500m", "500m/1500m", "510m/1500m", "1500m/1500m"]);
});

t.test("400 nodes with loans and one Unschedulable pod cost 20 watches, and five lists a second", async (t) => {
  const world = new World();
  const neighbours = range(400).map((index) => {
    const node = world.addNode(`node-${index}`).metadata.name;
    world.addPod(`lender-${index}`, { ...X3, boost: { cpu: "3x", timeout: "never" } }, { node });
    return world.addPod(`neighbour-${index}`, { cpu: "500m" }, { node });
  });
  await (await world.start()).wait(1);
  world.addPending("large", "1200m");
  const lists = (await world.wait(10)).count("list");
  await world.wait(160);
  t.equal(world.countWatches("node-pods"), 20);
  t.ok(world.count("list") - lists <= 5 * 160, `${world.count("list") - lists} lists`);
  world.remove("pods", neighbours.at(-1).pod);
  await world.wait(80);
  t.ok(world.count("resize", "default/lender-399") > 0, "a node with no watch still makes room once a pod has left");
});

t.test("under a quota on limits, a re-boost of the limit takes only its share", async (t) => {
  const world = await startWorld();
  const app = world.addPod("app", { cpu: "200m/1", boost: { "cpu-limit": "4" } }).change((sim) => sim.ready());
  const status = { hard: { "limits.cpu": "3" }, used: { "limits.cpu": "1" } };
  const metadata = { name: "q", namespace: "default" };
  (await world.wait(1)).put("resourcequotas", { metadata, status });
  world.fault = ({ kind }) =>
    void (
      kind === "resize" && world.put("resourcequotas", { metadata, status: { ...status, used: { "limits.cpu": "2" } } })
    );
  app.change((sim) => sim.exit().run());
  await world.wait(30);
  t.strictSame([state(app), world.count("resize")], ["200m/2 Partial", 2]);
});
