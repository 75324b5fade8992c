import t from "tap";
import { findingsOnNamespace } from "../../../cli/doctor/namespaces.ts";
import { namespaceSchema, parseRules } from "../../../shared/index.ts";
import { cli } from "../../harness/product/product.js";
import { review } from "../../harness/simulated/planning.js";
import { OF_REPLICA_SET, planIn, pod, reasonsIn, startupIn } from "../../harness/workloads/workloads.js";

const manifest = (label, annotations) => ({
  apiVersion: "v1",
  kind: "Namespace",
  metadata: { name: "shop", labels: label && { "startup-boost/enabled": label }, annotations },
});
const namespaceOf = (...given) => namespaceSchema.parse(manifest(...given));

function admitted({ label = "true", settings, rule, match, max, ...given }) {
  const rules = rule && parseRules(JSON.stringify({ rules: [{ match, boost: rule }] }));
  return review(
    pod({ cpu: "200m/1", ...OF_REPLICA_SET, ...given }),
    { rules, max },
    { namespace: namespaceOf(label, settings) },
  ).pod;
}

t.test("what a namespace's label and annotations make of 200m/1", async (t) => {
  const table = [
    ["the label", {}, "200m/4"],
    ["another spelling", { label: "True" }, "200m/4"],
    ["no label", { label: null, settings: { "startup-boost/cpu": "2x" } }, "200m/1"],
    ["an annotation", { settings: { "startup-boost/cpu": "2x" } }, "400m/2"],
    ["one container's", { settings: { "app.startup-boost/enabled": "false" } }, "200m/1"],
    ["another container's", { settings: { "proxy.startup-boost/enabled": "false" } }, "200m/4"],
    ["it follows a rule", { rule: { cpu: "3x" } }, "200m/4"],
    ["but not a rule that names the pod", { rule: { cpu: "3x" }, match: { containers: "app" } }, "600m/3"],
    ["by its image", { rule: { cpu: "3x" }, match: { images: "*/spring-*" }, image: "shop/spring-web:1" }, "600m/3"],
    ["by its labels", { rule: { cpu: "3x" }, match: { labels: "tier=web" }, labels: { tier: "web" } }, "600m/3"],
    ["or by its owner", { rule: { cpu: "3x" }, match: { owners: "ReplicaSet" } }, "600m/3"],
    ["such a rule's timing leaves it its size", { rule: { hold: "1m" }, match: { containers: "app" } }, "200m/4"],
    [
      "its annotations follow such a rule too",
      { rule: { cpu: "3x" }, match: { images: "*" }, settings: { "startup-boost/cpu": "2x" } },
      "400m/2",
    ],
    ["the pod's own settings follow it", { boost: { cpu: "3x" } }, "600m/3"],
    ["a pod opts out", { boost: { enabled: "false" } }, "200m/1"],
    ["a rule's false stays", { rule: { enabled: "false" }, settings: { "startup-boost/enabled": "true" } }, "200m/1"],
    ["and so does its 1x", { rule: { cpu: "1x" }, settings: { "startup-boost/cpu-limit": "3" } }, "200m/1"],
    ["a cap binds it", { max: { cpu: 2000n } }, "200m/2"],
    ["false keeps rules out", { label: "false", rule: { cpu: "3x" } }, "200m/1"],
    ["but not the pod's own settings", { label: "false", boost: { cpu: "2x" } }, "400m/2"],
  ];
  for (const [name, given, size] of table) t.equal(startupIn(admitted(given)), size, name);
});

t.test("it holds the boost, and is as quiet as a rule", async (t) => {
  t.match(planIn(admitted({})).containers, [{ autoHold: true, quiet: true, sources: { cpu: "namespace:shop" } }]);
  t.equal(planIn(admitted({ cpu: "200m", owner: { kind: "DaemonSet" } })), null);
});

t.test("a rule's memory: 1x keeps its oom-bump out too", async (t) => {
  const settings = { "startup-boost/oom-bump": "2x" };
  const bumpUnder = (rule) => planIn(admitted({ rule, settings })).containers[0].oomBump;
  t.strictSame([bumpUnder(undefined), bumpUnder({ memory: "1x" })], ["2x", undefined]);
});

t.test("a slip in its annotations is dropped with a warning", async (t) => {
  const result = admitted({ settings: { "startup-boost/cpu": "1,5x" } });
  t.strictSame([startupIn(result), reasonsIn(result)], ["200m/4", ["InvalidSetting"]]);
  t.match(planIn(result).warnings[0].message, /^Namespace shop: startup-boost\/cpu: "1,5x" is ignored/);
});

t.test("doctor's findings", async (t) => {
  const lines = (...given) =>
    findingsOnNamespace(namespaceOf(...given)).map((each) => `${each.result} ${each.message}`);
  t.strictSame([lines(), lines("true"), lines("false", { "startup-boost/cpu": "2x" })], [[], [], []]);
  t.match(lines(undefined, { "startup-boost/cpu": "2x" }), [/^warn .* no effect without its label/]);
  t.match(lines("enabled"), [/^warn .*"enabled", which is neither true nor false/]);
  t.match(lines("true", { "startup-boost/cpus": "2x" }), [/^fail Namespace shop: .* did you mean cpu/]);
});

t.test("explain reads Namespaces, also after their workloads", async (t) => {
  const input = [pod({ cpu: "200m/1", ...OF_REPLICA_SET }), manifest("true")]
    .map((each) => JSON.stringify(each))
    .join("\n");
  t.match((await cli(["explain", "-f", "-", "-n", "shop"], { input })).stdout, /200m\/4 .*warm-up.* namespace:shop/);
  t.match((await cli(["explain", "-f", "-", "-n", "web"], { input })).stdout, /not boosted/);
});
