// doctor, against the chart on the real node, with faults set up one at a time.
import t from "tap";
import { issue } from "../../certs/issue.ts";
import { BOUNDS } from "../../shared/bounds.ts";
import { WEBHOOK_CONFIGURATIONS } from "../../shared/runtime/api.ts";
import { needsNode, startCluster } from "../harness/cluster/cluster.js";
import { save } from "../harness/cluster/control-plane.js";
import { refusePods } from "../harness/neighbours/policies.js";
import { startProxy } from "../harness/neighbours/proxy.js";
import { cli, HOME, isCalled, sampleOf, upgrade } from "../harness/product/product.js";
import { range, until } from "../harness/run.js";
import { addNode, confirmResizes, play, setStatus, startedIn } from "../harness/workloads/played.js";
import { create, podsIn } from "../harness/workloads/pods.js";
import { container, csa, planIn, pod, reasonsIn, startupIn, workload } from "../harness/workloads/workloads.js";

const cluster = await startCluster();
const test = (name, body) => t.test(name, needsNode(), body);
const CONFIGURATION = `${WEBHOOK_CONFIGURATIONS}/zz-startup-boost`;
const scale = (component, replicas) =>
  cluster.kubectl(["scale", "-n", HOME, `deployment/startup-boost-${component}`, `--replicas=${replicas}`]);
const configure = (path, value) =>
  cluster.api.send("PATCH", CONFIGURATION, { body: [{ op: "add", path: `/webhooks/0/${path}`, value }] });

/** Runs doctor until `pick` finds something in its report, and gives that. */
function eventually(what, args, pick) {
  let last;
  return until(
    () => `${what}: ${last?.stdout}${last?.stderr}`,
    async () => {
      last = await cli(["doctor", "-o", "json", ...args]);
      return pick({ code: last.code, ...JSON.parse(last.stdout) });
    },
  );
}

const finds =
  (result) =>
  async (t, check, pattern, args = []) => {
    const { code, finding } = await eventually(`doctor to name ${pattern}`, args, ({ code, findings }) => {
      const finding = findings.find(
        (each) => each.result === result && each.check === check && pattern.test(each.message),
      );
      return finding && { code, finding };
    });
    t.match(finding.cure, /\w+ \w+/, finding.message);
    if (result === "fail") t.equal(code, 1);
    return finding;
  };
const names = finds("fail");
const warns = finds("warn");

const linesOf = (findings) =>
  findings.filter(({ result }) => result !== "ok").map(({ result, message }) => `${result} ${message}`);

/** Waits until doctor has one warning or failure for each pattern, and no other. */
async function reports(t, args, patterns) {
  const report = await eventually(`doctor to report only ${patterns.join(" ")}`, args, (report) => {
    const lines = linesOf(report.findings);
    return (
      lines.length === patterns.length && patterns.every((each) => lines.some((line) => each.test(line))) && report
    );
  });
  const fails = report.findings.some(({ result }) => result === "fail");
  t.same([report.code, report.healthy], [fails ? 1 : 0, !fails], linesOf(report.findings).join("; ") || "nothing");
  return report;
}

/** Waits until doctor exits with 0 and prints this. */
async function passesWith(t, args, pattern) {
  let last;
  await until(
    () => `doctor to pass with ${pattern}: ${last?.stdout}`,
    async () => {
      last = await cli(["doctor", ...args]);
      return last.code === 0 && pattern.test(last.stdout);
    },
  );
  t.pass(String(pattern));
}

const cureOf = ({ findings }, pattern) => findings.find(({ message }) => pattern.test(message)).cure;

/** Runs the command in a cure until the pods that it makes are boosted. On a busy machine, admission can time out. */
function follow(cure) {
  const command = /kubectl (.*)\.$/.exec(cure)[1];
  const [, namespace, name] = /-n (\S+) .*\/(\S+)/.exec(command);
  const pods = () => podsIn(cluster, namespace, `app=${name}`);
  return until(`boosted pods from ${command}`, async () => {
    const old = (await pods()).map(({ metadata }) => metadata.uid);
    await cluster.kubectl(command.split(" "));
    const fresh = await until("new pods", async () => {
      const now = await pods();
      return now.length >= Math.max(old.length, 1) && now.every(({ metadata }) => !old.includes(metadata.uid)) && now;
    });
    return fresh.every((each) => planIn(each)?.containers.length);
  });
}

