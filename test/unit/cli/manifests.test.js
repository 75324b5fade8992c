// What `explain` makes of manifests as they really come.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import t from "tap";
import { cli } from "../../harness/product/product.js";
import { ROOT } from "../../harness/run.js";
import { nodeList, toYaml } from "../../harness/workloads/manifests.js";
import { pod } from "../../harness/workloads/workloads.js";

t.jobs = 2;
const JVM_FILE = join(ROOT, "deploy/examples/jvm-deployment.yaml");
const JVM = readFileSync(JVM_FILE, "utf8");

const textOf = (input) => (typeof input === "string" ? input : JSON.stringify(input));
const tableOf = (input) => cli(["explain", "-f", "-"], { input: textOf(input) });

async function explainFiles(args, input) {
  const result = await cli(["explain", "-o", "json", ...args], { input });
  return { ...result, json: result.stdout && JSON.parse(result.stdout) };
}
const explain = (input, ...args) => explainFiles(["-f", "-", ...args], textOf(input));
const startupCpu = ({ json }) => json.map(({ containers }) => containers[0]?.startup.requests.cpu);
const annotated = (line) => JVM.replace("startup-boost/cpu: 6x", line);

t.test("a key for an injected sidecar is a note, unless something is wrong with it", async (t) => {
  const injected = pod({ boost: { "istio-proxy.cpu": "2x", "istio-proxy.hold": "5s" } });
  const { code, json } = await explain(injected);
  const note = "the template has no container istio-proxy, so its settings apply only if it is injected";
  t.strictSame([code, json[0].warnings, json[0].notes], [0, [], [note]]);
  t.equal((await tableOf(injected)).stdout, `Pod default/pod-\n  Note: ${note}\n`);
  for (const [boost, warning] of [
    [{ "ap.cpu": "2x" }, /did you mean app/],
    [{ "istio-proxy.cpu": "1,5x" }, /1\.5x/],
    [{ "istio_proxy.cpu": "2x" }, /no container "istio_proxy"/],
  ])
    t.match(await explain(pod({ boost })), { code: 1, json: [{ warnings: [warning] }] });
});

t.test("templates are found at any depth", async (t) => {
  const search = (...templates) => ({
    kind: "Elasticsearch",
    metadata: { name: "logs" },
    spec: { nodeSets: templates.map((podTemplate) => ({ podTemplate })) },
  });
  const both = search(pod({ boost: { cpu: "2x" } }), pod({ boost: { cpu: "1,5x" } }));
  t.match(await explain(both), {
    code: 1,
    json: [
      { name: "logs", template: "spec.nodeSets[0].podTemplate", containers: [{ name: "app" }] },
      { name: "logs", template: "spec.nodeSets[1].podTemplate", warnings: [/1\.5x/] },
    ],
  });
  t.match((await tableOf(both)).stdout, "Elasticsearch default/logs, spec.nodeSets[1].podTemplate\n");

  const metadataOnly = (cpu) => explain(search({ metadata: pod({ boost: { cpu } }).metadata }));
  t.match(await metadataOnly("1,5x"), { code: 1, json: [{ warnings: [/1\.5x/] }] });
  t.match(await metadataOnly("2x"), { code: 0, json: [{ warnings: { length: 0 }, notes: [/its operator adds/] }] });

  const pattern = { spec: { containers: [{ name: "*", resources: { limits: { memory: "?*" } } }] } };
  t.match(await explain({ kind: "ClusterPolicy", spec: { rules: [{ pattern }] } }), { code: 0, json: { length: 0 } });
});

t.test("a Knative container needs no name, and a Deployment's does", async (t) => {
  const nameless = JVM.replace("- name: app\n          image", "- image");
  t.match(await explain(nameless.replace("apps/v1\nkind: Deployment", "serving.knative.dev/v1\nkind: Service")), {
    code: 0,
    json: [{ containers: [{ name: "user-container", startup: { requests: { cpu: "1500m" } } }] }],
  });
  t.match(await explain(nameless), { code: 2, stderr: /line 17: .*containers\.0\.name/ });
});

t.test("of a repeated key the last wins, with a note", async (t) => {
  const result = await explain(annotated("startup-boost/cpu: 6x\n        startup-boost/cpu: 2x"));
  t.strictSame(
    [result.code, startupCpu(result), result.stderr],
    [0, ["500m"], 'Note: standard input: line 15: the key "startup-boost/cpu" is repeated, and the last one wins\n'],
  );
});

t.test("a value that kubectl refuses is a mistake", async (t) => {
  for (const [line, warning] of [
    ["startup-boost/cpu: 2", 'startup-boost/cpu: kubectl refuses a number here; write "2", with the quotes'],
    ["startup-boost/cpu: +1.5", /write "\+1\.5"/],
    ["app.startup-boost/reboost: off", /a boolean here; write "off"/],
    ["csa.expediagroup.com/cpu-startup: 1", /write "1"/],
    ["{a: &two 2, <<: {startup-boost/cpu: *two}}", /write "2"/],
    ["startup-boost/oom-bump: [1.5x, +256Mi]", /oom-bump: .* is ignored/],
  ])
    t.match(await explain(annotated(line)), { code: 1, json: [{ warnings: [warning] }] }, line);
  const list = { kind: "List", items: [pod({ boost: { cpu: "2" } }), pod({ boost: { cpu: 2 } })] };
  t.match(await explain(list), { code: 1, json: [{ warnings: { length: 0 } }, { warnings: [/write "2"/] }] });
  for (const value of ['"2"', "!!str 2", "2000m", "2x"])
    t.equal((await explain(annotated(`startup-boost/cpu: ${value}`))).code, 0, value);
});

