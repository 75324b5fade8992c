import t from "tap";
import { nodeSchema, parseRules, parseSetting, placer, vpaSchema } from "../../../shared/index.ts";
import { topologySchema } from "../../../shared/kube/nodes.ts";
import { parseSelector, selects } from "../../../shared/kube/selector.ts";
import { atPostStartup, review } from "../../harness/simulated/planning.js";
import { container, csa, OF_REPLICA_SET, planIn, pod, reasonsIn, sizeIn } from "../../harness/workloads/workloads.js";

const sizes = (result) => `${sizeIn(result)} -> ${sizeIn(atPostStartup(result))}`;
const nodes = (all) =>
  new Map(
    Object.entries(all).map(([name, [cpu, labels, taints]]) => [
      name,
      nodeSchema.parse({
        metadata: { name, labels },
        spec: { taints },
        status: { allocatable: { cpu, memory: "1Ti" } },
      }),
    ]),
  );

t.test("label selectors", async (t) => {
  const labels = { tier: "web", cores: "8" };
  const table = {
    "": true,
    "tier=web": true,
    "tier == api": false,
    "tier!=api, !canary": true,
    "tier in (web, api),cores>4": true,
    "tier notin (web)": false,
    "zone notin (a)": true,
    "cores<8": false,
    constructor: false,
  };
  for (const [text, expected] of Object.entries(table)) t.equal(selects(parseSelector(text), labels), expected, text);
  for (const text of ["tier in web", "a=b=c", "!a=b", "a>b", ","])
    t.throws(() => parseSelector(text), /not a label selector/, text);
});

t.test("the nodes that a pod may land on", async (t) => {
  const place = placer(
    nodes({
      a: ["1", { pool: "a", n: "1" }],
      b: ["2", { pool: "b", n: "2" }],
      c: ["3", { n: "3" }],
      d: ["4", {}, [{ key: "gpu", value: "7", effect: "NoSchedule" }]],
      e: ["500m", {}, [{ key: "x", effect: "PreferNoSchedule" }]],
    }),
  );
  const terms = (...nodeSelectorTerms) => ({
    affinity: { nodeAffinity: { requiredDuringSchedulingIgnoredDuringExecution: { nodeSelectorTerms } } },
  });
  const label = (key, operator, ...values) => ({ matchExpressions: [{ key, operator, values }] });
  const field = (operator, name) => ({ matchFields: [{ key: "metadata.name", operator, values: [name] }] });
  const table = [
    [{}, 3],
    [{ nodeName: "a" }, 1],
    [{ nodeSelector: { pool: "b" } }, 2],
    [{ nodeSelector: { pool: "z" } }],
    [terms(label("pool", "In", "a")), 1],
    [terms(label("n", "NotIn", "3")), 2],
    [terms(label("pool", "Exists")), 2],
    [terms(label("n", "DoesNotExist")), 0.5],
    [terms(label("n", "Lt", "2")), 1],
    [terms(label("n", "Gt", "3"))],
    [terms({})],
    [terms(field("In", "a")), 1],
    [terms(field("NotIn", "c")), 2],
    [terms(field("In", "a"), label("pool", "In", "b")), 2],
    [{ ...terms(field("In", "a")), nodeSelector: { pool: "b" } }],
    [{ tolerations: [{ operator: "Exists" }] }, 4],
    [{ tolerations: [{ key: "gpu", value: "7" }] }, 4],
    [{ tolerations: [{ key: "gpu", value: "8" }] }, 3],
    [{ tolerations: [{ key: "gpu", operator: "Exists", effect: "NoExecute" }] }, 3],
    [{ tolerations: [{ key: "gpu", operator: "Gt", value: "5" }] }, 4],
  ];
  for (const [spec, cores] of table)
    t.equal(place(spec).rooms[0]?.cpu, cores && BigInt(cores * 1000), JSON.stringify(spec));
  t.equal(
    topologySchema.parse({
      attributes: [
        { name: "topologyManagerPolicy", value: "none" },
        { name: "topologyManagerScope", value: "pod" },
      ],
    }),
    false,
  );
  t.equal(topologySchema.parse({ topologyPolicies: ["SingleNUMANodePodLevel"] }), true);
});

