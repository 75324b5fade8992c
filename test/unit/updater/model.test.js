import assert from "node:assert/strict";
import fc from "fast-check";
import t from "tap";
import { max, toMilli } from "../../../shared/kube/quantity.ts";
import { FIELDS, RESOURCES, sizeOf } from "../../../shared/kube/size.ts";
import { NO_HOLD, review } from "../../harness/simulated/planning.js";
import { FAILED_YIELD, kept, lent, NO_MORE, ROOMY, Simulation } from "../../harness/simulated/simulation.js";
import { container, fileProbe, planIn, pod, resources, show, statusIn } from "../../harness/workloads/workloads.js";

const pick = fc.constantFrom;
const NAMES = ["app", "other"];

function rule(sim, allowance) {
  sim.inputs.allowance = allowance;
  sim.settle();
}

const sizeAt = ({ spec }, name, resource) =>
  sizeOf(spec.containers.find((each) => each.name === name).resources, resource);

/** A minute passes, in which each container uses this much CPU. */
function sample(sim, cpu) {
  const { usage } = sim.inputs;
  const sampled = {
    from: sim.now,
    to: sim.wait(60).now,
    seenAt: sim.now,
    cpu: { app: cpu, other: cpu, "(pod)": 2 * cpu },
  };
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
    sim.newLeader();
    sim.inputs.allowance = undefined;
    sim.inputs.usage = { since: sim.now, samples: [] };
  },
  lendAll: (sim) => rule(sim, ROOMY),
  lendLittle: (sim, _, past) => rule(sim, lent(BigInt(past.length * 7))),
  noRoom: (sim) => rule(sim, NO_MORE),
  yieldSome: (sim) => rule(sim, kept(100n)),
  yieldAll: (sim) => rule(sim, { ...kept(0n, 0n), yieldsTo: "a quota" }),
  restore: (sim) => rule(sim, FAILED_YIELD),
};

/** What a person may set with kubectl. The API server refuses some of these for some pods, and then nothing happens. */
const RESIZES_BY_A_PERSON = {
  personSetsCpu: { cpu: "300m/300m" },
  personSetsCpuLimit: { cpu: "-/4" },
  personSetsCpuRequest: { cpu: "2" },
  personLowersCpuRequest: { cpu: "260m" },
  personSetsMemory: { memory: "100Mi/100Mi" },
  personSetsMemoryLimit: { memory: "-/1Gi" },
};

const LEAST_CPU = 250n;
const LIMIT_RANGES = {
  defaults: { default: { memory: "256Mi" } },
  least: { min: { cpu: `${LEAST_CPU}m` } },
  most: { max: { cpu: "2500m" }, default: { cpu: "2500m" } },
  ratio: { maxLimitRequestRatio: { cpu: "6" } },
};

const history = fc.record({
  cpu: pick("200m/1", "200m", "200m/200m"),
  memory: pick("64Mi/64Mi", "64Mi/64Mi", "64Mi"),
  memoryUse: pick("10Mi", "300Mi", undefined),
  /** The LimitRange that the action `limitRange` adds, and whether a person resizes the pod. */
  limitRange: pick(undefined, undefined, ...Object.keys(LIMIT_RANGES)),
  hasPerson: fc.boolean(),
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
  actions: fc.array(
    fc.tuple(
      pick(...Object.keys(ACTIONS), ...Object.keys(RESIZES_BY_A_PERSON), "limitRange", "step", "step", "settle"),
      pick(...NAMES),
    ),
    {
      maxLength: 60,
      size: "max",
    },
  ),
});

/** Checks each resize that the updater stores, whichever action has led to it. */
function watchResizes(sim, { kubelet, memoryUse, actions }) {
  const store = sim.storeResize.bind(sim);
  sim.storeResize = (manager, values) => {
    const before = structuredClone(sim.pod);
    store(manager, values);
    if (manager !== "startup-boost") return;
    for (const name of NAMES) {
      const [had, has] = [before, sim.pod].map((each) => sizeAt(each, name, "memory").limits);
      assert.ok(had > 0n || has === 0n || (memoryUse && toMilli(memoryUse) < has), "no added limit kills a container");
      const isRaised =
        sim.writes.at(-1) === "up" && Object.keys(values).some((path) => path.includes(`/${NAMES.indexOf(name)}/`));
      if (!isRaised) continue;
      assert.equal(had === 0n, has === 0n, "no raise adds a limit");
      // A container may stop while a raise is on its way, so the raise is judged by the pod that it was decided from.
      const { state, lastState } = sim.seen.status.containerStatuses[NAMES.indexOf(name)];
      const { endedAt, instance } = statusIn(before, name) ?? {};
      const restarted = lastState || state.terminated || actions.some(([each]) => each === "reboot");
      assert.ok(restarted || (!endedAt && !instance), "only a restart brings a boost back");
      assert.ok(state.running || kubelet === 37_002, "an old kubelet's stopped container is never raised");
    }
  };
}

