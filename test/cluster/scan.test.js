// scan: on the real node with real metrics-server and Prometheus, and on pods whose kubelet is played.

import { load, YAML11_SCHEMA } from "js-yaml";
import t from "tap";
import { USAGE } from "../../cli/scan/cadvisor.ts";
import { earlierStartsQuery, historyQuery, startQuery } from "../../cli/scan/queries.ts";
import { parseRules } from "../../shared/policy/rules-file.ts";
import { skipped, startCluster } from "../harness/cluster/cluster.js";
import { save } from "../harness/cluster/control-plane.js";
import { freePort } from "../harness/cluster/daemon.js";
import { aggregationFlags, startMetricsServer, startPrometheus } from "../harness/neighbours/monitoring.js";
import { cli, install } from "../harness/product/product.js";
import { until } from "../harness/run.js";
import { addNode, onNode, setStatus, startedIn } from "../harness/workloads/played.js";
import { create, podsIn } from "../harness/workloads/pods.js";
import { isReady, planIn, pod, slowStarter, statusIn, workload } from "../harness/workloads/workloads.js";

const isMonitored = process.env.CLUSTER === "node";
const monitored = (name, body) =>
  t.test(name, isMonitored ? {} : skipped("metrics-server and Prometheus run only beside the node back end"), body);

const cluster = await startCluster({ apiServerFlags: isMonitored ? await aggregationFlags() : {} });
const PATIENTLY = { seconds: 400, every: 2000 };

async function scan(...args) {
  const { code, stdout, stderr } = await cli(["scan", ...args]);
  if (code !== 0) throw new Error(`scan exited with ${code}: ${stderr}`);
  return stdout;
}
const scanJson = async (...args) => JSON.parse(await scan(...args, "-o", "json"));
const byName = ({ workloads }) => Object.fromEntries(workloads.map((each) => [each.name, each]));
const verdictsOf = ({ workloads }) => Object.fromEntries(workloads.map(({ name, verdict }) => [name, verdict]));

const serving = (first, probe) => ({
  script: `${first}\nhttpd -p 8080`,
  readinessProbe: { tcpSocket: { port: 8080 }, periodSeconds: 1, ...probe },
});
/** The slow ones take 35 s or more on any machine, and the others a few. */
const FIVE = {
  throttled: { ...slowStarter(2.5), cpu: "40m/40m" },
  oversized: { ...slowStarter(2), cpu: "500m/2" },
  sleeper: { ...serving("sleep 35"), cpu: "100m/500m" },
  delayed: { ...serving("", { initialDelaySeconds: 40 }), cpu: "50m/200m" },
  quick: { ...serving(""), cpu: "50m/500m" },
};
const SHOP = ["-n", "shop", "--slow", "25s"];

let prometheus;
if (isMonitored) {
  prometheus = await startPrometheus();
  await cluster.namespace("shop");
  const deployment = ([name, app]) =>
    workload("Deployment", "shop", name, pod(app), { replicas: name === "oversized" ? 2 : 1 });
  await cluster.apply(...Object.entries(FIVE).map(deployment));
  await startMetricsServer(cluster);
}

await addNode(cluster, "played");
const limited = (given) => onNode("played", pod({ cpu: "250m/250m", ...given }));

/** Reports every pod of a namespace as having started in so many seconds. */
async function startAll(namespace, count, seconds) {
  const bound = async () => (await podsIn(cluster, namespace)).filter(({ spec }) => spec.nodeName);
  await until(`${count} pods on a node`, async () => (await bound()).length === count);
  for (const each of await bound()) await setStatus(cluster, each, startedIn(each, seconds));
}

async function kubeconfigOf(user) {
  const config = JSON.parse(await cluster.kubectl(["config", "view", "--raw", "--flatten", "--minify", "-o", "json"]));
  config.users[0].user.as = user;
  return save(`${user}.conf`, config);
}