t.test("rules", async (t) => {
  const rules = parseRules(`
rules:
  - {name: old, match: {nodeLabels: "!avx"}, boost: {cpu: 5x}}
  - {name: jvm, match: {namespaces: [shop-*], labels: "tier in (web, api)", images: ["*/spring-*"]}, boost: {cpu: +1, hold: 15}}
  - {name: proxies, match: {containers: proxy}, boost: {enabled: false}}
  - {match: {namespaces: shop-*}, boost: {cpu: 2x}}`);
  const place = placer(nodes({ old: ["9", { pool: "old" }], new: ["9", { avx: "true" }] }));
  const boosted = (namespace, given) => {
    const body = pod({ cpu: "1/2", ...OF_REPLICA_SET, ...given });
    return review({ ...body, metadata: { ...body.metadata, namespace } }, { rules }, { place }).pod;
  };
  const jvm = { labels: { tier: "web" }, image: "team/a/spring-shop:1" };
  t.match(planIn(boosted("shop-eu", jvm)).containers, [
    { startup: { requests: { cpu: "2" } }, hold: 15, sources: { cpu: "rule:jvm" } },
  ]);
  t.equal(planIn(boosted("shop-eu", { ...jvm, labels: {} })).containers[0].sources.cpu, "rule:#4");
  t.equal(planIn(boosted("bank", jvm)), null);
  t.equal(sizeIn(boosted("bank", { spec: { nodeSelector: { pool: "old" } } })), "5/10");
  t.equal(planIn(boosted("shop-eu", { spec: { containers: [container({ name: "proxy" })] } })), null);

  t.throws(() => parseRules(`rules: []\n#${"a".repeat(2 ** 20)}`), /larger than 1048576 bytes/);
  const broken = {
    "rules:\n  - boost:\n      cpu: 1,5x": /line 3: cpu: "1,5x".*1\.5x/,
    "rules:\n  - boost: {}\n  - boost: {cpus: 2x}": /line 3: .*did you mean cpu/,
    "rules:\n  - boost: {}\n    match:\n      namespace: a": /line 4: .*namespace/,
    "rules:\n  - boost: {}\n    match: {labels: a b}": /line 3: .*not a label selector/,
    "rules:\n  - boost: [\n": /line \d: /,
    "rules:\n  - boost: {}\n    boost: {}": /line 3: "boost" is set twice/,
    "": /empty/,
    [`rules:\n${"  - boost: {}\n".repeat(1001)}`]: /at most 1000 rules/,
  };
  for (const [text, message] of Object.entries(broken)) t.throws(() => parseRules(text), message);
});

t.test("CSA", async (t) => {
  const wanted = csa({ cpu: ["1", "250m", "250m"] });
  const boosted = (given, options) => review(pod({ ...wanted, ...given }), options).pod;
  t.equal(sizes(boosted({ cpu: "250m/250m", memory: "1Gi/1Gi" })), "1/1 -> 250m/250m");
  t.equal(sizes(boosted({ cpu: "1/1", memory: "1Gi/1Gi" })), "1/1 -> 250m/250m");
  t.equal(
    sizes(boosted({ ...csa({ cpu: ["1", "100m", "300m"] }), cpu: "100m/300m", memory: "1Gi/1Gi" })),
    "999m/1 -> 100m/300m",
  );
  t.equal(planIn(boosted({ labels: {} })), null, "not without the label");
  t.equal(planIn(boosted({}, { csa: false })), null);
  for (const cpu of [
    ["1", "250m"],
    ["1", "2", "2"],
    ["fast", "1", "1"],
  ])
    t.strictSame(reasonsIn(boosted(csa({ cpu }))), ["InvalidSetting"], `${cpu}`);
  t.strictSame(reasonsIn(boosted(csa({ cpu: ["1", "1", "1"] }, "nope"))), ["UnknownContainer"]);
});

const vpa = (spec, cpu) =>
  vpaSchema.parse({
    metadata: { name: "v" },
    spec: { targetRef: { kind: "Deployment", name: "shop" }, ...spec },
    status: cpu && { recommendation: { containerRecommendations: [{ containerName: "app", target: { cpu } }] } },
  });
