import t from "tap";
import { startupFrom } from "../../../shared/boost/startup-size.ts";
import { parseSetting, readPlan } from "../../../shared/index.ts";
import { parseSelector } from "../../../shared/kube/selector.ts";
import { describeSize, sizeOf } from "../../../shared/kube/size.ts";
import { nodes, quota, range } from "../../harness/simulated/clusters.js";
import { atPostStartup, review } from "../../harness/simulated/planning.js";
import { container, planIn, pod, reasonsIn, resources, show, sizeIn } from "../../harness/workloads/workloads.js";

const EQUAL = "1Gi/1Gi";

/** Each row: the pod, its startup and post-startup size, the reasons warned of, then options and cluster. */
function table(name, rows, resource = "cpu") {
  t.test(name, async (t) => {
    for (const [given, startup, post, reasons = [], { max, ...cluster } = {}] of rows) {
      const result = review(pod(given), { max }, cluster).pod;
      t.strictSame(
        [sizeIn(result, resource), sizeIn(atPostStartup(result), resource), reasonsIn(result)],
        [startup, post, reasons],
        JSON.stringify(given),
      );
      t.strictSame(review(result, { max }, cluster).patch, [], "a second admission changes nothing");
    }
  });
}

table("CPU", [
  [{ cpu: "200m/1", boost: { cpu: "3x" } }, "600m/3", "200m/1"],
  [{ cpu: "200m/1", boost: { cpu: "+300m" } }, "500m/2500m", "200m/1"],
  [{ cpu: "200m/4", boost: { cpu: "2" } }, "2/4", "200m/4"],
  [{ cpu: "200m/1", boost: { cpu: "2" } }, "2/2", "200m/1"],
  [{ cpu: "333m/333m", boost: { cpu: "1.5x" } }, "500m/500m", "333m/333m"],
  [{ cpu: "100m", memory: "-", boost: { cpu: "3x" } }, "300m/-", "100m/-"],
  [{ cpu: "500m/1", memory: EQUAL, boost: { cpu: "1" } }, "999m/1", "500m/1"],
  [{ cpu: "500m/500m", memory: EQUAL, boost: { cpu: "2x" } }, "1/1", "500m/500m"],
  [{ cpu: "200m/500m", boost: { "cpu-limit": "3" } }, "200m/3", "200m/500m"],
  [{ cpu: "200m/500m", boost: { cpu: "2x", "cpu-limit": "1x" } }, "400m/500m", "200m/500m"],
  [{ cpu: "200m/500m", boost: { cpu: "4x", "cpu-limit": "1x" } }, "499m/500m", "200m/500m"],
  [{ cpu: "200m/500m", boost: { cpu: "1", "cpu-limit": "request*2" } }, "1/2", "200m/500m"],
  [{ cpu: "2/4", boost: { "post-startup-cpu": "250m" } }, "2/4", "250m/500m"],
  [{ cpu: "2/4", boost: { "post-startup-cpu": "250m", "post-startup-cpu-limit": "request+100m" } }, "2/4", "250m/350m"],
  [{ cpu: "2/4", memory: EQUAL, boost: { "post-startup-cpu": "1", "post-startup-cpu-limit": "1" } }, "2/4", "999m/1"],
  [{ cpu: "200m/1", boost: { cpu: "2x", "app.cpu": "3x" } }, "600m/3", "200m/1"],
  [{ cpu: "200m/1", boost: { cpu: "2x", "cpu-limit": "8", "app.cpu": "1x" } }, "200m/1", "200m/1"],
  [{ cpu: "200m/1", boost: { cpu: "2x", "app.enabled": "false" } }, "200m/1", "200m/1"],
  [{ cpu: "200m/1", boost: { "app.cpu": "2x", "app.enabled": "true", enabled: "no" } }, "200m/1", "200m/1"],
  [{ cpu: "2/4", boost: { cpu: "1" } }, "2/4", "2/4", ["NothingToRaise"]],
  [{ cpu: "200m", boost: { "cpu-limit": "3" } }, "200m/-", "200m/-", ["NothingToRaise"]],
  [{ cpu: "1/1", memory: EQUAL, boost: { "cpu-limit": "3" } }, "1/1", "1/1", ["MustStayGuaranteed"]],
  [{ cpu: "200m/1", boost: { cpu: "2x", "post-startup-cpu": "1" } }, "400m/2", "400m/2", ["PostStartupTooHigh"]],
  [{ cpu: "200m/1", boost: { cpu: "2x", hold: "0s" }, readinessProbe: undefined }, "400m/2", "200m/1", ["NoProbe"]],
]);