/** Each value is the last that a person set. Any other is the template's, unless the API server would not allow that. */
function assertEndsRight(sim, template, chosen, limitRange) {
  for (const name of NAMES) {
    for (const resource of RESOURCES) {
      const [size, original] = [sim.pod, template].map((each) => sizeAt(each, name, resource));
      const theirs = chosen.filter((each) => each.name === name && each.resource === resource);
      for (const field of FIELDS) {
        const wanted = theirs.findLast((each) => each.field === field)?.value ?? original[field];
        const isForcedByPerson =
          field === "limits" && theirs.some((each) => each.field === "requests" && each.value >= wanted);
        const isForcedByRange = {
          defaults: resource === "memory" && wanted === 0n,
          least: resource === "cpu" && wanted < LEAST_CPU && size[field] === LEAST_CPU,
          most: resource === "cpu" && wanted === 0n,
          ratio: resource === "cpu" && field === "requests" && size.requests * 6n < size.limits + 12n,
        }[limitRange];
        const isRight = size[field] === wanted || ((isForcedByPerson || isForcedByRange) && size[field] > wanted);
        assert.ok(isRight, `${name} ends with ${field}.${resource} ${size[field]}, and not ${wanted}`);
      }
    }
  }
  for (const { name } of planIn(sim.pod).containers) assert.equal(statusIn(sim.pod, name).phase, "unboosted");
  // The pod's own size has to cover what a person has given its containers, at that time or since. A
  // request that is too high for the template's limit gives a container the limit that it had then.
  for (const resource of template.spec.resources ? RESOURCES : []) {
    const givenBy = ({ field, value, limit }, name) => {
      const keepsLimit = field === "requests" && value >= sizeAt(template, name, resource).limits;
      return { limits: keepsLimit ? limit : 0n, requests: 0n, [field]: value };
    };
    const highest = (name, field) =>
      chosen
        .filter((each) => each.name === name && each.resource === resource)
        .reduce((most, each) => max(most, givenBy(each, name)[field]), sizeAt(sim.pod, name, resource)[field]);
    const [size, original] = [sim.pod, template].map(({ spec }) => sizeOf(spec.resources, resource));
    const requests = max(original.requests, highest("app", "requests") + highest("other", "requests"));
    const limits = [original.limits, requests, ...NAMES.map((name) => highest(name, "limits"))].reduce(max);
    const isRight = FIELDS.every(
      (field) => original[field] <= size[field] && size[field] <= { requests, limits }[field],
    );
    assert.ok(isRight, `the pod ends at ${show(sim.pod.spec.resources, resource)}`);
  }
}

