import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { load, loadAll } from "js-yaml";
import t from "tap";
import { OPTED_IN } from "../../shared/policy/namespace.ts";
import { UNRELATED_VALUES } from "../../shared/policy/rules-file.ts";
import { tool } from "../harness/cluster/tools.js";
import { CHART } from "../harness/product/product.js";
import { ROOT, run } from "../harness/run.js";
import { chartCopies } from "./chart-copies.js";
import { generated, render } from "./generate.js";

/** As Helm, Flux and Argo CD render it: knowing the cluster's kinds. */
const LIVE = ["--api-versions", "batch/v1/Job,admissionregistration.k8s.io/v1/ValidatingAdmissionPolicy"];

const objects = async (values, args = LIVE, chart = CHART) =>
  loadAll(await render(args, values, chart)).flatMap((document) => document ?? []);
const find = (all, kind, name = "") => all.find((each) => each.kind === kind && each.metadata.name.endsWith(name));

t.test("generated files are current; if not, run `make generate`", async (t) => {
  for (const [file, text] of Object.entries({ ...(await chartCopies()), ...(await generated()) }))
    t.equal(readFileSync(join(ROOT, file), "utf8"), text, file);
});

t.test("the chart passes Helm's lint, and has the package's version", async (t) => {
  t.equal((await run(await tool("helm"), ["lint", "--strict", CHART], { check: false })).code, 0);
  const { version } = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8"));
  t.match(find(await objects(), "Deployment").spec.template.spec.containers[0], { image: `startup-boost:${version}` });
});

t.test("the webhook can never block a pod", async (t) => {
  const [webhook] = find(
    await objects({ namespaces: { exclude: ["batch"] } }),
    "MutatingWebhookConfiguration",
  ).webhooks;
  t.hasStrict(webhook, {
    failurePolicy: "Ignore",
    sideEffects: "None",
    reinvocationPolicy: "IfNeeded",
    timeoutSeconds: 3,
  });
  t.strictSame(webhook.rules, [
    { apiGroups: [""], apiVersions: ["v1"], operations: ["CREATE"], resources: ["pods"], scope: "Namespaced" },
  ]);
  t.strictSame(webhook.namespaceSelector.matchExpressions[0].values, [
    "startup-boost",
    "kube-system",
    "kube-public",
    "kube-node-lease",
    "batch",
  ]);
});

t.test("the guard is there unless it is turned off, or the cluster is known to lack its API", async (t) => {
  const policy = async (values, args) => find(await objects(values, args), "ValidatingAdmissionPolicy");
  t.hasStrict((await policy({}, LIVE)).spec, { failurePolicy: "Ignore" });
  t.ok(await policy({}, []), "in a plain `helm template`");
  t.ok(await policy({ guard: null }, LIVE), "with the values of a release that had no guard");
  t.notOk(await policy({ guard: { enabled: false } }, LIVE));
  t.notOk(await policy({}, ["--api-versions", "batch/v1/Job"]));
});

t.test("the usual knobs", async (t) => {
  const shared = {
    tolerations: [{ operator: "Exists" }],
    priorityClassName: "high",
    imagePullSecrets: [{ name: "pull" }],
    nodeSelector: { pool: "system" },
  };
  const monitoring = { serviceMonitor: true, alerts: true, dashboard: true };
  const values = {
    ...shared,
    monitoring,
    webhook: { hostNetwork: true },
    networkPolicy: { enabled: true },
    tls: { mode: "certManager" },
  };
  const all = await objects(values);
  for (const [kind, name] of [
    ["Deployment", "webhook"],
    ["Deployment", "updater"],
    ["Job", "drain"],
  ])
    t.hasStrict(find(all, kind, name).spec.template.spec, shared);
  t.equal(find(all, "Deployment", "webhook").spec.template.spec.hostNetwork, true);
  for (const kind of [
    "PodDisruptionBudget",
    "NetworkPolicy",
    "ServiceMonitor",
    "PrometheusRule",
    "Issuer",
    "Certificate",
  ])
    t.ok(find(all, kind), kind);
  t.equal(
    find(all, "MutatingWebhookConfiguration").metadata.annotations["cert-manager.io/inject-ca-from"],
    "startup-boost/startup-boost-webhook",
  );
  t.equal(await render([], values), await render([], values), "rendering is deterministic");
});

