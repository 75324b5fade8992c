// `cpu: auto`, init containers, containers with no request, and those that are left alone.
import t from "tap";
import { parseRules } from "../../../shared/index.ts";
import { namespaceSchema } from "../../../shared/policy/namespace.ts";
import { nodes, quota, range } from "../../harness/simulated/clusters.js";
import { atPostStartup, review } from "../../harness/simulated/planning.js";
import { Simulation } from "../../harness/simulated/simulation.js";
import {
  container,
  csa,
  OF_REPLICA_SET,
  planIn,
  pod,
  reasonsIn,
  resources,
  sizeIn,
} from "../../harness/workloads/workloads.js";

const GUARANTEED = { cpu: "250m/250m", memory: "1Gi/1Gi" };
const auto = (given, more) => ({ ...given, boost: { cpu: "auto", ...more } });

/** Each row: the pod; its sizes at creation, at startup and after it; the reasons warned of; options and cluster. */
function table(title, rows, { name = "app", resource = "cpu" } = {}) {
  t.test(title, async (t) => {
    for (const [given, sizes, reasons = [], { max, autoCpu, rules, ...cluster } = {}] of rows) {
      const admit = (each) => review(each, { max, autoCpu, rules }, cluster);
      const result = admit(pod(given)).pod;
      const { containers = [], initContainers = [] } = planIn(result) ?? {};
      const startup = [...containers, ...initContainers].find((each) => each.name === name)?.startup;
      const atStartup = startup ? { spec: { containers: [{ name, resources: startup }] } } : result;
      const found = [result, atStartup, atPostStartup(result)].map((each) => sizeIn(each, resource, name));
      t.strictSame([found.join(" "), reasonsIn(result)], [sizes, reasons], JSON.stringify(given));
      t.strictSame(admit(result).patch, [], "a second admission changes nothing");
    }
  });
}

table("auto", [
  [auto({ cpu: "200m/500m" }), "200m/500m 200m/4 200m/500m"],
  [{ cpu: "200m/500m", boost: { cpu: " Auto " } }, "200m/500m 200m/4 200m/500m"],
  [auto({ cpu: "500m/500m" }), "500m/500m 500m/4 500m/500m"],
  [auto({ cpu: "1/3" }), "1/3 1/6 1/3"],
  [auto({ cpu: "200m/500m" }), "200m/500m 200m/2 200m/500m", [], { autoCpu: 2000n }],
  [auto({ cpu: "200m/500m" }, { "cpu-limit": "3" }), "200m/3 200m/3 200m/500m"],
  [auto({ cpu: "200m/500m" }, { "post-startup-cpu": "100m" }), "200m/500m 200m/4 100m/250m"],
  [auto({ cpu: "200m/500m" }, { pin: "false" }), "200m/4 200m/4 200m/500m"],
  [auto(GUARANTEED), "250m/250m 4/4 250m/250m"],
  [auto(GUARANTEED, { "when-full": "wait" }), "250m/250m 4/4 250m/250m"],
  [auto({ cpu: "200m" }), "200m/- 200m/- 200m/-", ["NotThrottled"]],
  [auto({ ...GUARANTEED, spec: { priority: 2e9 } }), "250m/250m 250m/250m 250m/250m", ["NothingToRaise"]],
  [{ cpu: "200m/500m", boost: { "cpu-limit": "auto" } }, "200m/500m 200m/500m 200m/500m", ["InvalidSetting"]],
]);

table("auto takes what there is, and warns only if that is nothing", [
  [auto({ cpu: "200m/500m" }), "200m/500m 200m/1 200m/500m", [], { max: { cpu: 1000n } }],
  [
    auto({ cpu: "200m/500m" }),
    "200m/500m 200m/1 200m/500m",
    [],
    range({ type: "Container", maxLimitRequestRatio: { cpu: "5" } }),
  ],
  [auto({ cpu: "200m/500m" }), "200m/500m 200m/4 200m/500m", [], quota({ "limits.cpu": "500m" }, {})],
  [
    auto({ cpu: "200m/500m" }, { "post-startup-cpu-limit": "2" }),
    "200m/1 200m/1 200m/1",
    [],
    quota({ "limits.cpu": "1500m" }, {}),
  ],
  [auto(GUARANTEED), "250m/250m 2/2 250m/250m", [], nodes([{ cpu: "2" }])],
  [
    auto({ cpu: "200m/500m" }, { pin: "false" }),
    "200m/500m 200m/500m 200m/500m",
    ["Quota"],
    quota({ "limits.cpu": "500m" }, {}),
  ],
]);

