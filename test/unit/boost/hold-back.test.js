import fc from "fast-check";
import t from "tap";
import { limitRangeSchema, nodeSchema, placer } from "../../../shared/index.ts";
import { daemonSetSchema } from "../../../shared/kube/daemon-sets.ts";
import { defaulted, review } from "../../harness/simulated/planning.js";
import { anyLimitRange, anyPod } from "../../harness/workloads/arbitraries.js";
import { planIn, pod, reasonsIn, show, sizeIn } from "../../harness/workloads/workloads.js";

const x4 = (spec, given) => pod({ cpu: "250m/500m", boost: { cpu: "4x" }, spec, ...given });
const EQUAL = { cpu: "250m/250m", memory: "64Mi/64Mi" };
const classes = (...values) => ({ priorityClasses: values.map((value) => ({ name: `class${value}`, value })) });

t.test("whose request is held back", async (t) => {
  const ratio = { type: "Container", maxLimitRequestRatio: { cpu: "3" } };
  const ranged = { limitRanges: limitRangeSchema.parse({ metadata: { name: "r" }, spec: { limits: [ratio] } }) };
  const rows = [
    [x4({ priority: 0, schedulerName: "default-scheduler" }), classes(0, 100), "1/2"],
    [x4({ priority: 0 }), classes(-1), "250m/2"],
    [x4({ priority: -1 }), classes(-1), "1/2"],
    [x4({ priority: 1 }), {}, "250m/2"],
    [x4({ priority: 1, preemptionPolicy: "Never" }), {}, "1/2"],
    [x4({ priority: 2e9, preemptionPolicy: "Never" }), {}, "250m/2"],
    [x4({ priorityClassName: "unknown" }), {}, "250m/2"],
    [x4({ priorityClassName: "class0" }), classes(0), "1/2"],
    [x4({ schedulerName: "other" }), {}, "250m/2"],
    [x4({ schedulingGates: [{ name: "queue" }] }), {}, "250m/2"],
    [x4({ priority: 1 }, EQUAL), {}, "250m/250m"],
    [x4({ priority: 1 }), ranged, "250m/750m"],
    [x4({ priority: 1 }, { boost: { cpu: "4x", "post-startup-cpu": "400m" } }), {}, "400m/2"],
    [x4({ priority: 1 }, { boost: { cpu: "4x", "when-full": "wait" } }), {}, "1/2"],
  ];
  for (const [given, cluster, size] of rows) {
    const result = review(given, {}, cluster).pod;
    const planned = planIn(result).containers[0].startup.requests.cpu;
    t.strictSame([sizeIn(result), planned, reasonsIn(result)], [size, "1", []], JSON.stringify(given.spec.priority));
    t.strictSame(review(result, {}, cluster).patch, [], "a second admission changes nothing");
  }
});

t.test("memory that could preempt", async (t) => {
  const admitted = (given) => {
    const result = review(x4({ priority: 1 }, { boost: { memory: "2x" }, ...given })).pod;
    return [sizeIn(result, "memory"), reasonsIn(result)];
  };
  t.strictSame(admitted(), ["32Mi/128Mi", ["CouldPreempt"]]);
  t.strictSame(admitted(EQUAL), ["128Mi/128Mi", ["MemoryMayPreempt"]]);
  t.strictSame(admitted({ boost: { memory: "2x", "when-full": "wait" } }), ["64Mi/128Mi", []]);
});

t.test("a pod that waits for room is cut to what DaemonSets leave", async (t) => {
  const node = nodeSchema.parse({ metadata: { name: "n" }, status: { allocatable: { cpu: "1", memory: "1Gi" } } });
  const daemonSet = (name, given) =>
    daemonSetSchema.parse({ metadata: { name, namespace: "default" }, spec: { template: pod(given) } });
  const all = [
    daemonSet("own", { cpu: "-/200m" }),
    daemonSet("elsewhere", { cpu: "500m", spec: { nodeSelector: { gpu: "yes" } } }),
  ];
  const admitted = (ownerReferences) => {
    const given = x4({}, { boost: { cpu: "4x", "when-full": "wait" } });
    Object.assign(given.metadata, { ownerReferences });
    return sizeIn(review(given, {}, { place: placer(new Map([["n", node]]), {}, all) }).pod);
  };
  t.strictSame([admitted(), admitted([{ kind: "DaemonSet", name: "own" }])], ["800m/2", "1/2"]);
});

t.test("holding back changes nothing but the size at creation, however often the pod is admitted", async (t) => {
  const worlds = fc.sample(fc.tuple(anyPod, fc.option(anyLimitRange)), { seed: 4, numRuns: 1500 });
  let held = 0;
  // With no cap, a raise after creation would have a lower bound than one at creation.
  const CAPPED = { max: { cpu: 1_000_000n } };
  const wrong = worlds.filter(([given, range]) => {
    const cluster = { limitRanges: range ? limitRangeSchema.parse(range) : [] };
    const plain = defaulted(given, cluster.limitRanges);
    const result = review({ ...plain, spec: { ...plain.spec, schedulerName: "other" } }, CAPPED, cluster).pod;
    const startups = (each) =>
      planIn(each)
        ?.containers.map(({ startup }) => show(startup))
        .join();
    if (planIn(result)?.containers.some(({ heldBack }) => heldBack)) held++;
    const usual = review(plain, CAPPED, cluster).pod;
    const isStable = (each) => review(each, CAPPED, cluster).patch.length === 0;
    return startups(result) !== startups(usual) || isStable(result) !== isStable(usual);
  });
  t.strictSame(
    wrong.slice(0, 1).map((each) => JSON.stringify(each)),
    [],
  );
  t.ok(held > 200, `${held} were held back`);
});