const owned = (given, name = "shop-5d9c") => {
  const body = pod({ cpu: "100m/400m", ...given });
  return { ...body, metadata: { ...body.metadata, ownerReferences: [{ kind: "ReplicaSet", name, controller: true }] } };
};
const factor = (value) => ({ startupBoost: { cpu: { type: "Factor", factor: value } } });

t.test("VPA", async (t) => {
  const policy = (fields, containerName = "app") => ({
    resourcePolicy: { containerPolicies: [{ containerName, ...fields }] },
  });
  const table = [
    [factor(3), undefined, "300m/1200m -> 100m/400m"],
    [factor(3), "200m", "600m/2400m -> 200m/800m"],
    [factor(3), "50m", "150m/600m -> 50m/200m"],
    [{ startupBoost: { cpu: { type: "Quantity", quantity: "300m" } } }, "200m", "500m/2 -> 200m/800m"],
    [{ ...factor(3), updatePolicy: { updateMode: "Off" } }, "200m", "300m/1200m -> 100m/400m"],
    [{ ...factor(3), ...policy({ mode: "Off" }) }, "200m", "300m/1200m -> 100m/400m"],
    [{ ...factor(3), ...policy({ controlledResources: ["memory"] }) }, "200m", "300m/1200m -> 100m/400m"],
    [{ ...factor(3), ...policy({ controlledValues: "RequestsOnly" }, "*") }, "200m", "399m/400m -> 200m/400m"],
    [{ ...factor(3), ...policy({ maxAllowed: { cpu: "200m" } }) }, "200m", "600m/2400m -> 200m/800m"],
    [{ ...factor(3), ...policy(factor(2)) }, undefined, "200m/800m -> 100m/400m"],
    [{ ...factor(3), ...policy(factor(1)) }, "200m", "100m/400m -> 100m/400m"],
    [{ startupBoost: { cpu: { type: "Future", factor: 3 } } }, "200m", "100m/400m -> 100m/400m"],
    [{}, "200m", "100m/400m -> 100m/400m"],
  ];
  for (const [spec, cpu, expected] of table)
    t.equal(sizes(review(owned(), {}, { vpas: [vpa(spec, cpu)] }).pod), expected, JSON.stringify(spec));
  t.strictSame(review(owned({}, "shop-eu-5d9c"), {}, { vpas: [vpa(factor(3))] }).patch, [], "another Deployment's pod");
  t.strictSame(
    review(owned({ annotations: { "vpaCpuStartupBoost/app": "{}" } }), {}, { vpas: [vpa(factor(3))] }).patch,
    [],
    "one that the VPA has boosted",
  );
});

t.test("precedence, key by key", async (t) => {
  const options = {
    defaults: { ...parseSetting("reboost", "no"), ...parseSetting("when-full", "shrink") },
    rules: parseRules("rules: [{name: r, boost: {cpu: 2x, hold: 1, when-full: wait}}]"),
  };
  const given = owned({
    ...csa({ cpu: ["1", "100m", "400m"] }),
    boost: { timeout: "1m", until: "ready", "app.until": "started" },
  });
  const [plan] = planIn(review(given, options, { vpas: [vpa(factor(3))] }).pod).containers;
  t.match(plan.sources, {
    reboost: "flag",
    "when-full": "rule:r",
    hold: "vpa:v",
    cpu: "csa",
    timeout: /^annotation/,
    until: "container-annotation",
  });
});

t.test("enabled: false gives way to a later true, except pod-wide", async (t) => {
  const rules = parseRules('rules: [{boost: {enabled: "false"}}]');
  const sizeWith = (boost, options) =>
    sizeIn(review(pod({ cpu: "200m/1", boost: { cpu: "2x", ...boost } }), options).pod);
  t.strictSame(
    [
      sizeWith({}, { rules }),
      sizeWith({ enabled: "true" }, { rules }),
      sizeWith({ enabled: "false", "app.enabled": "true" }),
    ],
    ["200m/1", "400m/2", "200m/1"],
  );
});