const restartOnMemory = [
  { resourceName: "cpu", restartPolicy: "NotRequired" },
  { resourceName: "memory", restartPolicy: "RestartContainer" },
];
const fromLimit = { name: "GOMEMLIMIT", valueFrom: { resourceFieldRef: { resource: "limits.memory" } } };
table(
  "memory",
  [
    [{ memory: "512Mi/1Gi", boost: { memory: "1.5x" } }, "768Mi/1536Mi", "512Mi/1Gi"],
    [{ memory: "500M/1G", boost: { memory: "2x" } }, "1G/2G", "500M/1G"],
    [{ memory: "1000001/1073741824", boost: { memory: "1.5x" } }, "1500002/1536Mi", "1000001/1073741824"],
    [{ cpu: "1/1", memory: "512Mi/1Gi", boost: { memory: "1Gi" } }, "1023Mi/1Gi", "512Mi/1Gi"],
    [
      { boost: { cpu: "2x", memory: "2x" }, resizePolicy: restartOnMemory },
      "32Mi/64Mi",
      "32Mi/64Mi",
      ["RestartOnResize"],
    ],
    [{ boost: { memory: "2x", pin: "false" }, env: [fromLimit] }, "64Mi/128Mi", "32Mi/64Mi", ["SizedAtStart"]],
    [{ boost: { cpu: "2x" }, env: [fromLimit] }, "32Mi/64Mi", "32Mi/64Mi"],
    [
      { memory: "32Mi/128Mi", boost: { memory: "2x" } },
      "64Mi/128Mi",
      "32Mi/128Mi",
      ["Unsupported"],
      { version: 33_005 },
    ],
  ],
  "memory",
);

const x4 = { cpu: "500m/1", boost: { cpu: "4x" } };
const guaranteed = { cpu: "1/1", memory: EQUAL, boost: { cpu: "4x" } };
const skipped = (given, reason, cluster) => [given, given.cpu, given.cpu, [reason], cluster];
const pinning = { selector: parseSelector("pins") };
const pinnedWith = (spec) => nodes([{ labels: { pins: "yes" }, spec }, { name: "plain" }], pinning);
const pinned = pinnedWith({});
const tainted = (key) => ({ taints: [{ key, effect: "NoSchedule" }] });
const requiring = (given, key, value) => {
  const nodeSelectorTerms = [{ matchExpressions: [{ key, operator: "In", values: [value] }] }];
  const nodeAffinity = { requiredDuringSchedulingIgnoredDuringExecution: { nodeSelectorTerms } };
  return { ...given, spec: { affinity: { nodeAffinity } } };
};
const windows = { name: "w", labels: { "kubernetes.io/os": "windows", pool: "iis" } };
table("what cannot be undone is skipped", [
  skipped({ cpu: "-/-", memory: "-", boost: { cpu: "1" } }, "BestEffort"),
  skipped({ ...x4, spec: { os: { name: "windows" } } }, "Windows"),
  skipped({ ...x4, spec: { nodeSelector: { "kubernetes.io/os": "windows" } } }, "Windows"),
  skipped(requiring(x4, "kubernetes.io/os", "windows"), "Windows"),
  skipped(requiring(x4, "pool", "iis"), "Windows", nodes([windows, {}])),
  [x4, "2/4", "500m/1", [], nodes([windows, {}])],
  [x4, "2/4", "500m/1", [], nodes([])],
  skipped({ ...x4, annotations: { "kubernetes.io/config.mirror": "1" } }, "StaticPod"),
  skipped({ ...x4, annotations: { "vpaCpuStartupBoost/app": "{}" } }, "BoostedByVpa"),
  skipped(x4, "Unsupported", { canResize: false }),
  skipped(x4, "Unsupported", nodes([{ kubeletVersion: "v1.32.9-eks-113cf36" }])),
  skipped({ ...x4, spec: { resources: resources({ cpu: "1/2" }) } }, "Unsupported", { version: 35_007 }),
  skipped({ ...x4, resources: { ...resources(x4), claims: [{ name: "gpu" }] } }, "Unsupported", { version: 36_001 }),
  skipped(guaranteed, "PinnedNode", pinned),
  [x4, "2/4", "500m/1", [], pinned],
  skipped(guaranteed, "PinnedNode", pinnedWith({ unschedulable: true })),
  skipped(guaranteed, "PinnedNode", pinnedWith(tainted("node.kubernetes.io/not-ready"))),
  skipped(guaranteed, "PinnedNode", pinnedWith(tainted("node.cloudprovider.kubernetes.io/uninitialized"))),
  [guaranteed, "4/4", "1/1", [], pinnedWith(tainted("dedicated"))],
  skipped({ ...guaranteed, spec: { nodeSelector: { pins: "yes" } } }, "PinnedNode", nodes([{}], pinning)),
  skipped(requiring(guaranteed, "pins", "yes"), "PinnedNode", nodes([{}], pinning)),
  skipped(x4, "Unsupported", nodes([{ kubeletVersion: "v1.32.9", spec: { unschedulable: true } }])),
  skipped({ ...guaranteed, spec: { nodeName: "n" } }, "NodeName"),
  skipped(x4, "StaleView", { ...quota({ cpu: "100" }), stale: { quotas: true } }),
  skipped(guaranteed, "StaleView", { stale: { nodes: true } }),
  [x4, "2/4", "500m/1", [], { stale: { quotas: true, limitRanges: true, nodes: true } }],
]);

