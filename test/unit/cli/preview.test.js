// What scan --rules says of one workload.
import t from "tap";
import { outcomeOf, totalsOf } from "../../../cli/scan/preview/outcome.ts";
import { previewPage } from "../../../cli/scan/preview/render.ts";
import { addPod } from "../../../cli/scan/workloads.ts";
import { namespaceSchema, parseRules, vpaSchema } from "../../../shared/index.ts";
import { hpaSchema } from "../../../shared/kube/hpa.ts";
import { parseValues } from "../../../shared/policy/rules-file.ts";
import { quota } from "../../harness/simulated/clusters.js";
import { review } from "../../harness/simulated/planning.js";
import { AVERAGE_VALUE, hpaFor } from "../../harness/workloads/service-load.js";
import { OF_REPLICA_SET, pod, show } from "../../harness/workloads/workloads.js";

const BOTH_KEYS = { cpu: "auto", hold: "auto" };
const optionsOf = (boost) => ({ rules: parseRules(JSON.stringify({ rules: boost ? [{ name: "all", boost }] : [] })) });
const labelled = (value) => ({
  namespace: namespaceSchema.parse({ metadata: { name: "shop", labels: { "startup-boost/enabled": value } } }),
});

const DATABASE = { apiVersion: "postgresql.cnpg.io/v1", kind: "Cluster" };

const autoscalerWith = (spec) => hpaSchema.parse(hpaFor("shop", spec));

function outcome({ rule = BOTH_KEYS, given, admittedUnder, owner, cluster = {}, ...inputs } = {}) {
  const ownerReferences = [{ apiVersion: "apps/v1", kind: "StatefulSet", name: "web", controller: true, ...owner }];
  const workloads = new Map();
  for (const name of ["web-0", "web-1"]) {
    const { metadata, spec } = review(
      pod({ cpu: "200m/1", ...OF_REPLICA_SET, ...given }),
      optionsOf(admittedUnder),
    ).pod;
    addPod(
      workloads,
      { metadata: { ...metadata, name, namespace: "shop", ownerReferences }, spec, status: {} },
      new Map(),
    );
  }
  return outcomeOf([...workloads.values()][0], { options: optionsOf(rule), cluster, ...inputs });
}

t.test("who is boosted and to what, and who is not and why", async (t) => {
  const rows = [
    [{}, "200m/4 rule:all"],
    [{ rule: null, cluster: labelled("true") }, "200m/4 namespace:shop"],
    [{ rule: { cpu: "2x" }, admittedUnder: { cpu: "3x" } }, "400m/2 rule:all"],
    [{ rule: null }, "no rule matches it"],
    [{ rule: null, admittedUnder: BOTH_KEYS }, "no rule matches it"],
    [{ owner: DATABASE }, "OwnerKind: the label and broad rules leave the pods of a Cluster alone"],
    [{ rule: { enabled: "false" } }, "rule all asks for no boost"],
    [{ given: { boost: { enabled: "false" } } }, "its own annotations ask for no boost"],
    [{ cluster: labelled("false") }, "its namespace has opted out of rules"],
    [{ given: { cpu: "200m" } }, "it has no CPU limit to raise, and no HPA for its request to follow"],
    [{ given: { cpu: "200m" }, autoscaler: autoscalerWith() }, "200m/- rule:all"],
    [{ exclusion: { why: "it is left out" } }, "it is left out"],
  ];
  for (const [given, wanted] of rows) {
    const { reason, containers, sources } = outcome(given);
    t.equal(reason ?? `${show(containers[0].startup)} ${sources}`, wanted);
  }
});

t.test("the risks", async (t) => {
  const targetRef = { kind: "StatefulSet", name: "web" };
  const vpas = (updateMode) => [
    vpaSchema.parse({ metadata: { name: "v" }, spec: { targetRef, updatePolicy: { updateMode } } }),
  ];
  const rows = [
    ["nothing", {}, ""],
    ["an HPA", { autoscaler: autoscalerWith() }, ""],
    ["an HPA beside a boosted request", { autoscaler: autoscalerWith(), rule: { cpu: "2x" } }, ""],
    ["an HPA that ignores requests", { autoscaler: autoscalerWith({ metrics: [AVERAGE_VALUE] }) }, "hpa"],
    ["a VPA that only recommends", { vpas: vpas("Off") }, ""],
    ["a VPA that evicts", { vpas: vpas(undefined) }, "vpa"],
    ["a quota of requests", { cluster: quota({ "requests.cpu": "10" }) }, ""],
    ["a quota of limits", { cluster: quota({ "limits.cpu": "10" }) }, "quota"],
    [
      "a JVM's heap",
      {
        rule: { memory: "2x", pin: "false" },
        given: { env: [{ name: "JAVA_TOOL_OPTIONS", value: "-XX:MaxRAMPercentage=75" }] },
      },
      "runtime",
    ],
    ["an operator's pod", { owner: DATABASE, given: { boost: { enabled: "true" } } }, "operator"],
  ];
  for (const [name, given, kinds] of rows)
    t.equal(
      outcome(given)
        .risks.map(({ kind }) => kind)
        .join(),
      kinds,
      name,
    );
});

t.test("the totals, and a page on which a name stays text", async (t) => {
  const workloads = [
    outcome({ owner: { name: "<b>" } }),
    outcome({ rule: { cpu: "2x" } }),
    outcome({ rule: null, admittedUnder: BOTH_KEYS }),
  ];
  const totals = totalsOf(workloads);
  t.hasStrict(totals, {
    pods: 6,
    boostedPods: 4,
    losingTheirBoost: 1,
    extra: { requests: { cpu: "400m" }, limits: { cpu: "8" } },
  });
  t.match(previewPage({ workloads, totals, notes: [] }, "shop", new Date(0)), "statefulset/&#60;b&#62;");
});

t.test("a file of the chart's values", async (t) => {
  const values = parseValues('max: {cpu: 8, memory: ""}\ncsa: {enabled: true}\nimage: {tag: x}\ndefaults: {hold: 30s}');
  t.strictSame(values.max, { cpu: 8000n, memory: undefined });
  t.strictSame([values.csa, Object.keys(values.defaults), "rules" in values], [{ enabled: true }, ["hold"], false]);
  t.equal(parseValues("rules: [{boost: {cpu: 2x}}]").rules.length, 1);
  t.throws(() => parseValues("rules: []\nmax:\n  cpu: lots"), /^line 3: max.cpu: write the quantity itself/);
  t.throws(() => parseValues("rule: []"), /line 1: .*"rule"/);
});