t.test("wrong values are refused by name", async (t) => {
  const rows = [
    [{ webhok: {} }, /webhok/],
    [{ image: { repository: "localhost:5000/startup-boost:0.3.0" } }, /image.repository/],
    [{ image: {} }, /names no image: pass --set image.repository/],
    [{ image: { repository: "boost", digest: "abc" } }, /image.digest/],
    [{ tls: { mode: "acme" } }, /tls.mode/],
    [{ tls: { mode: "secret" } }, /needs tls\./],
    [{ max: { memory: "512MB" } }, /max.memory/],
    [{ rules: [{ boost: { cpus: "2x" } }] }, /cpus/],
    [{ rules: [{ boost: { cpu: 1 } }] }, /boost.cpu/],
  ];
  for (const [values, pattern] of rows) await t.rejects(render([], values), pattern);
  t.match(await render([], { image: { repository: "localhost:5000/boost", tag: "1" } }), '"localhost:5000/boost:1"');
});

const podsOf = (all) => all.flatMap((each) => (each.kind === "Pod" ? each : (each.spec?.template ?? [])));
const RULES = { rules: [{ boost: { cpu: "2x" } }] };

t.test("it needs Kubernetes 1.33, however a platform writes its version", async (t) => {
  await t.rejects(render(["--kube-version", "1.32.9"]), /kubeVersion/);
  for (const version of ["1.33.0", "v1.33.4-eks-113cf36", "v1.37.2-gke.1829001"])
    t.match(await render(["--kube-version", version]), "kind: Deployment", version);
});

t.test("every object has the standard labels and the common ones, and no selector has", async (t) => {
  const commonLabels = { team: "platform", "app.kubernetes.io/name": "other" };
  const monitoring = { serviceMonitor: true, alerts: true, dashboard: true };
  const all = await objects({ ...RULES, commonLabels, monitoring, networkPolicy: { enabled: true } });
  const labels = {
    team: "platform",
    "app.kubernetes.io/name": "startup-boost",
    "app.kubernetes.io/instance": "startup-boost",
    "app.kubernetes.io/managed-by": "Helm",
    "app.kubernetes.io/version": /^\d/,
    "helm.sh/chart": /^startup-boost-\d/,
  };
  for (const { kind, metadata } of [...all, ...podsOf(all)]) t.match(metadata.labels, labels, kind);
  const selectors = all.flatMap(({ spec }) => spec?.selector ?? spec?.podSelector ?? []);
  t.strictSame(
    new Set(selectors.flatMap((each) => Object.keys(each.matchLabels ?? each))),
    new Set(["app.kubernetes.io/name", "app.kubernetes.io/component"]),
  );
});

t.test("every pod runs on Linux, leaves its user to the platform, and takes contexts and variables", async (t) => {
  const plain = podsOf(await objects(RULES));
  t.equal(plain.length, 6);
  for (const { spec } of plain) {
    t.strictSame(spec.nodeSelector, { "kubernetes.io/os": "linux" });
    t.strictSame(spec.securityContext, { runAsNonRoot: true, seccompProfile: { type: "RuntimeDefault" } });
  }
  const extraEnv = [{ name: "TZ", value: "UTC" }];
  const given = {
    podSecurityContext: { runAsUser: 1000 },
    securityContext: { readOnlyRootFilesystem: false },
    extraEnv,
  };
  for (const { spec } of podsOf(await objects({ ...RULES, ...given }))) {
    t.hasStrict(spec, {
      securityContext: { runAsUser: 1000, runAsNonRoot: true },
      containers: [
        { env: extraEnv, securityContext: { readOnlyRootFilesystem: false, allowPrivilegeEscalation: false } },
      ],
    });
  }
});

t.test("the webhook's configuration takes annotations, and turns away AKS's edits", async (t) => {
  const all = await objects({ webhook: { configurationAnnotations: { owner: "platform" } } });
  t.strictSame(find(all, "MutatingWebhookConfiguration").metadata.annotations, {
    owner: "platform",
    "admissions.enforcer/disabled": "true",
    "startup-boost/tls-secret": "startup-boost-tls",
  });
});