/** Its pods fit no node, so they are admitted and cost nothing more. */
const deployment = (namespace, name, { spec, ...app }, replicas = 0) =>
  workload("Deployment", namespace, name, pod({ ...app, spec: { nodeSelector: { no: "node" }, ...spec } }), {
    replicas,
    strategy: { type: "Recreate" },
  });
const hasPods = (namespace, count) =>
  until(`${count} pods`, async () => (await podsIn(cluster, namespace)).length === count);

const untilTakenOn = (namespace, count) =>
  until(`${count} pods to be taken on`, async () => {
    return (await podsIn(cluster, namespace)).filter((each) => planIn(each)?.takenOnAt).length === count;
  });

/** A namespace whose workloads go when the test ends. */
async function scratch(t) {
  const namespace = await cluster.namespace();
  t.teardown(() => cluster.kubectl(["delete", "deployments,cronjobs,pods", "--all", "-n", namespace]));
  return namespace;
}

const X2 = { boost: { cpu: "2x" } };
const RULES = [{ name: "easy", match: { namespaces: ["shop"] }, boost: { cpu: "auto" } }];
const VALUES = { rules: RULES, max: { cpu: "1" } };

t.test("nothing is installed", (t) => names(t, "configuration", /no MutatingWebhookConfiguration/));

test("pods that are older than the install, where only one namespace is served", async (t) => {
  await cluster.namespace("shop");
  await cluster.apply(
    deployment("shop", "annotated", X2, 3),
    deployment("shop", "ruled", {}, 1),
    deployment("shop", "best-effort", { cpu: "-", memory: "-" }, 1),
    deployment("shop", "unthrottled", { cpu: "50m/-" }, 1),
  );
  await hasPods("shop", 6);
  await cluster.loadProduct();
  await cluster.namespace(HOME, { "pod-security.kubernetes.io/enforce": "restricted" });
  await upgrade({ ...VALUES, namespaces: { include: ["shop"] } });
  await untilTakenOn("shop", 4);
  await reports(t, [], []);
});

test("all is well, with a probe in the namespace that is served", async (t) => {
  await passesWith(t, [], /^(OK .*\n){13}\nAll is well/);
  await passesWith(t, [], /a dry-run pod in shop came back boosted/);
  const proxy = await startProxy(t);
  proxy.fault = ({ url }) => (url.startsWith(WEBHOOK_CONFIGURATIONS) ? 403 : undefined);
  await passesWith(t, proxy.args, /not checked: a dry-run pod in default/);
});

test("workloads in namespaces that are left out", async (t) => {
  const namespace = await scratch(t);
  await cluster.apply(
    deployment(namespace, "annotated", X2),
    deployment(namespace, "labelled", csa({ cpu: ["200m", "50m", "100m"] })),
    deployment(namespace, "plain", {}),
  );
  const report = await reports(t, [], [/^fail .*annotated .* leaves that namespace out/, /^fail .*labelled .* leaves/]);
  t.match(cureOf(report, /annotated/), /Add it to .*namespaces.include/);
  t.match((await names(t, "dry-run", /leaves that namespace out/, ["-n", "kube-public"])).cure, /another/);
  await upgrade(VALUES);
  await reports(t, [], []);
});

test("workloads that are skipped, or cut to nothing", async (t) => {
  const namespace = await scratch(t);
  const bestEffort = { ...X2, cpu: "-", memory: "-" };
  const { template } = workload("Job", namespace, "nightly", pod(bestEffort)).spec;
  await cluster.apply(
    deployment(namespace, "best-effort", bestEffort, 3),
    deployment(namespace, "capped", { ...X2, cpu: "1/1" }),
    deployment(namespace, "timing-only", { boost: { hold: "5s" } }),
    deployment(namespace, "opted-out", { boost: { cpu: "2x", enabled: "false" } }),
    {
      apiVersion: "batch/v1",
      kind: "CronJob",
      metadata: { name: "nightly", namespace },
      spec: { schedule: "@daily", suspend: true, jobTemplate: { spec: { template } } },
    },
  );
  const unplaced = { nodeSelector: { no: "node" } };
  await create(t, cluster, pod({ ...bestEffort, name: "bare", spec: unplaced }), namespace);
  const containers = range(BOUNDS.containers + 1).map((index) => container({ name: `c${index}` }));
  await create(t, cluster, pod({ ...X2, name: "huge", spec: { ...unplaced, containers } }), namespace);
  await create(t, cluster, pod({ name: "label", labels: { "startup-boost/cpu": "2x" }, spec: unplaced }), namespace);
  await hasPods(namespace, 6);
  await reports(
    t,
    ["-n", namespace],
    [
      /^fail Deployment .*best-effort gets no boost: a BestEffort pod/,
      /^fail CronJob .*nightly gets no boost: a BestEffort pod/,
      /^fail Pod .*bare gets no boost: a BestEffort pod/,
      /^fail .*capped gets no boost: .* by --max-cpu/,
      /^fail Pod .*huge gets no boost: the webhook cannot read spec.containers/,
      /^fail Pod .*label: .* is a label/,
      /^warn .*timing-only .* none of its settings gives an amount/,
    ],
  );
});