table("a boost is cut before it is dropped", [
  [x4, "1500m/1500m", "500m/1", ["Capped"], { max: { cpu: 1500n } }],
  [x4, "700m/1", "500m/1", ["Capped"], { max: { cpu: 700n } }],
  [{ ...x4, spec: { nodeName: "n" } }, "500m/4", "500m/1", ["NodeName"]],
  [
    { cpu: "500m/2", boost: { cpu: "3x" } },
    "1500m/2250m",
    "500m/2",
    ["Quota"],
    quota({ "limits.cpu": "24" }, { "limits.cpu": "21500m" }),
  ],
  [guaranteed, "2/2", "1/1", ["Quota"], quota({ cpu: "4" }, { cpu: "1" })],
  [
    { ...guaranteed, boost: { cpu: "4x", "when-full": "wait" } },
    "3/3",
    "1/1",
    ["Quota"],
    quota({ cpu: "4" }, { cpu: "1" }),
  ],
  [{ ...x4, spec: { overhead: { cpu: "250m" } } }, "625m/4", "500m/1", ["Quota"], quota({ "requests.cpu": "1" })],
  [x4, "2/4", "500m/1", [], quota({ cpu: "1" }, {}, { scopes: ["Terminating"] })],
  [x4, "2/4", "500m/1", [], quota({ cpu: "1" }, {}, { scopes: ["CrossNamespacePodAffinity"] })],
  [x4, "2/3", "500m/1", ["LimitRange"], range({ type: "Container", max: { cpu: "3" } })],
  [x4, "2/2", "500m/1", ["LimitRange"], range({ type: "Pod", max: { cpu: "2" } })],
  [
    { cpu: "500m/1", boost: { "cpu-limit": "4" } },
    "500m/1500m",
    "500m/1",
    ["LimitRange"],
    range({ type: "Container", maxLimitRequestRatio: { cpu: "3" } }),
  ],
  [
    { cpu: "500m/1", boost: { "cpu-limit": "5" } },
    "500m/2",
    "500m/1",
    ["LimitRange"],
    range({ type: "Pod", maxLimitRequestRatio: { cpu: "4" } }),
  ],
  [
    { cpu: "2/4", boost: { "post-startup-cpu": "50m" } },
    "2/4",
    "200m/200m",
    ["LimitRange"],
    range({ type: "Container", min: { cpu: "200m" } }),
  ],
  [
    x4,
    "1500m/4",
    "500m/1",
    ["NodeSize"],
    nodes([{ cpu: "1" }, { name: "m", cpu: "1500m" }, { name: "no-memory", cpu: "64", memory: "1Mi" }]),
  ],
  [{ ...x4, spec: { nodeSelector: { pool: "empty" } } }, "2/4", "500m/1", [], nodes([{ cpu: "1" }])],
]);

