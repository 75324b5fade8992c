// The webhook's time and memory for its worst inputs, each at a tenth of its limit and at its limit.
import { BOUNDS, namespaceSchema, parseRules } from "../../shared/index.ts";
import { failedCreateSchema } from "../../shared/kube/failed-create.ts";
import { range } from "../harness/run.js";
import { review } from "../harness/simulated/planning.js";
import { container, OF_REPLICA_SET, pod } from "../harness/workloads/workloads.js";
import { median, record } from "./figures.js";

const BOOST = { cpu: "2x", memory: "2x" };
const named = (prefix, count, more) =>
  range(count).map((index) => container({ name: `${prefix}-${index}`, command: undefined, ...more }));
const entries = (count, entry) => Object.fromEntries(range(count).map(entry));
const withSpec = (spec, boost = BOOST) => [pod({ ...OF_REPLICA_SET, boost, spec })];
const labelled = (annotations) => ({
  metadata: { name: "shop", labels: { "startup-boost/enabled": "true" }, annotations },
});

/** Each takes a tenth of the size, or all of it, and returns the pod, the options and the Namespace. */
const SHAPES = {
  containers: (of) => withSpec({ containers: named("c", of(250)) }),
  "sidecars, then init containers": (of) =>
    withSpec({ initContainers: [...named("s", of(120), { restartPolicy: "Always" }), ...named("i", of(120))] }),
  "settings for absent containers": (of) =>
    withSpec(
      { containers: named("c", of(250)) },
      entries(of(4000), (index) => [`absent-${index}.cpu`, "2x"]),
    ),
  "invalid settings": (of) =>
    withSpec(
      { containers: named("c", of(250)) },
      entries(of(2500), (index) => [
        `c-${index % of(250)}.${["cpu", "memory", "hold", "until", "pin"][index % 5]}${index % 2 ? "" : index}`,
        "?",
      ]),
    ),
  "a Namespace's keys": (of) => [
    pod({ ...OF_REPLICA_SET, spec: { containers: named("c", of(250)) } }),
    {},
    labelled(entries(of(4000), (index) => [`c-${index}.startup-boost/${index % 2 ? "cpu" : "cpus"}`, "2x"])),
  ],
  "variables that pin fixes": (of) => {
    const env = range(60).map((index) => ({
      name: `V${index}`,
      valueFrom: { resourceFieldRef: { containerName: `c-${of(250) - 1}`, resource: "limits.cpu" } },
    }));
    return withSpec({ containers: named("c", of(250), { env }) });
  },
  "a long option": (of) => [
    pod({ boost: { ...BOOST, pin: "true" }, args: ["-XX:MaxRAMPercentage=1 ".repeat(of(100_000))] }),
  ],
  tolerations: (of) => withSpec({ tolerations: range(of(40_000)).map((index) => ({ key: `k${index}` })) }),
  "containers, under the most rules": (of) => {
    const rules = range(BOUNDS.rules).map((index) => ({ match: { images: `*/image-${index}` }, boost: BOOST }));
    return [pod({ spec: { containers: named("c", of(250)) } }), { rules: parseRules(JSON.stringify({ rules })) }];
  },
};

/** The time of one review, and the memory that it allocates. */
function costOf([given, options, namespace]) {
  const runs = range(9).map(() => {
    gc();
    const [heap, began] = [process.memoryUsage().heapUsed, performance.now()];
    review(given, options, { namespace: namespace && namespaceSchema.parse(namespace) });
    return { ms: performance.now() - began, mebibytes: (process.memoryUsage().heapUsed - heap) / 2 ** 20 };
  });
  return { ms: median(runs.map(({ ms }) => ms)), mebibytes: median(runs.map(({ mebibytes }) => mebibytes)) };
}

for (const [name, make] of Object.entries(SHAPES)) {
  const whole = costOf(make((size) => size));
  const tenth = costOf(make((size) => size / 10));
  record(`Time, ${name}`, "ms", whole.ms, { baseline: tenth.ms, of: "a tenth", times: 12 });
  record(`Allocated, ${name}`, "MiB", whole.mebibytes, { baseline: tenth.mebibytes, of: "a tenth", times: 12 });
}

gc();
const before = process.memoryUsage().heapUsed;
const kept = range(200).map((index) => {
  const text = `${index} denied `.padEnd(2 ** 20, "x");
  return failedCreateSchema.parse(JSON.parse(JSON.stringify({ involvedObject: { name: text }, message: text })));
});
gc();
const grown = process.memoryUsage().heapUsed - before;
record("Kept of a FailedCreate event of 1 MiB", "KiB", grown / kept.length / 1024, { most: 2 });