test("pods that a LimitRange left nothing, also after it has gone", async (t) => {
  const namespace = await scratch(t);
  const spec = { limits: [{ type: "Container", max: { cpu: "100m" } }] };
  await cluster.apply({ apiVersion: "v1", kind: "LimitRange", metadata: { name: "tight", namespace }, spec });
  await names(t, "dry-run", /cut by LimitRange tight/, ["-n", namespace]);
  await cluster.apply(deployment(namespace, "cut", { ...X2, cpu: "100m/100m" }, 1));
  await reports(t, [], [/^fail Deployment .*cut gets no boost: .* cut by LimitRange tight/]);
  // Each replica of the webhook has its own view, so the pod may have passed one that had not seen the LimitRange.
  await until("a pod that was cut", async () => {
    const [first] = await podsIn(cluster, namespace);
    if (!first || reasonsIn(first).includes("LimitRange")) return first;
    await cluster.kubectl(["delete", "pods", "--all", "-n", namespace]);
  });
  await cluster.kubectl(["delete", "limitrange", "tight", "-n", namespace]);
  const report = await reports(t, [], [/^fail the pod of Deployment .*cut got no boost, with .* LimitRange tight/]);
  await follow(cureOf(report, /tight/));
  await reports(t, [], []);
});

test("a policy that refuses a rule's boost, and a bare pod that is boosted up to the cap", async (t) => {
  const ratio = ["limits", "requests"].map(
    (field) => `quantity(object.spec.containers[0].resources.${field}.cpu).asApproximateFloat()`,
  );
  const bare = pod({ cpu: "10m/100m", boost: { cpu: "auto" }, spec: { nodeSelector: { no: "node" } } });
  t.equal(startupIn((await create(t, cluster, bare)).created), "10m/1");
  await refusePods(cluster, "shop", ratio.join(" <= 3.0 * "), pod({ cpu: "100m/1" }));
  t.teardown(() =>
    cluster.kubectl(["delete", "-n", "shop", "deployment/denied", "validatingadmissionpolicybinding/shop"]),
  );
  await cluster.apply(deployment("shop", "denied", { cpu: "300m/600m" }, 2));
  // The policy would refuse the older workload of this namespace at its own size too.
  const untried = /^warn not checked: a dry-run pod in shop is refused with or without a boost/;
  await reports(
    t,
    [],
    [/^warn Deployment shop\/denied is raised after creation .*ValidatingAdmissionPolicy 'shop'/, untried],
  );
  await cluster.apply(deployment("shop", "denied", { cpu: "300m/600m", boost: { pin: "false" } }, 2));
  await reports(
    t,
    [],
    [/^fail all 2 pods of Deployment shop\/denied got no boost, with .*ValidatingAdmissionPolicy 'shop'/, untried],
  );
});

test("a key for an injected sidecar, and a near miss", async (t) => {
  const namespace = await scratch(t);
  const meshed = { boost: { "istio-proxy.cpu": "2x" } };
  await cluster.apply(deployment(namespace, "idle", meshed));
  const { findings } = await reports(t, [], []);
  t.match(
    findings.filter(({ check }) => check === "workloads"),
    [{ message: /^note: .*idle .* istio-proxy/ }],
  );
  await cluster.apply(
    deployment(namespace, "slip", { boost: { "ap.cpu": "2x" } }),
    deployment(namespace, "unmeshed", meshed, 1),
  );
  await reports(t, [], [/^fail .*slip: .*did you mean app/, /^warn .*unmeshed .* istio-proxy, which was not injected/]);
});

