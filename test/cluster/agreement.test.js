// The webhook, explain, scan --rules and doctor are given the same cluster, and say the same of each pod.
import t from "tap";
import { needsNode, startCluster } from "../harness/cluster/cluster.js";
import { save } from "../harness/cluster/control-plane.js";
import { refusePods } from "../harness/neighbours/policies.js";
import { cli, dryRun, install } from "../harness/product/product.js";
import { until } from "../harness/run.js";
import { addNode, onNode } from "../harness/workloads/played.js";
import { podsIn } from "../harness/workloads/pods.js";
import { planIn, pod, show, workload } from "../harness/workloads/workloads.js";

const cluster = await startCluster();
const test = (name, body) => t.test(name, needsNode(), body);

async function json(args, options) {
  const { stdout, stderr } = await cli([...args, "-o", "json"], options);
  if (!stdout) throw new Error(stderr);
  return JSON.parse(stdout);
}

const rules = [{ name: "ruled", match: { labels: "app=ruled" }, boost: { cpu: "3x" } }];
const VALUES = { rules, max: { cpu: "6" }, pinnedNodeSelector: "pins=true" };
const FLAGS = ["--rules", save("rules.yaml", { rules }), "--max-cpu=6", "--pinned-node-selector=pins=true"];

const X2 = { cpu: "200m/400m", boost: { cpu: "2x" } };
const RESTARTS = { resizePolicy: [{ resourceName: "cpu", restartPolicy: "RestartContainer" }] };

/** Each row has a workload's namespace, name and pod, and then its startup size, or why a boost is skipped. */
const ROWS = [
  ["shop", "labelled", { cpu: "200m/400m" }, "200m/4"],
  ["shop", "annotated", X2, "400m/800m"],
  ["shop", "ruled", { cpu: "200m/400m" }, "600m/1200m"],
  ["shop", "capped", { cpu: "1/1500m", boost: { "cpu-limit": "20" } }, "1/6"],
  ["shop", "opted-out", { boost: { enabled: "false" } }, "none"],
  ["shop", "batch", { kind: "Job" }, "none"],
  ["shop", "gated", { ...X2, spec: { schedulingGates: [{ name: "test.local/queue" }] } }, "400m/800m"],
  ["shop", "best-effort", { ...X2, cpu: "-", memory: "-" }, "BestEffort"],
  ["shop", "restarts", { ...X2, ...RESTARTS }, "RestartOnResize"],
  ["shop", "pinned", { ...X2, cpu: "1/1", memory: "64Mi/64Mi", node: "pinning" }, "PinnedNode"],
  ["shop", "cramped", { cpu: "200m/-", boost: { cpu: "5" }, node: "small" }, "2/-"],
  ["ranged", "cut", { cpu: "200m/400m", boost: { cpu: "10x" } }, "500m/500m"],
  ["strict", "refused", X2, "Refused"],
];
const isSkip = (verdict) => /^[A-Z]/.test(verdict);

const WORKLOADS = ROWS.map(([namespace, name, { kind = "Deployment", node = "plain", ...app }]) =>
  workload(kind, namespace, name, onNode(node, pod(app))),
);

/** The pod that a workload's controller would create next. */
async function nextPodOf({ metadata: { namespace, name }, spec: { template } }) {
  const { metadata } = await until(
    `a pod of ${name}`,
    async () => (await podsIn(cluster, namespace, `app=${name}`))[0],
  );
  const own = { name, namespace, ownerReferences: metadata.ownerReferences };
  return { apiVersion: "v1", kind: "Pod", metadata: { ...template.metadata, ...own }, spec: template.spec };
}

const verdictOf = (containers, reason = "none") => (containers?.length > 0 ? show(containers[0].startup) : reason);
const expected = Object.fromEntries(ROWS.map(([, name, , verdict]) => [name, verdict]));
let nextPods;
/** `explain` gives only the message of a warning, which has to be the webhook's. */
const reasonOf = new Map();

test("the webhook", async (t) => {
  await addNode(cluster, "plain");
  await addNode(cluster, "small", { cpu: "2" });
  await addNode(cluster, "pinning", { labels: { pins: "true" } });
  await cluster.namespace("shop", { "startup-boost/enabled": "true" });
  for (const name of ["ranged", "strict"]) await cluster.namespace(name);
  const limits = [{ type: "Container", max: { cpu: "500m" } }];
  await cluster.apply({
    apiVersion: "v1",
    kind: "LimitRange",
    metadata: { name: "r", namespace: "ranged" },
    spec: { limits },
  });
  const small = "quantity(object.spec.containers[0].resources.limits.cpu).isLessThan(quantity('500m'))";
  await refusePods(cluster, "strict", small, pod({ cpu: "1/1" }));
  await install(cluster, VALUES);
  await cluster.apply(...WORKLOADS);
  nextPods = await Promise.all(WORKLOADS.map(nextPodOf));
  const verdicts = {};
  for (const next of nextPods) {
    const plan = planIn(await until("admission", () => dryRun(cluster, next.metadata.namespace, next)));
    for (const { message, reason } of plan?.warnings ?? []) reasonOf.set(message, reason);
    verdicts[next.metadata.name] = verdictOf(plan?.containers, plan?.warnings[0]?.reason);
  }
  t.strictSame(verdicts, expected);
});