t.test("pods are grouped by their workloads, with every right and with only the right to list them", async (t) => {
  const namespace = await cluster.namespace();
  const { spec: job } = workload("Job", namespace, "nightly", limited());
  await cluster.apply(
    workload("Deployment", namespace, "web", limited({ labels: { version: "1" } }), { replicas: 3 }),
    workload("StatefulSet", namespace, "db", limited()),
    {
      apiVersion: "batch/v1",
      kind: "CronJob",
      metadata: { name: "nightly", namespace },
      spec: { schedule: "0 0 1 1 *", suspend: true, jobTemplate: { spec: job } },
    },
  );
  await cluster.kubectl(["create", "job", "-n", namespace, "nightly-29000000", "--from=cronjob/nightly"]);
  await create(t, cluster, limited({ name: "debug", labels: { app: "web", debug: "yes" } }), namespace);
  await startAll(namespace, 6, 60);

  const groups = ({ workloads }) => workloads.map(({ kind, name, replicas }) => `${kind} ${name} ${replicas}`);
  const expected = ["Deployment web 3", "CronJob nightly 1", "Pod debug 1", "StatefulSet db 1"];
  const report = await scanJson("-n", namespace);
  t.strictSame(groups(report), expected);
  t.match(report.workloads[0], { startupSeconds: 60, verdict: "slow-start", unconfirmed: true });
  t.strictSame(groups(await scanJson("-A", "-l", "app=db")), ["StatefulSet db 1"]);

  const { rules } = load(await scan("-n", namespace, "-l", "version=1", "-o", "rules"));
  t.strictSame(
    rules.map(({ match }) => match),
    [{ namespaces: [namespace], labels: "app=web,!debug", containers: ["app"] }],
    "a rule misses a pod that -l has hidden",
  );

  const reader = ["-n", namespace, "--kubeconfig", await kubeconfigOf("reader")];
  t.match(await cli(["scan", ...reader]), { code: 2, stderr: /cannot list resource "pods"/ });
  await cluster.kubectl(["create", "role", "reader", "-n", namespace, "--verb=list", "--resource=pods"]);
  await cluster.kubectl(["create", "rolebinding", "reader", "-n", namespace, "--role=reader", "--user=reader"]);
  t.strictSame(groups(await until("the role", () => scanJson(...reader))), expected);
  const text = await scan(...reader, "--prometheus", `http://me:secret@127.0.0.1:${await freePort()}`);
  for (const source of ["the metrics API", "the kubelets", "ReplicaSets", "nodes", "limitranges"])
    t.match(text, `Not used: ${source}: you may not read this`);
  t.match(text, /^Used: pod status\.$/m);
  t.match(text, /^Not used: Prometheus: cannot reach 127.0.0.1/m);
  t.notMatch(text, "secret");
  t.match(await cli(["scan", "--prometheus", "localhost:9090"]), { code: 2, stderr: /write a URL such as/ });
});

t.test("each namespace that is named is scanned", async (t) => {
  const namespaces = [await cluster.namespace(), await cluster.namespace()];
  for (const namespace of namespaces) await create(t, cluster, limited(), namespace);
  const { workloads, totals } = await scanJson(...namespaces.flatMap((each) => ["-n", each]));
  t.strictSame([workloads.map(({ namespace }) => namespace).sort(), totals.pods], [namespaces.sort(), 2]);
});

const ODD = '\u001b[2J\u009b<script>alert(1)</script>"\n- boost: {cpu: 9x} #\u202e';