test("rules that are idle, not in force, or broken", async (t) => {
  const namespace = await scratch(t);
  const write = (text) =>
    cluster.api.send("PATCH", `/api/v1/namespaces/${HOME}/configmaps/startup-boost-rules`, {
      body: { data: { "rules.yaml": text } },
    });
  const rule = (name, match) => ({ name, match, boost: { cpu: "2x" } });
  const rules = [
    ...RULES,
    rule("typo", { images: ["example.com/shpo"] }),
    rule("behind", { namespaces: ["shop"] }),
    rule("own", { labels: "app.kubernetes.io/component=updater" }),
    rule("by-hand", { namespaces: [namespace] }),
  ];
  await cluster.apply(deployment(namespace, "plain", {}), deployment(namespace, "unsized", { cpu: "-", memory: "-" }));
  await write(JSON.stringify({ rules }));
  const report = await reports(
    t,
    [],
    [
      /^warn rule typo matches no workload/,
      /^warn rule behind never applies/,
      /^warn rule own matches only what the webhook leaves out/,
      /^fail rule by-hand is not in force/,
      /^fail .*unsized gets no boost/,
    ],
  );
  t.match(cureOf(report, /unsized/), /out of rule by-hand/);
  await write('rules:\n  - boost: { cpu: "200%" }\n');
  await reports(t, [], [/^fail ConfigMap startup-boost\/startup-boost-rules is broken: rules.yaml: line 2/]);
  await write(JSON.stringify({ rules: RULES }));
});

test("checks that a user may not run", async (t) => {
  const config = JSON.parse(await cluster.kubectl(["config", "view", "--raw", "--minify", "-o", "json"]));
  config.users[0].user.as = "visitor";
  const args = ["--kubeconfig", save("visitor.conf", config)];
  await passesWith(
    t,
    args,
    /^OK +cluster .*\n(WARN .* not checked: .*\n +cure: .*\n){12}\nNo failure, 12 checks not completed\.\n$/,
  );

  const namespace = await scratch(t);
  await cluster.apply(deployment(namespace, "theirs", { ...X2, cpu: "-", memory: "-" }));
  await cluster.kubectl(["create", "role", "reader", "-n", namespace, "--verb=list", "--resource=deployments"]);
  await cluster.kubectl(["create", "rolebinding", "reader", "-n", namespace, "--role=reader", "--user=visitor"]);
  await names(t, "workloads", /theirs gets no boost/, [...args, "-n", namespace]);
  await warns(t, "workloads", /^not checked: you may not list .*pods, statefulsets/, [...args, "-n", namespace]);
});

test("doctor only reads, and makes dry runs", async (t) => {
  const proxy = await startProxy(t);
  const writes = [];
  proxy.fault = ({ method, url }) => void (method === "GET" || writes.push(url));
  await reports(t, proxy.args, []);
  t.ok(writes.length > 0 && writes.every((url) => url.includes("dryRun=All")), writes.join());
});

test("writes that fail, told once for a workload", async (t) => {
  const namespace = await scratch(t);
  await cluster.apply(deployment(namespace, "stripped", X2, 2));
  await hasPods(namespace, 2);
  for (const { metadata } of await podsIn(cluster, namespace)) {
    const { name, uid } = metadata;
    const body = {
      metadata: { name },
      involvedObject: { kind: "Pod", namespace, name, uid },
      source: { component: "startup-boost" },
      type: "Warning",
      reason: "WriteFails",
      lastTimestamp: new Date().toISOString(),
    };
    await cluster.api.send("POST", `/api/v1/namespaces/${namespace}/events`, { body });
  }
  await reports(t, [], [/^warn pod .*, like 1 more of Deployment .*stripped, had the event WriteFails/]);
});

test("no pods/resize", async (t) => {
  const proxy = await startProxy(t);
  proxy.fault = ({ url }) => (url.startsWith("/api/v1?") ? () => ({ resources: [] }) : undefined);
  await names(t, "cluster", /no pods\/resize/, proxy.args);
});

test("misplaced and invalid settings", async (t) => {
  const misplaced = workload("Deployment", "default", "misplaced", pod(), { replicas: 0 });
  misplaced.metadata.annotations = { "startup-boost/cpu": "2x" };
  await cluster.apply(
    misplaced,
    workload("StatefulSet", "default", "slip", pod({ boost: { memory: "512MB" } }), { replicas: 0 }),
  );
  await names(t, "workloads", /Deployment default\/misplaced: .* move it/);
  await names(t, "workloads", /StatefulSet default\/slip: .*512Mi/);
  t.equal((await cli(["doctor", "-n", await cluster.namespace()])).code, 0, "-n leaves other namespaces out");
});

