import assert from "node:assert/strict";
import fc from "fast-check";
import t from "tap";
import { sizeOf } from "../../../shared/kube/size.ts";
import { review } from "../../harness/planning.js";
import { ROOMY, Simulation } from "../../harness/simulation.js";
import { container, fileProbe, pod, resources, show, sizeIn, statusIn } from "../../harness/workloads.js";

const pick = fc.constantFrom;
const NAMES = ["app", "other"];

function rule(sim, grant) {
  sim.facts.grant = grant;
  sim.settle();
}

const lend = (sim, requests) => rule(sim, { ...ROOMY, cpu: { ...ROOMY.cpu, requests } });

/** A minute passes, in which each container uses this much CPU. */
function sample(sim, cpu) {
  const { usage } = sim.facts;
  const sampled = { from: sim.now, to: sim.wait(60).now, cpu: { app: cpu, other: cpu, "(pod)": 2 * cpu } };
  usage.samples = [...usage.samples, sampled];
}

const ACTIONS = {
  run: (sim, name) => sim.run(name),
  ready: (sim, name) => sim.run(name).ready(true, name),
  flap: (sim, name) => sim.ready(false, name),
  exit: (sim, name) => sim.exit("Error", name),
  oom: (sim, name) => sim.exit("OOMKilled", name),
  startError: (sim, name) => sim.run(name).exit("StartError", name),
  reboot: (sim) => sim.reboot(),
  backOff: (sim, name) => sim.backOff(name),
  confirm: (sim) => sim.confirm(),
  defer: (sim) => sim.condition("PodResizePending", { reason: "Deferred" }),
  blockMemory: (sim) =>
    sim.condition("PodResizeInProgress", { reason: "Error", message: "cannot decrease memory limits" }),
  second: (sim) => sim.wait(1),
  minute: (sim) => sim.wait(61),
  busy: (sim) => sample(sim, 5000),
  warm: (sim) => sample(sim, 100),
  step: (sim) => sim.step(),
  settle: (sim) => sim.settle(),
  settleAlone: (sim) => sim.settle(() => {}),
  lateStep: (sim, _, past) => sim.step(past.at(-3) ?? sim.pod),
  refusedStep(sim) {
    sim.refuses = () => "denied";
    sim.step();
    sim.refuses = () => undefined;
  },
  restartUpdater(sim) {
    sim.facts.refusals.clear();
    sim.facts.grant = undefined;
    sim.facts.usage = { since: sim.now, samples: [] };
  },
  lendAll: (sim) => lend(sim, ROOMY.cpu.requests),
  lendLittle: (sim, _, past) => lend(sim, BigInt(past.length * 7)),
  noRoom: (sim) => rule(sim, { kind: "wait" }),
  yieldSome: (sim) => rule(sim, { kind: "yield", cpu: { ...ROOMY.cpu, requests: 100n }, to: "a pod" }),
  yieldAll: (sim) => rule(sim, { kind: "yield", cpu: { requests: 0n, limits: 0n }, to: "a quota" }),
  restore: (sim) => rule(sim, { kind: "restore" }),
};

const history = fc.record({
  cpu: pick("200m/1", "200m", "200m/200m"),
  boost: fc.record(
    {
      cpu: pick("3x", "1x"),
      memory: pick("2x", "3x"),
      hold: pick("30s", "auto"),
      timeout: pick("50s", "never"),
      reboost: pick("false"),
      "oom-bump": pick("1.5x"),
      until: pick("ready"),
      "when-full": pick("wait"),
    },
    { requiredKeys: ["cpu"] },
  ),
  startupProbe: pick(undefined, fileProbe("/a")),
  podLevel: pick(
    undefined,
    undefined,
    undefined,
    { cpu: "1/2", memory: "1Gi/2Gi" },
    { cpu: "400m/1", memory: "128Mi/128Mi" },
  ),
  schedulerName: pick(undefined, "other"),
  kubelet: pick(34_004, 37_002),
  /** Whether the node answers at the end. */
  answers: pick(true, true, true, false),
  actions: fc.array(fc.tuple(pick(...Object.keys(ACTIONS), "step", "step", "settle"), pick(...NAMES)), {
    maxLength: 60,
    size: "max",
  }),
});