t.test("warnings name the variable", async (t) => {
  const env = [fromLimit, { name: "JAVA_TOOL_OPTIONS", value: "-XX:MaxRAMPercentage=75" }];
  t.match(review(pod({ boost: { memory: "2x", pin: "false" }, env })).warnings, [
    { message: "GOMEMLIMIT" },
    { message: "MaxRAMPercentage in JAVA_TOOL_OPTIONS" },
  ]);
});

t.test("the patch touches a sidecar, and no init container or unknown field", async (t) => {
  const initContainers = [
    container({ name: "init" }),
    container({ name: "sidecar", restartPolicy: "Always", future: 1 }),
  ];
  const given = pod({ boost: { "sidecar.cpu": "2x" }, spec: { initContainers, future: { a: 1 } } });
  given.spec.initContainers[1].resources.limits["example.com/gpu"] = "1";
  t.strictSame(
    review(given)
      .patch.map(({ op, path }) => `${op} ${path}`)
      .sort(),
    [
      "add /metadata/annotations/startup-boost~1plan",
      "add /metadata/labels",
      "replace /spec/initContainers/1/resources/limits/cpu",
      "replace /spec/initContainers/1/resources/requests/cpu",
    ],
  );
});

t.test("pod-level resources", async (t) => {
  const sizes = (given, own) => {
    const result = review(pod({ ...given, spec: { resources: resources(own) } })).pod;
    return [show(result.spec.resources), sizeIn(result), show(atPostStartup(result).spec.resources)];
  };
  t.strictSame(sizes({ cpu: "-", memory: "-", boost: { cpu: "3x" } }, { cpu: "200m/400m" }), [
    "600m/1200m",
    "-/-",
    "200m/400m",
  ]);
  t.strictSame(sizes({ cpu: "100m/200m", boost: { "app.cpu": "5x" } }, { cpu: "200m/400m" }), [
    "500m/1",
    "500m/1",
    "200m/400m",
  ]);
  t.strictSame(sizes({ cpu: "100m/200m", boost: { cpu: "2x" } }, { cpu: "-/400m" }), [
    "200m/800m",
    "200m/400m",
    "100m/400m",
  ]);
});

t.test("a pod-level limit stays where its resize would restart a container that inherits it", async (t) => {
  const sizes = (memory, boost) => {
    const spec = { resources: resources({ memory: "512Mi/1Gi" }) };
    const result = review(pod({ memory, boost, resizePolicy: restartOnMemory, spec })).pod;
    return [show(result.spec.resources, "memory"), [...new Set(reasonsIn(result))]];
  };
  t.strictSame(sizes("-", { memory: "2x" }), ["512Mi/1Gi", ["RestartOnResize"]]);
  t.strictSame(sizes("64Mi", { memory: "2x" }), ["512Mi/1Gi", ["RestartOnResize"]]);
  t.strictSame(sizes("64Mi/64Mi", { memory: "2x" }), ["1Gi/2Gi", ["RestartOnResize"]], "it has a limit of its own");

  const heir = container({ name: "heir", memory: "-", resizePolicy: restartOnMemory });
  const spec = { resources: resources({ memory: "100Mi/200Mi" }), containers: [container(), heir] };
  const result = review(pod({ boost: { "app.memory": "4x" }, spec })).pod;
  t.strictSame(
    [show(result.spec.resources, "memory"), sizeIn(result, "memory"), reasonsIn(result)],
    ["100Mi/200Mi", "100Mi/200Mi", ["RestartOnResize"]],
    "and the others are boosted within it",
  );
});

t.test("pod-level values that we wrote out grow with an injected container", async (t) => {
  const spec = { resources: resources({ cpu: "-/2", memory: "-/1Gi" }) };
  const first = review(pod({ cpu: "200m/1", boost: { cpu: "4x" }, spec })).pod;
  first.spec.containers.push(container({ name: "proxy", cpu: "100m", memory: "64Mi" }));
  const second = review(first).pod;
  const { postStartup, template } = planIn(second).containers.at(-1);
  t.strictSame(
    [show(postStartup), show(postStartup, "memory"), template, show(second.spec.resources, "memory")],
    ["300m/2", "96Mi/1Gi", undefined, "96Mi/1Gi"],
  );
  t.strictSame(review(second).patch, []);
});