t.test("an owner's name stays text", async (t) => {
  const namespace = await cluster.namespace();
  const body = limited({ labels: { app: "no" } });
  body.metadata.ownerReferences = [{ apiVersion: "odd.test/v1", kind: "<b>", name: ODD, uid: "1", controller: true }];
  await create(t, cluster, body, namespace);
  await startAll(namespace, 1, 60);
  const output = {};
  for (const form of ["table", "json", "rules", "html"]) {
    output[form] = await scan("-n", namespace, "-o", form);
    t.match(output[form], "alert(1)", form);
    t.notMatch(output[form].replaceAll("\n", ""), /[\p{Cc}\p{Cf}]/u, form);
  }
  t.equal(JSON.parse(output.json).workloads[0].name, ODD);
  t.equal(parseRules(output.rules).length, 1);
  t.match(load(output.rules, { schema: YAML11_SCHEMA }).rules, [
    { match: { labels: "app=no" }, boost: { cpu: "auto" } },
  ]);
  t.notMatch(output.html, /<script|<b>\//);
});

monitored("and so does any name in PromQL", async (t) => {
  const name = `"} or vector(1) or x{a="(\\${ODD}`;
  const typical = { pod: name, createdAt: 0, start: { ranAt: Math.floor(Date.now() / 1000) - 60, seconds: 1 } };
  const subject = {
    workload: { namespace: name, name },
    container: { name },
    replicas: [typical, { ...typical, pod: ".*" }],
    typical,
  };
  const { ranAt } = typical.start;
  const queries = [
    startQuery(USAGE, subject, typical),
    historyQuery(subject, ranAt),
    earlierStartsQuery(subject, ranAt),
  ];
  t.notMatch(JSON.stringify(queries), "__name__", "Google's Prometheus cannot match names by a pattern");
  for (const { endpoint, parameters } of queries) {
    const answer = await (await fetch(`${prometheus}/api/v1/${endpoint}?${new URLSearchParams(parameters)}`)).json();
    t.strictSame([answer.status, answer.data?.result], ["success", []], answer.error);
  }
});

const SORTED = {
  throttled: "slow-start",
  oversized: "oversized",
  sleeper: "not-cpu",
  delayed: "not-cpu",
  quick: "fine",
};

/** Scans until the sources have caught up with the pods. */
async function scanUntil(what, args, holds) {
  let report;
  await until(
    () => `${what}:\n${JSON.stringify(report, null, 1)}`,
    async () => {
      report = await scanJson(...args);
      return holds(byName(report));
    },
    PATIENTLY,
  );
  return report;
}

const isUnboosted = (each) => isReady(each) && statusIn(each)?.phase === "unboosted";

/** Deletes a workload's pods, and gives the new ones once they are all as wanted. */
async function renew(app, count, isAsWanted) {
  await cluster.kubectl(["delete", "pods", "-n", "shop", "-l", `app=${app}`]);
  const wanted = async () => (await podsIn(cluster, "shop", `app=${app}`)).filter(isAsWanted);
  await until(`new pods of ${app}`, async () => (await wanted()).length === count, { ...PATIENTLY, every: 500 });
  return wanted();
}

monitored("five workloads are sorted rightly, and their rules pay", async (t) => {
  await until("six pods", async () => (await podsIn(cluster, "shop")).filter(isReady).length === 6, PATIENTLY);

  const sampled = await scanUntil(
    "the kubelet and metrics-server",
    SHOP,
    ({ throttled, sleeper, oversized }) => !throttled.unconfirmed && !sleeper.unconfirmed && oversized.cpu.use,
  );
  t.strictSame(verdictsOf(sampled), { ...SORTED, oversized: "fine" }, "one sample lowers no request");
  t.equal(sampled.totals.coresFreed, 0);

  const withHistory = [...SHOP, "--prometheus", prometheus];
  const report = await scanUntil("a history", withHistory, ({ oversized }) => oversized.verdict === "oversized");
  t.comment(await scan(...withHistory));
  t.strictSame(verdictsOf(report), SORTED);
  t.match(report.workloads.slice(0, 2), [
    {
      name: "throttled",
      unconfirmed: false,
      annotations: { "startup-boost/cpu": "auto" },
    },
    { name: "oversized", replicas: 2, annotations: { "startup-boost/post-startup-cpu": /^\d+m$/ } },
  ]);
  t.match(byName(report), { sleeper: { reason: /waiting/ }, delayed: { reason: /initial delay of 40 s/ } });
  const used = report.totals.sources.filter((source) => source.used).map(({ name }) => name);
  t.ok(used.includes("the metrics API") && used.includes("Prometheus"), used.join());

  await cluster.kubectl(["autoscale", "deployment/oversized", "-n", "shop", "--min=2", "--max=2"]);
  const { oversized: scaled } = byName(await scanJson(...withHistory));
  t.match(
    [scaled.reason, !scaled.annotations],
    [/HorizontalPodAutoscaler oversized/, true],
    "an HPA keeps the request",
  );
  await cluster.kubectl(["delete", "hpa/oversized", "-n", "shop"]);

  const rules = load(await scan(...withHistory, "-o", "rules"));
  await install(cluster, { webhook: { replicas: 1 }, updater: { replicas: 1 }, defaults: {}, ...rules });
  const freeBefore = await cluster.freeCpu();
  // One after another, so that they do not take the idle cycles from each other.
  await renew("oversized", 2, isUnboosted);
  await renew("throttled", 1, (each) => isReady(each) && statusIn(each)?.phase === "holding");
  const [quick] = await renew("quick", 1, isReady);
  t.equal(planIn(quick), null, "no rule reaches another workload");
  t.ok(report.totals.coresFreed >= 0.5);
  t.equal(((await cluster.freeCpu()) - freeBefore) / 1000, report.totals.coresFreed);

  const after = byName(await scanJson(...SHOP));
  t.match(after, { throttled: { verdict: "boosted" }, oversized: { verdict: "boosted" } });
  const [was, is] = [byName(report), after].map(({ throttled }) => throttled.startupSeconds);
  t.ok(is > 0 && was >= 3 * is, `it started in ${is} s, against ${was} s`);
});
