import assert from "node:assert/strict";
import fc from "fast-check";
import t from "tap";
import { limitRangeSchema, parseQuantity, quotaSchema, readPlan } from "../../../shared/index.ts";
import { atPostStartup, defaulted, review } from "../../harness/simulated/planning.js";
import { Simulation } from "../../harness/simulated/simulation.js";
import { anyLimitRange, anyPod, anyQuota } from "../../harness/workloads/arbitraries.js";

const value = (text) => parseQuantity(text ?? "0").milli;
const everyContainer = ({ spec }) => [...(spec.initContainers ?? []), ...spec.containers];
const values = (pod) =>
  Object.fromEntries(
    everyContainer(pod).flatMap(({ name, resources }) =>
      Object.entries(resources).flatMap(([field, list]) =>
        Object.entries(list).map(([resource, text]) => [`${name} ${field} ${resource}`, value(text)]),
      ),
    ),
  );

/** Written from Kubernetes' rule, apart from the code under test. */
function qos(pod) {
  const pairs = (pod.spec.resources ? [pod.spec] : everyContainer(pod)).flatMap(({ resources }) =>
    ["cpu", "memory"].map((name) => [value(resources.requests?.[name]), value(resources.limits?.[name])]),
  );
  if (pairs.every(([request, limit]) => request + limit === 0n)) return "BestEffort";
  return pairs.every(([request, limit]) => limit > 0n && request === limit) ? "Guaranteed" : "Burstable";
}

const world = fc.record({
  pod: anyPod,
  range: fc.option(anyLimitRange, { freq: 2 }),
  quota: fc.option(anyQuota, { freq: 2 }),
  max: fc.constantFrom({}, {}, { cpu: 2000n }, { cpu: 500n, memory: 2n ** 30n * 1000n }),
  version: fc.constantFrom(33_000, 36_000, 37_002, 37_002),
  steps: fc.func(fc.boolean()),
});

t.test("for any pod and any settings", async (t) => {
  let boosted = 0;
  const holds = ({ pod, range, quota, max, version, steps }) => {
    const cluster = {
      version,
      limitRanges: range && limitRangeSchema.parse(range),
      quotas: quota && [quotaSchema.parse(quota)],
    };
    const before = defaulted(pod, cluster.limitRanges ?? []);
    // A LimitRange's default limit can be under the request, and the API server refuses such a pod.
    fc.pre(
      Object.entries(values(before)).every(
        ([key, request]) => request <= (values(before)[key.replace("requests", "limits")] ?? request),
      ),
    );
    const { pod: after, outcome } = review(before, { max }, cluster);
    assert.notEqual(outcome, "error");
    assert.deepEqual(review(after, { max }, cluster).patch, [], "a second admission changes nothing");
    if (outcome !== "boosted") return assert.deepEqual(values(after), values(before));
    boosted++;
    assert.ok(readPlan(after.metadata.annotations["startup-boost/plan"]), "the updater can read the plan");
    const mayAdd = (key) =>
      / requests cpu$/.test(key) && /post-startup-cpu(,|$)/.test(Object.keys(pod.metadata.annotations));
    const kept = Object.keys(values(after)).filter((key) => key in values(before) || !mayAdd(key));
    assert.deepEqual(kept, Object.keys(values(before)), "no key is removed, and only a request with an end is added");
    for (const [key, raised] of Object.entries(values(after))) {
      const [given, cap] = [values(before)[key], max[key.split(" ")[2]]];
      if (given === undefined) continue;
      assert.ok(
        raised >= given && (raised === given || !cap || raised <= cap),
        `${key} is not lowered, nor past its cap`,
      );
    }
    // The API server judges pod-level classes, in the differential suite.
    if (!pod.spec.resources)
      for (const step of [after, atPostStartup(after, steps), atPostStartup(after)])
        assert.equal(qos(step), qos(before));
    if (!range && !/post-startup/.test(Object.keys(pod.metadata.annotations)))
      assert.deepEqual(values(atPostStartup(after)), values(before));
    const simulation = new Simulation(after, { qosClass: qos(before) });
    simulation.startAndSettle().wait(900).settle();
    return assert.deepEqual(
      values(simulation.pod),
      values(atPostStartup(after)),
      "unboosting gives exactly the post-startup size",
    );
  };
  const numRuns = Number(process.env.RUNS ?? 2000);
  fc.assert(
    fc.property(world, (given) => void holds(given)),
    { seed: Number(process.env.SEED ?? 3), numRuns, includeErrorInReport: true },
  );
  t.ok(boosted > 0.4 * numRuns, `${boosted} of them were boosted`);
});