t.test("a second admission", async (t) => {
  const again = (change) => {
    const copy = review(pod(x4)).pod;
    change(copy);
    const result = review(copy).pod;
    return [sizeIn(result), sizeIn(atPostStartup(result)), Object.keys(result.metadata.annotations).length];
  };
  const set = (cpu) => (copy) => Object.assign(copy.spec.containers[0], container({ cpu }));
  t.strictSame(again(set("3/5")), ["3/5", "500m/1", 2], "a higher value is left");
  t.strictSame(again(set("100m/200m")), ["400m/800m", "100m/200m", 2], "a lower one is a new base");
  t.strictSame(
    again((copy) => copy.spec.containers.unshift(container({ name: "injected" }))),
    ["2/4", "500m/1", 2],
    "containers go by name",
  );
  t.strictSame(
    again((copy) => Object.assign(copy.metadata.annotations, { "startup-boost/status": "{}" })),
    ["2/4", "500m/1", 2],
    "a copied status goes",
  );
  t.strictSame(
    again((copy) => delete copy.metadata.annotations["startup-boost/cpu"]),
    ["2/4", "500m/1", 1],
    "with no policy left it still comes down",
  );
});

t.test("a restored backup of an unboosted pod", async (t) => {
  const backupOf = (given) => atPostStartup(review(pod(given)).pod);
  function restore(backup, resource, { max, ...cluster } = {}) {
    const result = review(backup, { max }, cluster).pod;
    t.strictSame(review(result, { max }, cluster).patch, [], "a second admission changes nothing");
    t.ok(readPlan(result.metadata.annotations["startup-boost/plan"]), "the plan is coherent");
    return [sizeIn(result, resource), sizeIn(atPostStartup(result), resource), ...reasonsIn(result)];
  }
  const small = { memory: "64Mi/256Mi", boost: { "post-startup-memory": "16Mi" } };
  const edited = (change, given = small) => {
    const backup = backupOf(given);
    change(backup, backup.metadata.annotations);
    return backup;
  };
  const named = edited(({ spec }) => Object.assign(spec, { nodeName: "n" }));
  const unasked = edited((_, annotations) => delete annotations["startup-boost/post-startup-memory"]);
  const resized = edited(({ spec }, annotations) => {
    const postStartup = resources({ memory: "24Mi/48Mi" });
    const containers = [{ name: "app", phase: "unboosted", reason: "ForeignResize", instance: 0, postStartup }];
    annotations["startup-boost/status"] = JSON.stringify({ version: 1, containers });
    spec.containers[0].resources = resources({ cpu: "50m/200m", memory: "24Mi/48Mi" });
  });
  const rows = [
    [backupOf(small), {}, ["64Mi/256Mi", "16Mi/64Mi"]],
    [backupOf({ ...small, boost: { ...small.boost, memory: "2x" } }), {}, ["128Mi/512Mi", "16Mi/64Mi"]],
    [resized, {}, ["64Mi/256Mi", "16Mi/64Mi"]],
    [unasked, {}, ["64Mi/256Mi", "64Mi/256Mi"]],
    [backupOf(small), quota({ "limits.memory": "128Mi" }), ["64Mi/128Mi", "16Mi/64Mi", "Quota"]],
    [backupOf(small), quota({ memory: "16Mi", "limits.memory": "64Mi" }), ["16Mi/64Mi", "16Mi/64Mi", "Quota", "Quota"]],
    [
      backupOf(small),
      range({ type: "Container", max: { memory: "100Mi" } }),
      ["64Mi/100Mi", "16Mi/64Mi", "LimitRange"],
    ],
    [backupOf(small), { max: { memory: 2n ** 27n * 1000n } }, ["64Mi/128Mi", "16Mi/64Mi", "Capped"]],
    [named, {}, ["16Mi/256Mi", "16Mi/64Mi", "NodeName"]],
  ];
  for (const [backup, cluster, wanted] of rows) t.strictSame(restore(backup, "memory", cluster), wanted);

  for (const post of ["100m", "300m"]) {
    const backup = backupOf({ cpu: "200m/200m", memory: EQUAL, boost: { cpu: "3x", "post-startup-cpu": post } });
    t.strictSame(restore(backup, "cpu"), ["600m/600m", `${post}/${post}`]);
  }
  const spec = { resources: resources({ memory: "64Mi/256Mi" }) };
  const podLevel = review(backupOf({ ...small, memory: "-", spec })).pod;
  t.equal(show(podLevel.spec.resources, "memory"), "64Mi/256Mi", "pod-level too");

  const cut = review(backupOf(small), {}, quota({ "limits.memory": "128Mi" })).pod;
  t.strictSame(restore(atPostStartup(cut), "memory"), ["64Mi/256Mi", "16Mi/64Mi"], "a cut does not lose the template");
  const off = edited((_, annotations) => Object.assign(annotations, { "startup-boost/enabled": "false" }));
  t.equal(sizeIn(review(off).pod, "memory"), "16Mi/64Mi", "one that is switched off is left alone");
});