t.test("a CPU boost lasts through the warm-up by default, and only one with no hold needs a probe", async (t) => {
  const rows = [
    [{ cpu: "auto" }, "auto", []],
    [{ cpu: "3x" }, "auto", []],
    [{ "cpu-limit": "3" }, "auto", []],
    [{ cpu: "auto", until: "condition:Warm" }, "auto", []],
    [{ cpu: "auto", hold: "5s" }, 5, []],
    [{ cpu: "3x", hold: "0s" }, 0, ["NoProbe"]],
    [{ memory: "2x" }, 0, ["NoProbe"]],
  ];
  for (const [boost, ...wanted] of rows) {
    const result = review(pod({ boost, readinessProbe: undefined })).pod;
    const [{ hold, autoHold }] = planIn(result).containers;
    t.strictSame([autoHold ? "auto" : hold, reasonsIn(result)], wanted, JSON.stringify(boost));
  }
});

t.test("settings that are read from CSA keep its timing", async (t) => {
  const [{ hold }] = planIn(
    review(pod({ cpu: "1/1", ...csa({ cpu: ["1", "200m", "200m"] }) }), { csa: true }).pod,
  ).containers;
  t.equal(hold, 0);
});

t.test("auto plans for a container with no limit only where an HPA may scale it", async (t) => {
  const rows = [
    ["ReplicaSet", {}, "4", []],
    ["StatefulSet", {}, "4", []],
    ["ReplicaSet", { hold: "0s" }, undefined, ["NotThrottled"]],
    ["DaemonSet", {}, undefined, ["NotThrottled"]],
    ["Job", {}, undefined, ["NotThrottled"]],
    [undefined, {}, undefined, ["NotThrottled"]],
  ];
  for (const [kind, boost, ...wanted] of rows) {
    const given = pod({ cpu: "200m", boost: { cpu: "auto", ...boost } });
    given.metadata.ownerReferences = kind && [{ apiVersion: "apps/v1", kind, name: "web", controller: true }];
    const result = review(given).pod;
    t.strictSame([planIn(result)?.containers[0]?.requestForHpa, reasonsIn(result)], wanted, kind);
    t.equal(sizeIn(result), "200m/-");
  }
});

t.test("hold: auto, from an annotation, a rule or a default", async (t) => {
  const timing = (boost, options) => {
    const [{ hold, autoHold, timeout }] = planIn(review(pod({ boost, ...OF_REPLICA_SET }), options).pod).containers;
    return [hold, autoHold, timeout];
  };
  t.strictSame(timing({ cpu: "auto", hold: "auto" }), [300, true, 900]);
  t.strictSame(timing({}, { rules: parseRules("rules: [{boost: {cpu: auto, hold: auto}}]") }), [300, true, 900]);
  t.strictSame(timing({ cpu: "3x", timeout: "5m" }, { defaults: { hold: "auto" } }), [300, true, 300]);
  t.strictSame(timing({ cpu: "3x", hold: "5s" }, { defaults: { hold: "auto" } }), [5, undefined, 600]);
});

t.test("a container with no probe stays boosted beside one whose probe has passed", async (t) => {
  const containers = [container({ readinessProbe: undefined }), container({ name: "proxy" })];
  const sim = new Simulation(review(pod({ boost: { cpu: "auto" }, spec: { containers } })).pod);
  t.equal(sizeIn(sim.run().ready().run("proxy").ready(true, "proxy").settle().wait(300).settle().pod), "50m/4");
});