test("another booster, and a stuck pod", async (t) => {
  await create(
    t,
    cluster,
    pod({ boost: { cpu: "2x" }, labels: { "autoscaling.x-k8s.io/startup-cpu-boost": "theirs" } }),
  );
  await names(t, "pods", /another booster, kube-startup-cpu-boost/);
  await addNode(cluster, "played");
  const app = await play(t, cluster, pod({ name: "pinned", boost: { cpu: "2x" } }));
  await app.turnReady();
  await app.sized("50m/200m");
  const conditions = [{ type: "PodResizePending", status: "True", reason: "Infeasible" }];
  await app.report({ ready: true, conditions, resources: app.created.spec.containers[0].resources });
  await names(t, "pods", /default\/pinned is stuck: ResizeInfeasible/);
  t.match((await cli(["status"])).stdout, /^pinned +app +STUCK .*ResizeInfeasible$/m);
});

test("a service that its probe would kill with no boost", async (t) => {
  const namespace = await scratch(t);
  t.teardown(confirmResizes(cluster, namespace));
  const startupProbe = { tcpSocket: { port: 80 }, periodSeconds: 1, failureThreshold: 30 };
  const body = pod({ name: "slow", cpu: "100m/100m", boost: { cpu: "10x", hold: "0s" }, startupProbe });
  const app = await play(t, cluster, body, namespace);
  await setStatus(cluster, app.created, startedIn(app.created, 11));
  await warns(t, "pods", /slow depends on its boost: .* its startup probe allows 30 s/, ["-n", namespace]);
});

test("a webhook that could block pods", async (t) => {
  await configure("failurePolicy", "Fail");
  await names(t, "configuration", /failurePolicy Fail/);
  await configure("failurePolicy", "Ignore");
});

test("a port that the API server cannot reach, and a pod that is missed meanwhile", async (t) => {
  const route = (targetPort) =>
    cluster.api.send("PATCH", `/api/v1/namespaces/${HOME}/services/startup-boost-webhook`, {
      body: [{ op: "replace", path: "/spec/ports/0/targetPort", value: targetPort }],
    });
  await route(9);
  // The API server keeps its connections to the replicas that it has reached.
  await cluster.kubectl(["delete", "pods", "-n", HOME, "-l", "app.kubernetes.io/component=webhook"]);
  const { cure } = await names(t, "dry-run", /call to the webhook failed/);
  t.match(cure, /port 9 .* GKE/);
  const metrics = await cluster.kubectl(["get", "--raw", "/metrics"]);
  t.ok(
    sampleOf(metrics, "apiserver_admission_webhook_fail_open_count", 'name="boost.pods.startup-boost"'),
    "the alert's metric",
  );
  const namespace = await scratch(t);
  await cluster.apply(deployment(namespace, "missed", X2, 1));
  await hasPods(namespace, 1);
  await route("https");
  await until("the webhook to be called", () => isCalled(cluster));
  await untilTakenOn(namespace, 1);
  await reports(t, ["-n", namespace], []);
});

test("no updater", async (t) => {
  await scale("updater", 0);
  await names(t, "lease", /no updater holds the lease/);
  const namespace = await scratch(t);
  await cluster.apply(deployment(namespace, "older", {}, 1));
  await hasPods(namespace, 1);
  await cluster.kubectl(["label", "namespace", namespace, "startup-boost/enabled=true"]);
  await names(t, "workloads", /older missed admission, and the updater has not made up for it/);
});

test("a CA that does not match", async (t) => {
  await configure("clientConfig/caBundle", btoa((await issue(["other"], 86_400_000))["ca.crt"]));
  await names(t, "certificate", /does not trust the certificate$/);
  const { cure } = await names(t, "dry-run", /came back unboosted: the caBundle does not trust/);
  t.notMatch(cure, /firewall/);
});

test("a caBundle that matches the Secret, but not what the replicas serve", async (t) => {
  const bundle = await issue([`startup-boost-webhook.${HOME}.svc`], 30 * 86_400_000);
  // The replicas go on with their old certificate, since this key is not the new one's.
  const stringData = { ...bundle, "tls.key": (await issue(["other"], 86_400_000))["tls.key"] };
  await cluster.api.send("PATCH", `/api/v1/namespaces/${HOME}/secrets/startup-boost-tls`, { body: { stringData } });
  await configure("clientConfig/caBundle", btoa(bundle["ca.crt"]));
  await names(t, "certificate", /does not trust the certificate that pod startup-boost-webhook-.* serves/);
  await names(t, "dry-run", /came back unboosted: the caBundle does not trust the certificate that pod/);
});

test("no webhook", async (t) => {
  await scale("webhook", 0);
  await names(t, "endpoints", /no ready endpoints/);
});