t.test("a folder stands for its manifests", async (t) => {
  const named = (name) => JVM.replace("name: shop", `name: ${name}`);
  const root = t.testdir({
    plain: { "b.yml": named("b"), "a.yaml": named("a"), "README.md": "# [", more: { "c.yaml": named("c") } },
    chart: { "Chart.yaml": "name: shop" },
    overlay: { "kustomization.yaml": "kind: Kustomization" },
    empty: {},
  });
  const at = (path, ...args) => explainFiles(["-f", join(root, path), ...args]);
  const names = ({ json }) => json.map(({ name }) => name).join();
  t.strictSame([names(await at("plain")), names(await at("plain", "-R"))], ["a,b", "a,b,c"]);
  t.match(await at("chart"), { code: 2, stderr: /is a Helm chart; pipe `helm template .*chart` to -f -/ });
  t.match(await at("overlay"), { code: 2, stderr: /pipe `kubectl kustomize .*overlay`/ });
  t.match(await at("overlay/kustomization.yaml"), { stderr: /not followed; pipe `kubectl kustomize/ });
  t.match(await at("empty"), { code: 2, stderr: /no \.yaml, \.yml or \.json file/ });
});

t.test("a patch is told how to be explained", async (t) => {
  const cure = /patch.*kubectl kustomize DIR/;
  t.match(await explain(JVM.slice(0, JVM.indexOf("    spec:"))), { code: 2, stderr: cure });
  t.match(await explain("- {op: add, path: /spec/replicas, value: 2}"), { code: 2, stderr: cure });
  t.match(await explain(JVM.slice(0, JVM.indexOf("          image:"))), { code: 0, json: [{ notes: [cure] }] });
});

t.test("so is an unrendered Helm template", async (t) => {
  for (const [input, line] of [
    [`{{- if .Values.enabled }}\n${JVM}{{- end }}`, 1],
    [JVM.replace("name: shop", 'name: {{ include "shop.name" . }}'), 5],
    [JVM.replace("replicas: 2", "replicas: {{ .Values.replicas }}"), 7],
  ])
    t.match(await explain(input), { code: 2, stderr: `line ${line}: this is an unrendered Helm template; pipe` });
  t.equal((await explain(`${JVM}---\nkind: ConfigMap\ndata:\n  a: |\n    {{- .Values.a }}\n`)).code, 0);
});

t.test("and a whole values file, given as rules", async (t) => {
  t.match(await explain(JVM, "--rules", join(ROOT, "deploy/chart/values.yaml")), {
    code: 2,
    stderr: /has "namespaces"; from a Helm values file, copy the rules to a file of their own/,
  });
  const values = join(t.testdir({ values: "image: {tag: 1.0}\nrules: [{boost: {hold: 9s}}]" }), "values");
  t.match(
    await explain(JVM, "--rules", values),
    { code: 0, stdout: "rule:#1" },
    "unless its other values do not matter",
  );
});

t.test("3 MiB of ] are refused, and 5,000 real nodes are read", async (t) => {
  t.match(await explain("]".repeat(3 * 2 ** 20)), { code: 2, stderr: /standard input: line 1: / });
  const nodes = nodeList(5000);
  t.ok(nodes.length > 57 * 2 ** 20);
  t.strictSame(startupCpu(await explain(nodes, "-f", JVM_FILE)), ["900m"]);
});

t.test("a List reads the same whether it comes whole or an item at a time", async (t) => {
  const item = ({ kind: _, ...rest }) => JSON.parse(JSON.stringify(rest));
  const items = toYaml([item(pod({ boost: { cpu: "2x" } })), item(pod({ boost: { cpu: "3x" } }))]);
  const forms = {
    kubectl: `items:\n${items}kind: PodList\n`,
    indented: `kind: PodList\nitems:\n${items.replace(/^/gm, "  ")}\n# The end.\n`,
    anchors: `kind: PodList\nitems:\n${items.replace("cpu: 50m", "cpu: &a 50m").replace("cpu: 50m", "cpu: *a")}`,
  };
  for (const [name, text] of Object.entries(forms)) {
    t.strictSame(startupCpu(await explain(text)), ["100m", "150m"], name);
    const last = text.lastIndexOf("64Mi");
    const line = text.slice(0, last).split("\n").length;
    t.match(await explain(`${text.slice(0, last)}64MB${text.slice(last + 4)}`), { stderr: `line ${line}: Pod` }, name);
  }
});

t.test("nothing is said twice", async (t) => {
  const { stdout } = await tableOf(pod({ boost: { cpu: "2x" }, cpu: "-", memory: "-" }));
  t.equal(stdout.match(/not boosted/g).length, 1);
  const metadata = { annotations: { "startup-boost/cpu": "2x" } };
  const cronJob = { kind: "CronJob", metadata, spec: { jobTemplate: { metadata, spec: { template: pod() } } } };
  t.equal((await explain(cronJob)).json[0].warnings.length, 1);
});