t.test(
  "under a rule's auto, a mesh proxy that counts its workers from its limit keeps that count, with no warning",
  async (t) => {
    const valueFrom = { resourceFieldRef: { resource: "limits.cpu", divisor: "0" } };
    const proxy = container({ name: "istio-proxy", cpu: "100m/2", env: [{ name: "ISTIO_CPU_LIMIT", valueFrom }] });
    const admitted = (boost) =>
      review(pod({ ...OF_REPLICA_SET, spec: { containers: [container(), proxy] } }), {
        rules: parseRules(`rules: [{boost: ${boost}}]`),
      });
    const { pod: pinned, warnings } = admitted("{cpu: auto, hold: auto}");
    t.strictSame([pinned.spec.containers[1].env, warnings], [proxy.env, []]);
    t.equal(sizeIn(pinned, "cpu", "istio-proxy"), "100m/2");
    t.strictSame(reasonsIn(admitted("{cpu: auto, pin: false}").pod), ["SizedAtStart"]);

    const namespace = namespaceSchema.parse({ metadata: { labels: { "startup-boost/enabled": "true" } } });
    const optedIn = review(pod({ ...OF_REPLICA_SET, spec: { containers: [container(), proxy] } }), {}, { namespace });
    t.strictSame([optedIn.pod.spec, optedIn.warnings], [pinned.spec, []], "and in a namespace that has opted in");
  },
);

t.test("under a rule, a pod that auto cannot help is not touched", async (t) => {
  const rules = parseRules("rules: [{boost: {cpu: auto}}]");
  const rows = [
    [{ cpu: "-", memory: "-" }],
    [{ cpu: "200m", owner: { kind: "DaemonSet" } }],
    [{ cpu: "-" }],
    [{ resizePolicy: [{ resourceName: "cpu", restartPolicy: "RestartContainer" }] }],
    [{ spec: { os: { name: "windows" } } }],
    [{ labels: { "kueue.x-k8s.io/managed": "true" } }],
    [{ ...GUARANTEED, spec: { nodeName: "n" } }],
    [{}, { version: 32_000 }],
  ];
  for (const [given, cluster] of rows)
    t.match(
      review(pod({ ...OF_REPLICA_SET, ...given }), { rules }, cluster),
      { outcome: "ignored", patch: { length: 0 } },
      JSON.stringify(given),
    );
  t.strictSame(reasonsIn(review(pod({ cpu: "200m", boost: { hold: "soon" } }), { rules }).pod), ["InvalidSetting"]);
});

const migrating = (given, init = { cpu: "100m/100m" }) => ({
  ...given,
  spec: { initContainers: [container({ name: "migrate", ...init })], ...given.spec },
});
const DECLARED = { declaredFeatures: ["InPlacePodVerticalScalingInitContainers"] };
const X4 = { boost: { cpu: "4x" } };
const AS_IT_WAS = "100m/100m 100m/100m 100m/100m";
const EQUAL_INIT = { cpu: "100m/100m", memory: "1Gi/1Gi" };

table(
  "a plain init container",
  [
    [migrating(X4), "400m/400m 400m/400m 100m/100m", [], nodes([DECLARED])],
    [migrating(auto({})), "100m/100m 100m/4 100m/100m"],
    [migrating(auto({}, { pin: "false" })), "100m/4 100m/4 100m/100m"],
    [migrating(auto(GUARANTEED), EQUAL_INIT), "100m/100m 4/4 100m/100m"],
    [migrating(auto(GUARANTEED, { hold: "0s" }), EQUAL_INIT), AS_IT_WAS],
    [migrating({ boost: { "migrate.cpu": "4x" } }), "100m/400m 100m/400m 100m/100m", ["InitContainer"]],
    [migrating({ ...GUARANTEED, boost: { "migrate.cpu": "4x" } }, EQUAL_INIT), AS_IT_WAS, ["InitContainer"]],
    [migrating({ boost: { cpu: "4x", "migrate.enabled": "false" } }), AS_IT_WAS],
    [migrating({ boost: { memory: "2x", "post-startup-cpu": "20m" } }), AS_IT_WAS],
    [migrating({ boost: { "migrate.memory": "2x" } }), AS_IT_WAS, ["InitContainer"]],
    [migrating(X4), AS_IT_WAS, ["InitContainer"], { version: 35_000 }],
    [migrating(X4), AS_IT_WAS, ["InitContainer"], nodes([DECLARED, { name: "older" }])],
    [migrating({ ...X4, spec: { resources: resources({ cpu: "1/2" }) } }), "400m/400m 400m/400m 100m/100m"],
    [migrating(X4, { cpu: "-" }), "-/- -/- -/-", [], { version: 35_000 }],
    [migrating(X4, { cpu: "-" }), "-/- -/- -/-"],
  ],
  { name: "migrate" },
);