t.test("a later webhook raises the resource that was not boosted", async (t) => {
  const after = (sizes) => {
    const first = review(pod(x4)).pod;
    first.spec.containers[0].resources = resources(sizes);
    const result = review(first).pod;
    t.strictSame(review(result).patch, [], "a further admission changes nothing");
    const { warnings } = readPlan(result.metadata.annotations["startup-boost/plan"]);
    return [sizeIn(result), sizeIn(atPostStartup(result), "memory"), ...warnings.map(({ reason }) => reason)];
  };
  t.strictSame(after({ cpu: "2/4", memory: "2Gi/2Gi" }), ["2/4", "2Gi/2Gi", "RaisedByAnother"]);
  t.strictSame(after({ cpu: "2/4", memory: "40Mi/64Mi" }), ["2/4", "40Mi/64Mi", "RaisedByAnother"]);
  t.strictSame(after({ cpu: "2/4", memory: "16Mi/64Mi" }), ["2/4", "16Mi/64Mi"], "a lower value is no news");
  t.strictSame(after({ cpu: "100m/200m", memory: "40Mi/64Mi" }), ["400m/800m", "40Mi/64Mi"], "nor a new size of both");
});

t.test("a plan's amounts give the startup size of another base", async (t) => {
  const planOf = (given) => planIn(review(pod(given)).pod).containers[0];
  const from = (plan, cpu) => describeSize(startupFrom(plan, sizeOf(resources({ cpu }), "cpu"), "cpu"));
  const rows = [
    [{ cpu: "50m/100m", boost: { cpu: "3x" } }, "200m/400m", "600m/1200m"],
    [{ cpu: "50m/100m", boost: { cpu: "2" } }, "200m/400m", "2/2"],
    [{ cpu: "50m/100m", boost: { cpu: "2" } }, "3/4", "3/4"],
    [{ cpu: "50m/100m", boost: { cpu: "1000" } }, "3/4", "1k/1k"],
    [{ cpu: "50m", boost: { cpu: "+100m" } }, "200m", "300m/-"],
    [{ cpu: "50m/100m", boost: { cpu: "3x", "cpu-limit": "request*2" } }, "200m/1", "600m/1200m"],
    [{ cpu: "50m/100m", boost: { cpu: "3x", "cpu-limit": "request+1" } }, "200m/1", "600m/1600m"],
    [{ cpu: "50m/1", boost: { cpu: "3x", "cpu-limit": "1x" } }, "500m/1", "999m/1"],
    [{ cpu: "50m/100m", memory: EQUAL, boost: { cpu: "1" } }, "200m/400m", "999m/1"],
    [{ cpu: "1/1", memory: EQUAL, boost: { cpu: "2x", "cpu-limit": "3" } }, "2/2", "3/3"],
    [{ cpu: "50m/100m", boost: { memory: "2x" } }, "200m/400m", "200m/400m"],
  ];
  for (const [given, base, startup] of rows) t.equal(from(planOf(given), base), startup, JSON.stringify(given));
  for (const amounts of [undefined, { cpu: "lots" }, { cpu: "2x", "cpu-limit": "" }])
    t.equal(from({ ...planOf(x4), amounts }, "200m/400m"), "200m/400m");
});

t.test("defaults give timing, and boost nothing by themselves", async (t) => {
  const defaults = { ...parseSetting("hold", "15s"), ...parseSetting("oom-bump", "2x") };
  t.strictSame(review(pod(), { defaults }).patch, []);
  t.match(planIn(review(pod(x4), { defaults }).pod).containers, [
    { hold: 15, timeout: 600, oomBump: "2x", sources: { hold: "flag", cpu: "annotation" } },
  ]);
});

t.test("the plan never takes a pod past the annotation limit", async (t) => {
  const result = review(pod({ ...x4, annotations: { big: "é".repeat(130_500) } }));
  t.match(result, { patch: { length: 0 }, warnings: [{ reason: "TooLarge" }] });
});
