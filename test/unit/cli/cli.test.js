import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { load } from "js-yaml";
import t from "tap";
import { knee } from "../../../cli/tune/curve.ts";
import { BUNDLE, cli } from "../../harness/product/product.js";
import { ROOT, run } from "../../harness/run.js";
import { OF_REPLICA_SET, pod, workload } from "../../harness/workloads/workloads.js";

t.jobs = 2;
const EXAMPLES = join(ROOT, "deploy/examples");
const JVM = readFileSync(join(EXAMPLES, "jvm-deployment.yaml"), "utf8");

async function explain(input, args = [], options = {}) {
  const result = await cli(["explain", "-f", "-", "-o", "json", ...args], {
    input: typeof input === "string" || Buffer.isBuffer(input) ? input : JSON.stringify(input),
    ...options,
  });
  return { ...result, json: result.stdout && JSON.parse(result.stdout) };
}
const startupCpu = ({ json }) => json.map(({ containers }) => containers[0]?.startup.requests.cpu);

t.test("every example is boosted, with no warning", async (t) => {
  for (const file of readdirSync(EXAMPLES)) {
    const { code, json } = await explain(readFileSync(join(EXAMPLES, file)));
    t.match([code, json.length, json[0].warnings.length, json[0].containers.length > 0], [0, 1, 0, true], file);
  }
});