const ends = { cpu: "-", boost: { cpu: "2", "post-startup-cpu": "100m" } };
table("a container with no CPU request", [
  [ends, "2/- 2/- 100m/-"],
  [{ ...ends, spec: { priority: 1 } }, "100m/- 2/- 100m/-"],
  [{ ...ends, spec: { nodeName: "n" } }, "-/- -/- -/-", ["NodeName"]],
  [{ ...ends, memory: "-" }, "-/- -/- -/-", ["BestEffort"]],
  [{ cpu: "-", boost: { cpu: "2" } }, "-/- -/- -/-", ["NotThrottled"]],
  [{ cpu: "-", boost: { cpu: "3x", "post-startup-cpu": "100m" } }, "-/- -/- -/-", ["NotThrottled"]],
]);

const PLAIN = "50m/200m 50m/200m 50m/200m";
const virtual = nodes([
  {},
  { name: "aci", spec: { taints: [{ key: "virtual-kubelet.io/provider", effect: "NoSchedule" }] } },
]);
const sandboxed = { rules: parseRules('rules: [{match: {runtimeClasses: "gvisor*"}, boost: {enabled: "false"}}]') };
table("who is left alone", [
  [{ ...X4, labels: { "kueue.x-k8s.io/queue-name": "q" } }, PLAIN, ["Kueue"]],
  [{ ...X4, spec: { schedulingGates: [{ name: "kueue.x-k8s.io/admission" }] } }, PLAIN, ["Kueue"]],
  [{ ...X4, spec: { schedulerName: "fargate-scheduler" } }, PLAIN, ["VirtualNode"]],
  [{ ...X4, spec: { nodeSelector: { type: "virtual-kubelet" } } }, PLAIN, ["VirtualNode"]],
  [{ ...X4, spec: { tolerations: [{ operator: "Exists" }] } }, PLAIN, ["VirtualNode"], virtual],
  [X4, "200m/800m 200m/800m 50m/200m", [], virtual],
  [{ ...X4, spec: { runtimeClassName: "gvisor-net" } }, PLAIN, [], sandboxed],
  [X4, "200m/800m 200m/800m 50m/200m", [], sandboxed],
]);

const swaps = nodes([{ swap: { capacity: 2 ** 30 } }]);
table(
  "where a node may swap, only a Guaranteed pod's memory request moves",
  [
    [{ boost: { memory: "2x" } }, "32Mi/128Mi 32Mi/128Mi 32Mi/64Mi", ["Swap"], swaps],
    [{ boost: { "post-startup-memory": "24Mi" } }, "32Mi/64Mi 32Mi/64Mi 32Mi/48Mi", ["Swap"], swaps],
    [{ boost: { "memory-limit": "2x" } }, "32Mi/128Mi 32Mi/128Mi 32Mi/64Mi", [], swaps],
    [{ ...GUARANTEED, boost: { memory: "2x" } }, "2Gi/2Gi 2Gi/2Gi 1Gi/1Gi", [], swaps],
  ],
  { resource: "memory" },
);

t.test("a copy that goes where init containers cannot be resized leaves that boost behind", async (t) => {
  const copy = review(review(pod(migrating(X4))).pod, {}, { version: 35_000 }).pod;
  t.strictSame(
    [sizeIn(copy, "cpu", "migrate"), sizeIn(copy), planIn(copy).initContainers],
    ["100m/100m", "200m/800m", undefined],
  );
});