function holds(given) {
  const { cpu, memory, memoryUse, boost, startupProbe, podLevel, schedulerName, kubelet, answers, actions } = given;
  const containers = NAMES.map((name) => container({ name, cpu, memory, startupProbe }));
  const template = pod({ boost, spec: { containers, schedulerName, resources: podLevel && resources(podLevel) } });
  const admitted = review(JSON.parse(JSON.stringify(template)), NO_HOLD);
  if (admitted.outcome !== "boosted")
    return void assert.equal(show(admitted.pod.spec.containers[0].resources), show(containers[0].resources));
  const isGuaranteed = cpu === "200m/200m" && memory === "64Mi/64Mi" && !podLevel;
  const sim = new Simulation(admitted.pod, { kubelet, qosClass: isGuaranteed ? "Guaranteed" : "Burstable" });
  sim.inputs.usage = { since: sim.now, samples: [] };
  if (memoryUse) sim.memoryUse = new Map(NAMES.map((name) => [name, toMilli(memoryUse)]));
  watchResizes(sim, given);
  const [past, chosen] = [[], []];
  for (const [action, name] of actions) {
    past.push(structuredClone(sim.pod));
    if (action in ACTIONS) ACTIONS[action](sim, name, past);
    else if (action === "limitRange")
      sim.inputs.limitRanges = given.limitRange && [{ type: "Container", ...LIMIT_RANGES[given.limitRange] }];
    else if (given.hasPerson) chosen.push(...sim.tryResizeByPerson(RESIZES_BY_A_PERSON[action], name));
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

  sim.inputs.allowance = ROOMY;
  const node = answers ? () => sim.confirm() : () => {};
  for (const name of NAMES) sim.run(name).ready(true, name);
  // A warm-up may last until the timeout, which is an hour where admission has put that in place of `never`.
  const longest = Math.max(900, ...planIn(sim.pod).containers.map(({ timeout }) => timeout ?? 0));
  // A memory limit that stays blocked is tried and put back once in five minutes, for as long as that lasts.
  let lateRetries = 0;
  const finish = () => {
    // In the round after the timeout, a node that does not answer is reported.
    for (let round = 0; round <= longest / 300 + 1; round++) {
      const before = sim.writes.length;
      node();
      sim.settle(node).wait(301);
      const retries = sim.writes.slice(before).filter((write) => write === "retry").length;
      if (round >= 4) lateRetries += Math.min(retries, 2 * NAMES.length);
    }
  };
  const reasons = () => JSON.parse(sim.pod.metadata.annotations["startup-boost/status"]).containers;
  finish();
  // A LimitRange may make an unboost impossible. That is reported, and the unboost follows once the LimitRange is gone.
  const hadLimitRange = !!sim.inputs.limitRanges;
  if (hadLimitRange && reasons().some(({ reason }) => reason === "ResizeRefused")) {
    sim.inputs.limitRanges = undefined;
    finish();
  }
  const stuck = reasons().some(
    ({ phase, reason }) => phase === "stuck" || reason === "MemoryInUse" || reason === "NoRoom",
  );
  if (answers || !stuck) assertEndsRight(sim, template, chosen, hadLimitRange && given.limitRange);
  // A refusal stores nothing, and under a LimitRange it is tried again for as long as it lasts.
  const writes = sim.writes.filter((write) => !hadLimitRange || write !== "refused").length;
  const bound =
    14 +
    (schedulerName || count("noRoom", "yieldSome", "yieldAll") ? 10 : 0) +
    3 * count("yieldSome", "yieldAll", "restore") +
    10 * restarts +
    3 * count("refusedStep", "defer", "blockMemory", "minute", "busy", "warm") +
    2 * chosen.length +
    lateRetries +
    (hadLimitRange ? 4 : 0);
  assert.ok(writes <= bound, `${writes} writes, more than ${bound}`);
}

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

/**
 * The ratios of limit to request that a container may end at, after one more resize by the VPA. It keeps the ratio. But
 * its new limit may happen to be the one that the spec has. The pod then shows a resize of the request alone, as with
 * `RequestsOnly`, and may keep a limit that it has had with no boost.
 */
function withVpaResize({ ratios, limits }, before, after) {
  if (after.requests === before.requests) return { ratios, limits };
  const requests = Number(after.requests);
  const all = after.limits === before.limits ? [...ratios, ...limits.map((limit) => limit / requests)] : ratios;
  return { ratios: [...new Set(all)], limits: [...new Set([...limits, ...all.map((ratio) => ratio * requests)])] };
}

function endsAsIfUnboosted({ boost, schedulerName, kubelet, actions }) {
  const containers = NAMES.map((name) => container({ name, cpu: "200m/1" }));
  const sim = new Simulation(review(pod({ boost, spec: { containers, schedulerName } }), NO_HOLD).pod, { kubelet });
  const unboosted = Object.fromEntries(NAMES.map((name) => [name, { ratios: [5], limits: [1000] }]));
  const past = [];
  for (const [action, name] of actions) {
    past.push(structuredClone(sim.pod));
    if (action in ACTIONS) ACTIONS[action](sim, name, past);
    else {
      // It reads the pod as it is now, or as it was a moment ago.
      sim.resizeByVpa(100 + 10 * past.length, { name, seen: (action === "staleVpa" && past.at(-2)) || sim.pod });
      unboosted[name] = withVpaResize(unboosted[name], sizeAt(past.at(-1), name, "cpu"), sizeAt(sim.pod, name, "cpu"));
    }
  }
  sim.inputs.allowance = ROOMY;
  for (const name of NAMES) sim.run(name).ready(true, name);
  for (let round = 0; round < 3; round++) sim.confirm().settle().wait(301);
  for (const { name, resources } of sim.pod.spec.containers) {
    const { requests, limits } = sizeOf(resources, "cpu");
    const isRight = unboosted[name].ratios.some((ratio) => Math.abs(Number(limits) / Number(requests) - ratio) < 0.1);
    assert.ok(isRight, `${name} ends at ${show(resources)}`);
    assert.equal(statusIn(sim.pod, name).phase, "unboosted");
  }
}

const options = {
  seed: Number(process.env.SEED ?? 5),
  numRuns: Number(process.env.RUNS ?? 2000),
  includeErrorInReport: true,
};

t.test("beside the VPA, every history ends at a size that it would have set with no boost", async (t) => {
  t.doesNotThrow(() => fc.assert(fc.property(historyWithVpa, endsAsIfUnboosted), options));
});

t.test("every history ends at the post-startup size or with a report, in a bounded number of writes", async (t) => {
  t.doesNotThrow(() => fc.assert(fc.property(history, holds), options));
});
