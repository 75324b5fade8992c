// The plan for a pod that admission has missed, beside the one that the webhook makes for the same pod.
import assert from "node:assert/strict";
import fc from "fast-check";
import t from "tap";
import { admitLate } from "../../../shared/boost/admit.ts";
import { mayAskForBoost } from "../../../shared/boost/plan-pod.ts";
import { admit, limitRangeSchema, namespaceSchema, parseRules, podSchema, quotaSchema } from "../../../shared/index.ts";
import { sizeOf } from "../../../shared/kube/size.ts";
import { defaulted } from "../../harness/simulated/planning.js";
import { anyLimitRange, anyPod } from "../../harness/workloads/arbitraries.js";
import { OF_REPLICA_SET, pod, show } from "../../harness/workloads/workloads.js";

const podWide = (annotations) =>
  Object.entries(annotations).filter(([key, value]) => key.startsWith("startup-boost/") && value !== "maybe");

/** Each moves the pod's own settings to one of the places that a boost can come from. */
const SOURCES = {
  annotations: (annotations) => ({ annotations }),
  label: (annotations) => ({
    namespace: namespaceSchema.parse({ metadata: { labels: { "startup-boost/enabled": "true" }, annotations } }),
  }),
  rule(annotations) {
    const boost = Object.fromEntries(podWide(annotations).map(([key, value]) => [key.split("/")[1], value]));
    return { rules: parseRules(JSON.stringify({ rules: [{ boost: { cpu: "auto", ...boost } }] })) };
  },
};

/** Without what only says at which size the pod was created. */
const whatIsCarriedOut = (plan) =>
  JSON.parse(JSON.stringify(plan?.containers.map(({ heldBack: _, raisedWhenRunning: __, ...rest }) => rest) ?? []));

t.test("it has the same sizes and timing, for any pod and any source of settings", async (t) => {
  let boosted = 0;
  function holds(given, source, range, max) {
    const { annotations, namespace, rules } = SOURCES[source](given.metadata.annotations);
    const cluster = { namespace, version: 37_002, limitRanges: range ? limitRangeSchema.parse(range) : [] };
    const metadata = { ...pod(OF_REPLICA_SET).metadata, annotations };
    const created = podSchema.parse(defaulted({ ...given, metadata }, cluster.limitRanges));
    const atAdmission = admit(created, { max, rules }, cluster).plan;
    const late = admitLate({ ...created, spec: { ...created.spec, nodeName: "node" } }, { max, rules }, cluster);
    if (late?.containers.length) boosted++;
    assert.ok(!late || mayAskForBoost(created, { rules }, cluster), "the quick look lets it through");
    // With no cap, the pod's own settings cannot take a raise after creation as far as one that a policy has seen.
    const mayBeBounded = source === "annotations" && !max;
    if (!mayBeBounded || !late?.warnings.some(({ reason }) => reason === "Capped"))
      return assert.deepEqual(whatIsCarriedOut(late), whatIsCarriedOut(atAdmission));
    for (const { name, startup } of late.containers) {
      const whole = atAdmission.containers.find((each) => each.name === name).startup;
      for (const resource of ["cpu", "memory"])
        assert.ok(sizeOf(startup, resource).limits <= sizeOf(whole, resource).limits, `${name} is no larger`);
    }
  }
  const caps = fc.constantFrom(undefined, { cpu: 8000n, memory: 2n ** 34n * 1000n });
  const property = fc.property(
    anyPod,
    fc.constantFrom(...Object.keys(SOURCES)),
    fc.option(anyLimitRange, { freq: 2 }),
    caps,
    holds,
  );
  const numRuns = Number(process.env.RUNS ?? 2000);
  fc.assert(property, { seed: Number(process.env.SEED ?? 3), numRuns, includeErrorInReport: true });
  t.ok(boosted > numRuns / 2, `${boosted} of them were boosted`);
});

t.test("memory stays within the admin's bounds, and within a quota that counts the pod already", async (t) => {
  const quota = {
    metadata: { name: "q" },
    status: { hard: { "limits.memory": "100Mi" }, used: { "limits.memory": "64Mi" } },
  };
  const rows = [
    [{}, {}, "128Mi/128Mi"],
    [{ max: { memory: 2n ** 28n * 1000n } }, {}, "256Mi/256Mi"],
    [{}, { quotas: [quotaSchema.parse(quota)] }, "100Mi/100Mi"],
  ];
  for (const [options, cluster, startup] of rows) {
    const given = podSchema.parse(pod({ ...OF_REPLICA_SET, boost: { memory: "100x" } }));
    const [plan] = admitLate(given, options, cluster).containers;
    t.strictSame([show(plan.heldBack, "memory"), show(plan.startup, "memory")], ["32Mi/64Mi", startup]);
  }
});