t.test("a plain `helm template` holds no hook for kubectl to run", async (t) => {
  const hooks = (all) => new Set(all.flatMap(({ metadata }) => metadata.annotations?.["helm.sh/hook"] ?? []));
  t.strictSame(hooks(await objects(RULES, [])), new Set());
  t.strictSame(hooks(await objects(RULES)), new Set(["pre-install,pre-upgrade", "post-delete", "test"]));
});

t.test("a released chart pins its image, until the values name another", async (t) => {
  const [own, other] = ["a", "b"].map((digit) => `sha256:${digit.repeat(64)}`);
  const chart = t.testdir();
  cpSync(CHART, chart, { recursive: true });
  const annotations = { "startup-boost/image-repository": "released", "startup-boost/image-digest": own };
  const metadata = load(readFileSync(join(chart, "Chart.yaml"), "utf8"));
  writeFileSync(join(chart, "Chart.yaml"), JSON.stringify({ ...metadata, annotations }));
  const rows = [
    [{}, `released:0.3.0@${own}`],
    [{ tag: "2" }, "released:2"],
    [{ repository: "mine" }, "mine:0.3.0"],
    [{ repository: "mirror", digest: own }, `mirror:0.3.0@${own}`],
    [{ tag: `2@${own}` }, `released:2@${own}`],
    [{ tag: `2@${own}`, digest: other }, `released:2@${other}`],
  ];
  for (const [image, wanted] of rows) {
    const images = podsOf(await objects({ image }, LIVE, chart)).map(({ spec }) => spec.containers[0].image);
    t.strictSame([...new Set(images)], [wanted]);
  }
});

t.test("it serves as a subchart, under an alias, in a namespace of its own", async (t) => {
  const dependencies = [{ name: "startup-boost", version: "*", alias: "boost", condition: "boost.enabled" }];
  const parent = t.testdir({
    "Chart.yaml": JSON.stringify({ apiVersion: "v2", name: "platform", version: "1.0.0", dependencies }),
  });
  cpSync(CHART, join(parent, "charts/startup-boost"), { recursive: true });
  const boost = { enabled: true, namespaceOverride: "tools", image: { repository: "boost" } };
  const all = await objects({ global: { region: "eu" }, boost }, [], parent);
  t.strictSame([...new Set(all.flatMap(({ metadata }) => metadata.namespace ?? []))], ["tools"]);
  t.notMatch(JSON.stringify(all), '"namespace":"startup-boost"');
  t.strictSame(await objects({ boost: { enabled: false } }, [], parent), []);
});

t.test("a rules file may hold every value but those that the manual names", async (t) => {
  const [values] = loadAll(readFileSync(join(CHART, "values.yaml"), "utf8"));
  const refused = Object.keys(values).filter((key) => key !== "rules" && !UNRELATED_VALUES.includes(key));
  const [sentence] = /in\sthis\sfile:[^.]*/.exec(readFileSync(join(ROOT, "docs/rules.md"), "utf8"));
  t.strictSame(refused.sort(), sentence.match(/(?<=`)\w+(?=`)/g).sort());
});

t.test("the two webhooks differ only in which namespaces and pods they get", async (t) => {
  const [usual, optedIn] = find(await objects(), "MutatingWebhookConfiguration").webhooks;
  const [ofUsual, ofOptedIn] = [usual, optedIn].map((each) => each.namespaceSelector.matchExpressions.pop());
  const label = { key: "startup-boost/enabled", values: OPTED_IN };
  t.strictSame(
    [ofUsual, ofOptedIn],
    ["NotIn", "In"].map((operator) => ({ ...label, operator })),
  );
  t.strictSame({ ...optedIn, name: usual.name, matchConditions: usual.matchConditions }, usual);
});

t.test("the values that leave namespaces out bind the updater and the drain", async (t) => {
  const all = await objects({ namespaces: { include: ["shop"], exclude: ["bank"] } });
  for (const { spec } of [find(all, "Deployment", "updater"), find(all, "Job", "boost-drain")]) {
    const args = spec.template.spec.containers[0].args.join(" ");
    t.match([args, args], [/--include-namespaces=shop\b/, /--exclude-namespaces=\S*bank/]);
  }
});