function holds({ cpu, boost, startupProbe, podLevel, schedulerName, kubelet, answers, actions }) {
  const containers = NAMES.map((name) => container({ name, cpu, memory: "64Mi/64Mi", startupProbe }));
  const template = pod({ boost, spec: { containers, schedulerName, resources: podLevel && resources(podLevel) } });
  const admitted = review(JSON.parse(JSON.stringify(template)));
  fc.pre(admitted.outcome === "boosted");
  const sim = new Simulation(admitted.pod, {
    kubelet,
    qosClass: cpu === "200m/200m" && !podLevel ? "Guaranteed" : "Burstable",
  });
  sim.facts.usage = { since: sim.now, samples: [] };
  const past = [];
  for (const [action, name] of actions) {
    past.push(structuredClone(sim.pod));
    const step = sim.decide();
    if (step.resize?.direction === "up") {
      for (const raised of step.resize.names.filter((each) => NAMES.includes(each))) {
        const { state, lastState } = sim.state(raised);
        const { endedAt, instance } = statusIn(sim.pod, raised) ?? {};
        const restarted = lastState || state.terminated || actions.some(([each]) => each === "reboot");
        assert.ok(restarted || (!endedAt && !instance), "only a restart brings a boost back");
        assert.ok(state.running || kubelet === 37_002, "an old kubelet's stopped container is never raised");
      }
    }
    ACTIONS[action](sim, name, past);
  }
  // Each restart may begin a new start, which is raised at most five times, and once more if a yield is restored.
  const count = (...kinds) => actions.filter(([action]) => kinds.includes(action)).length;
  const restarts = count("exit", "oom", "startError") + NAMES.length * count("reboot");
  const starts = NAMES.length + restarts;
  assert.ok(sim.writes.filter((write) => write === "up").length <= 10 * starts, "raises are bounded for each start");
  if (starts === NAMES.length && boost["when-full"] === undefined) {
    const turns =
      sim.writes
        .filter((write) => write === "up" || write === "yield")
        .join("")
        .match(/yieldup/g) ?? [];
    assert.ok(turns.length <= NAMES.length + 1, "no request goes back and forth");
  }

  sim.facts.grant = ROOMY;
  const node = answers ? () => sim.confirm() : () => {};
  for (const name of NAMES) sim.run(name).ready(true, name);
  for (let round = 0; round < 4; round++) {
    node();
    sim.settle(node).wait(301);
  }
  const stuck = JSON.parse(sim.pod.metadata.annotations["startup-boost/status"]).containers.some(
    ({ phase, reason }) => phase === "stuck" || reason === "MemoryInUse" || reason === "NoRoom",
  );
  if (answers || !stuck) {
    for (const name of NAMES) {
      for (const resource of ["cpu", "memory"])
        assert.equal(sizeIn(sim.pod, resource, name), sizeIn(template, resource, name));
      assert.equal(statusIn(sim.pod, name).phase, "unboosted");
    }
    assert.equal(show(sim.pod.spec.resources), show(template.spec.resources));
  }
  const bound =
    14 +
    (schedulerName || count("noRoom", "yieldSome", "yieldAll") ? 10 : 0) +
    3 * count("yieldSome", "yieldAll", "restore") +
    10 * restarts +
    3 * count("refusedStep", "defer", "blockMemory", "minute", "busy", "warm");
  assert.ok(sim.writes.length <= bound, `${sim.writes.length} writes, more than ${bound}`);
}

/**
 * From a stale size, the ratio can give just the limit that the spec has. The write is then that of a resizer which sets
 * only requests, and ends as theirs does. foreign-resize.test.js has that case, so such a history is left out here.
 */
function resizeByVpa(sim, name, past, seen) {
  const cpu = () => sizeOf(sim.containers.find((each) => each.name === name).resources, "cpu");
  const before = cpu();
  sim.resizeByVpa(100 + 10 * past.length, { name, seen });
  fc.pre(cpu().limits !== before.limits || cpu().requests === before.requests);
}

/** It reads the pod as it is now, or as it was a moment ago. */
const VPA_ACTIONS = {
  vpa: (sim, name, past) => resizeByVpa(sim, name, past, sim.pod),
  staleVpa: (sim, name, past) => resizeByVpa(sim, name, past, past.at(-2) ?? sim.pod),
};

const historyWithVpa = fc.record({
  boost: pick({ cpu: "auto" }, { cpu: "3x" }, { cpu: "2x", "cpu-limit": "4" }, { cpu: "auto", hold: "30s" }),
  schedulerName: pick(undefined, "other"),
  kubelet: pick(34_004, 37_002),
  actions: fc.array(
    fc.tuple(
      pick(
        ...["run", "ready", "exit", "confirm", "second", "step", "step", "settle", "settleAlone", "restartUpdater"],
        ...["lendAll", "lendLittle", "noRoom", "yieldSome", "yieldAll", "vpa", "vpa", "staleVpa"],
      ),
      pick(...NAMES),
    ),
    { maxLength: 40, size: "max" },
  ),
});

function endsAtTheTemplatesRatio({ boost, schedulerName, kubelet, actions }) {
  const containers = NAMES.map((name) => container({ name, cpu: "200m/1" }));
  const sim = new Simulation(review(pod({ boost, spec: { containers, schedulerName } })).pod, { kubelet });
  const past = [];
  for (const [action, name] of actions) {
    past.push(structuredClone(sim.pod));
    (VPA_ACTIONS[action] ?? ACTIONS[action])(sim, name, past);
  }
  sim.facts.grant = ROOMY;
  for (const name of NAMES) sim.run(name).ready(true, name);
  for (let round = 0; round < 3; round++) sim.confirm().settle().wait(301);
  for (const { name, resources } of sim.pod.spec.containers) {
    const { requests, limits } = sizeOf(resources, "cpu");
    assert.ok(Math.abs(Number(limits) / Number(requests) - 5) < 0.1, `${name} ends at ${show(resources)}`);
    assert.equal(statusIn(sim.pod, name).phase, "unboosted");
  }
}

const options = {
  seed: Number(process.env.SEED ?? 5),
  numRuns: Number(process.env.RUNS ?? 2000),
  includeErrorInReport: true,
};

t.test(
  "beside a resizer that keeps the ratio which it finds, every history ends at the template's ratio",
  async (t) => {
    t.doesNotThrow(() => fc.assert(fc.property(historyWithVpa, endsAtTheTemplatesRatio), options));
  },
);

t.test("every history ends at the post-startup size or with a report, in a bounded number of writes", async (t) => {
  t.doesNotThrow(() => fc.assert(fc.property(history, holds), options));
});