t.test("the JSON and the table", async (t) => {
  t.strictSame((await explain(JVM)).json, [
    {
      kind: "Deployment",
      name: "shop",
      namespace: "default",
      containers: [
        {
          name: "app",
          startup: { requests: { cpu: "1500m", memory: "512Mi" }, limits: { cpu: "1500m", memory: "768Mi" } },
          postStartup: { requests: { cpu: "250m", memory: "512Mi" }, limits: { cpu: "250m", memory: "768Mi" } },
        },
      ],
      sources: { app: { cpu: "annotation" } },
      warnings: [],
    },
  ]);
  const { stdout } = await cli(["explain", "-f", "-"], { input: JVM.replace("name: shop", 'name: "sh\\e[2Jop"') });
  t.match(stdout, /sh\\u001b\[2Jop\n.*\n +app +cpu +1500m\/1500m +250m\/250m +started.*annotation/);
});

t.test("files as people save them", async (t) => {
  const utf16 = Buffer.from(`\uFEFF${JVM}`, "utf16le");
  const json = JSON.stringify(load(JVM), null, "\t");
  const forms = {
    "a mark and CRLF": `\uFEFF${JVM.replaceAll("\n", "\r\n")}`,
    "UTF-16LE": utf16,
    "UTF-16BE": Buffer.from(utf16).swap16(),
    "Latin-1": Buffer.from(`# café\n${JVM}`, "latin1"),
    "empty documents": `---\n# nothing\n---\n${JVM}\n---\n`,
    "unquoted numbers": JVM.replaceAll("cpu: 250m", "cpu: 0.25").replace("6x", '"+1.25"'),
    anchors: JVM.replace("requests: {", "requests: &small {").replace("limits: {cpu: 250m,", "limits: {<<: *small,"),
    "a request left to its default": JVM.replace("requests: {cpu: 250m, ", "requests: {"),
    JSON: json,
    "JSON with a comment": `// shop\n${json}`,
    "a code fence": `\`\`\`yaml\n${JVM}\`\`\`\n`,
    "a List": `{"kind": "List", "items": [${json}]}`,
    "objects in a row": `{"kind": "Service"}\n${json}`,
  };
  const clean = (await explain(JVM)).json;
  for (const [name, input] of Object.entries(forms)) t.strictSame((await explain(input)).json, clean, name);
  const utf32 = Buffer.from(Uint32Array.from(`\uFEFF${JVM}`, (character) => character.codePointAt(0)).buffer);
  for (const input of [utf16.subarray(2), utf32])
    t.match(await explain(input), { code: 2, stderr: /null byte.* UTF-8/ }, "another encoding is refused");
});

t.test("every workload kind", async (t) => {
  const template = pod({ boost: { cpu: "2x" } });
  const kinds = ["Deployment", "StatefulSet", "DaemonSet", "ReplicaSet", "ReplicationController", "Job", "Rollout"].map(
    (kind) => workload(kind, "a", "b", template),
  );
  const items = [
    ...kinds,
    template,
    { kind: "PodTemplate", template },
    { kind: "CronJob", spec: { jobTemplate: { spec: { template } } } },
  ];
  t.strictSame(startupCpu(await explain({ kind: "List", items })), Array(10).fill("100m"));
});

t.test("LimitRanges, quotas, nodes, VPAs, rules and flags apply", async (t) => {
  const beside = (object) =>
    explain(`${JVM}---\n${JSON.stringify({ ...object, metadata: { name: "it", ...object.metadata } })}`);
  const quota = { kind: "ResourceQuota", spec: { hard: { cpu: 1 } } };
  t.match(await beside(quota), { code: 0, json: [{ warnings: [/ResourceQuota it/] }] });
  t.strictSame(startupCpu(await beside({ ...quota, metadata: { namespace: "other" } })), ["1500m"]);
  t.strictSame(
    startupCpu(await beside({ kind: "LimitRange", spec: { limits: [{ type: "Container", max: { cpu: "800m" } }] } })),
    ["800m"],
  );
  t.strictSame(startupCpu(await beside({ kind: "Node", status: { allocatable: { cpu: "900m", memory: "1Gi" } } })), [
    "900m",
  ]);
  const status = { recommendation: { containerRecommendations: [{ containerName: "app", target: { cpu: "500m" } }] } };
  t.strictSame(
    startupCpu(
      await beside({
        kind: "VerticalPodAutoscaler",
        spec: { targetRef: { kind: "Deployment", name: "shop" } },
        status,
      }),
    ),
    ["3"],
  );
  const rules = join(t.testdir({ rules: "rules: [{name: all, boost: {cpu: +1}}]" }), "rules");
  t.match((await explain(pod(OF_REPLICA_SET), ["--rules", rules])).json, [{ sources: { app: { cpu: "rule:all" } } }]);
  const env = { ...process.env, STARTUP_BOOST_MAX_CPU: " 1 ", STARTUP_BOOST_NO_CSA: "false" };
  t.strictSame(
    [startupCpu(await explain(JVM, [], { env })), startupCpu(await explain(JVM, ["--max-cpu", "0.5"], { env }))],
    [["1"], ["500m"]],
  );
});

t.test("every -f is read, and a fault names its own file", async (t) => {
  const folder = t.testdir({
    node: "{kind: Node, metadata: {name: a}, status: {allocatable: {cpu: 900m, memory: 1Gi}}}",
    broken: JVM.replace("512Mi", "512MB"),
  });
  t.strictSame(startupCpu(await explain(JVM, ["-f", join(folder, "node")])), ["900m"]);
  t.match(await explain(JVM, ["-f", join(folder, "broken"), "-f", join(folder, "node")]), {
    code: 2,
    stderr: /broken: line 23: /,
  });
});

t.test("a near miss of the prefix is named", async (t) => {
  const warningsFor = async (...keys) => {
    const { code, json } = await explain(pod({ annotations: Object.fromEntries(keys.map((key) => [key, "2x"])) }));
    return [code, json[0].warnings];
  };
  t.strictSame(await warningsFor("startup-boost.io/cpu", "app.startupboost/memory"), [
    1,
    [
      "startup-boost.io/cpu has no effect; write startup-boost/cpu",
      "app.startupboost/memory has no effect; write app.startup-boost/memory",
    ],
  ]);
  t.strictSame(await warningsFor("my-startup-boost.io/cpu", "startup-boost.io/owner", "startup-boost/cpu"), [0, []]);
  t.strictSame(await warningsFor(`${"startupboost.".repeat(8000)}io/cpu`), [0, []], "too long to be a key");
});

t.test("exit codes", async (t) => {
  t.match(await explain(JVM.replace("6x", "1,5x")), { code: 1, json: [{ warnings: [/1\.5x/] }] });
  const misplaced = {
    ...workload("Deployment", "a", "b", pod()),
    metadata: { annotations: { "startup-boost/cpu": "2x" } },
  };
  t.match(await explain(misplaced), {
    code: 1,
    json: [{ warnings: [/on the Deployment.*spec.template.metadata.annotations/] }],
  });
  const unreadable = [
    ["a: [", /standard input: line 1/],
    ["kind: limitrange", /line 1: .*write LimitRange/],
    [Buffer.from(JVM.replace("name: shop", "name: café"), "latin1"), /line 5: .*not UTF-8/],
    ["just words", /not a Kubernetes object/],
    [JVM.replace("512Mi", "512MB"), /line 23: .*"512MB" is not a Kubernetes quantity/],
    [" ".repeat(17 * 2 ** 20), /line 1: this document is larger than the limit of 16 MiB/],
    [Buffer.alloc(129 * 2 ** 20, " "), /larger than the limit of 128 MiB/],
    ["[".repeat(200), /nested more than 100/],
  ];
  for (const [input, stderr] of unreadable) t.match(await explain(input), { code: 2, stdout: /^$/, stderr });
  t.match(await cli(["explain", "-f", "nowhere.yaml"]), { code: 2, stderr: "nowhere.yaml: no such file" });
  t.match(await cli(["explain", "--max-memory", "2"]), { code: 2, stderr: "2Gi" });
});

t.test("a server with no usable kubeconfig gives a clear error", async (t) => {
  const home = t.testdir({ empty: "", broken: "users: [{user: {token: s3cret}", contextless: "clusters: []" });
  const start = (...args) => cli(args, { env: { HOME: home } });
  for (const command of [["updater"], ["webhook", "--tls-cert-file=a", "--tls-key-file=b"]])
    t.match(await start(...command), { code: 2, stderr: /^[^\n]*found no kubeconfig[^\n]*\n$/ });
  const causes = { empty: "it is empty", broken: "cannot read the", contextless: "found no", missing: "no such file" };
  for (const [file, cause] of Object.entries(causes)) {
    const result = await start("updater", "--kubeconfig", join(home, file));
    t.match(result, { code: 2, stderr: cause }, file);
    t.notMatch(result.stderr, "s3cret");
  }
});

t.test("explain says that an operator may change its pods", async (t) => {
  const { metadata, spec } = pod({ boost: { cpu: "2x" } });
  const template = { metadata, spec };
  const fleet = { apiVersion: "agones.dev/v1", kind: "GameServer", metadata: { name: "game" }, spec: { template } };
  const flink = {
    apiVersion: "flink.apache.org/v1beta1",
    kind: "FlinkDeployment",
    metadata: { name: "job" },
    spec: { podTemplate: template },
  };
  for (const each of [fleet, flink]) t.match((await explain(each)).json[0].notes, [/its operator may change the pod/]);
  t.strictSame((await explain(workload("Deployment", "shop", "web", template))).json[0].notes, undefined);
});

t.test("explain names two files that disagree on a Namespace", async (t) => {
  const namespace = (labels) =>
    JSON.stringify({ apiVersion: "v1", kind: "Namespace", metadata: { name: "shop", labels } });
  const labelled = namespace({ "startup-boost/enabled": "true" });
  const app = JSON.stringify(workload("Deployment", "shop", "web", pod()));
  const cwd = t.testdir({ "a.json": labelled, "b.json": namespace(), "c.json": labelled, "app.json": app });
  const stderrOf = async (...files) =>
    (await cli(["explain", ...files.flatMap((file) => ["-f", file])], { cwd })).stderr;
  t.match(await stderrOf("a.json", "b.json", "app.json"), /Namespace shop differs between a.json.* and b.json/);
  t.equal(await stderrOf("a.json", "c.json", "app.json"), "");
});

t.test("explain says where the label belongs", async (t) => {
  const app = workload("Deployment", "shop", "web", pod());
  t.match((await cli(["explain", "-f", "-"], { input: JSON.stringify(app) })).stdout, /If its Namespace has the label/);
  app.metadata.labels = { "startup-boost/enabled": "true" };
  t.match((await explain(app)).json[0].warnings, [/label the Namespace with it/]);
});

t.test("the bundle runs as a program, as a link to the checkout needs", async (t) => {
  t.match((await run(BUNDLE, ["--version"])).stdout, /^\d+\.\d+\.\d+\n$/);
});

t.test("certs keeps what is there", async (t) => {
  const out = t.testdir();
  t.equal((await cli(["certs", "--out", out])).code, 0);
  t.equal(statSync(join(out, "tls.key")).mode & 0o777, 0o600);
  writeFileSync(join(out, "tls.key"), "mine");
  t.match(await cli(["certs", "--out", out]), { code: 2, stderr: "--force" });
  t.equal(readFileSync(join(out, "tls.key"), "utf8"), "mine");
});

t.test("where more CPU stops paying", async (t) => {
  const at = (...times) => knee(times.map((seconds, index) => ({ index, seconds })))?.index;
  t.strictSame(
    [at(62, 30, 14, 10, 9), at(2.5, 2, 2), at(undefined, 30, undefined), at(undefined)],
    [3, 0, 1, undefined],
  );
});

t.test("explain says why a rule's auto leaves a pod alone, and what would help", async (t) => {
  const rules = join(t.testdir({ rules: "rules: [{boost: {cpu: auto}}]" }), "rules");
  const { code, json } = await explain(pod({ cpu: "200m", owner: { kind: "DaemonSet" } }), ["--rules", rules]);
  t.match(
    [code, json[0].warnings.length, json[0].notes],
    [0, 0, [/^not boosted: .* has no CPU limit.* boost its request with a factor/]],
  );
});

t.test("explain says what auto does for a Deployment with no CPU limit", async (t) => {
  const { json } = await explain(workload("Deployment", "shop", "web", pod({ cpu: "200m", boost: { cpu: "auto" } })));
  t.match(json[0], { containers: { length: 0 }, notes: [/^app has no CPU limit to raise; if an HPA scales it/] });
});