test("explain", async (t) => {
  const kinds = "nodes,namespaces,limitranges,resourcequotas,priorityclasses,events";
  const { items } = JSON.parse(await cluster.kubectl(["get", kinds, "-A", "-o", "json"]));
  const input = JSON.stringify({ apiVersion: "v1", kind: "List", items: [...items, ...nextPods] });
  const explained = await json(["explain", "-f", "-", ...FLAGS], { input });
  const verdicts = explained.map(({ name, containers, warnings }) => [
    name,
    verdictOf(containers, reasonOf.get(warnings[0]) ?? warnings[0]),
  ]);
  t.strictSame(Object.fromEntries(verdicts), expected);
});

test("scan --rules, with the chart's values", async (t) => {
  const where = ["shop", "ranged", "strict"].flatMap((namespace) => ["-n", namespace]);
  const { workloads } = await json(["scan", ...where, "--rules", save("values.yaml", VALUES)]);
  const skipIn = (reason) => /^(?!OwnerKind)([A-Z]\w+):/.exec(reason)?.[1];
  const verdicts = workloads.map(({ name, containers, reason }) => [name, verdictOf(containers, skipIn(reason))]);
  t.strictSame(Object.fromEntries(verdicts), expected);
});

test("doctor", async (t) => {
  const { findings } = await json(["doctor"]);
  const failures = findings.filter(({ check, result }) => check === "workloads" && result !== "ok");
  t.strictSame(
    failures.map(({ message }) => /\/(\S+) (gets|got) no boost/.exec(message)?.[1] ?? message).sort(),
    ROWS.flatMap(([, name, , verdict]) => (isSkip(verdict) ? name : [])).sort(),
  );
});

test("scan --rules applies a values file over the installed values, to a CronJob between its runs too", async (t) => {
  const { spec } = workload("Job", "shop", "nightly", onNode("plain", pod({ cpu: "1/1500m", boost: { cpu: "10x" } })));
  const schedule = { schedule: "0 0 1 1 *", suspend: true, jobTemplate: { spec } };
  await cluster.apply({
    apiVersion: "batch/v1",
    kind: "CronJob",
    metadata: { name: "nightly", namespace: "shop" },
    spec: schedule,
  });
  const preview = async (values) => {
    const { workloads } = await json(["scan", "-n", "shop", "--rules", save("values.yaml", values)]);
    return Object.fromEntries(workloads.map(({ name, containers }) => [name, verdictOf(containers)]));
  };
  t.hasStrict(await preview({ max: { cpu: "2" } }), { nightly: "2/2", capped: "1/2", ruled: "600m/1200m" });
  t.hasStrict(await preview({ rules: [] }), { nightly: "6/6", ruled: "200m/4" });
  t.hasStrict(await preview({ namespaces: { exclude: ["shop"] } }), { nightly: "none", annotated: "none" });
});

test("doctor -n checks what that namespace's admin can see", async (t) => {
  await cluster.kubectl(["create", "rolebinding", "admin", "-n", "shop", "--clusterrole=admin", "--user=owner"]);
  const config = JSON.parse(await cluster.kubectl(["config", "view", "--raw", "--minify", "-o", "json"]));
  config.users[0].user.as = "owner";
  const args = ["doctor", "-n", "shop", "--kubeconfig", save("owner.conf", config)];
  const { findings } = await until("the role", async () => {
    const report = await json(args);
    return report.findings.some(({ check, result }) => check === "dry-run" && result === "ok") && report;
  });
  const notChecked = findings.filter(({ message }) => message.startsWith("not checked"));
  t.strictSame(
    notChecked.map(({ check }) => check),
    ["configuration"],
  );
  t.match(JSON.stringify(findings), "best-effort gets no boost");
  t.notMatch(JSON.stringify(findings), "with -n");
});

test("status shows the present size of a container that is not at its startup size", async (t) => {
  t.match((await cli(["status", "-n", "shop"])).stdout, /^labelled-\S+ +app .* cpu 200m\/4 \(now cpu 200m\/400m\)/m);
  const { containers } = await json(["status", "-n", "shop"]);
  t.equal(show(containers.find((each) => each.pod.startsWith("labelled-")).current), "200m/400m");
});
