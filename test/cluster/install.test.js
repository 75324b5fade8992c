// The release through its life on the real node, with pods being created all the while.
import t from "tap";
import { issue } from "../../certs/issue.ts";
import { WEBHOOK_CONFIGURATIONS } from "../../shared/runtime/api.ts";
import { can, needsNode, startCluster } from "../harness/cluster/cluster.js";
import { startNeighbour } from "../harness/neighbours/neighbour.js";
import {
  dryRun,
  HOME,
  helm,
  install,
  isCalled,
  releaseMetric,
  releasePods,
  upgrade,
} from "../harness/product/product.js";
import { run, until } from "../harness/run.js";
import { atPostStartup } from "../harness/simulated/planning.js";
import { addNode } from "../harness/workloads/played.js";
import { underLoad } from "../harness/workloads/pod-stream.js";
import { create, podsIn } from "../harness/workloads/pods.js";
import { pod, sizeIn, statusIn } from "../harness/workloads/workloads.js";

const cluster = await startCluster();
const { kubectl } = cluster;
const test = (name, body) => t.test(name, needsNode(), body);
await addNode(cluster, "played");
if (can.node) await install(cluster);

const boosted = pod({ boost: { cpu: "3x" } });
const HOST = `startup-boost-webhook.${HOME}.svc`;
const inHome = (...args) => kubectl(["-n", HOME, ...args]);
const secret = () => inHome("get", "secret", "startup-boost-tls", "-o", "jsonpath={.data.tls\\.crt}");
const helmTest = () => run("helm", ["test", "startup-boost", "-n", HOME]);
const loads = async () =>
  (await inHome("logs", "-l", "app.kubernetes.io/component=webhook", "--tail=-1")).match(
    /"file":"certificate","msg":"loaded"/g,
  ).length;

test("each process has only the rights that it needs", async (t) => {
  const may = async (account, ...what) =>
    (
      await kubectl(["auth", "can-i", ...what, `--as=system:serviceaccount:${HOME}:startup-boost-${account}`], {
        check: false,
      })
    )
      .split("\n")
      .at(-1);
  const rows = [
    ["updater", "patch pods --subresource=resize -A", "yes"],
    ["updater", "delete pods -A", "no"],
    ["updater", "create pods --subresource=eviction -A", "no"],
    ["updater", "patch deployments -A", "no"],
    ["updater", "patch horizontalpodautoscalers -A", "no"],
    ["updater", `list secrets -n ${HOME}`, "no"],
    ["updater", "list resourcequotas -A", "yes"],
    ["updater", "get nodes --subresource=proxy", "no"],
    ["updater", "patch nodes", "no"],
    ["webhook", "patch daemonsets -A", "no"],
    ["webhook", "list pods -A", "no"],
    ["webhook", "patch pods -A", "no"],
    ["webhook", "create events -A", "no"],
  ];
  for (const [account, what, answer] of rows)
    t.equal(await may(account, ...what.split(" ")), answer, `${account}: ${what}`);
});

test("helm test passes, and leaves no rights behind", async (t) => {
  await helmTest();
  t.match(await inHome("logs", "startup-boost-test"), "came back boosted");
  t.equal(
    await kubectl(["get", "clusterroles,roles", "-A", "-l", "app.kubernetes.io/component=test", "-o", "name"]),
    "",
  );
});

test("a pod whose annotations a later webhook has replaced still reaches ours again", async (t) => {
  const namespace = await cluster.namespace();
  await startNeighbour(t, cluster, "zzz-later", namespace, () => [
    { op: "add", path: "/metadata/annotations", value: {} },
  ]);
  const result = await dryRun(cluster, namespace, boosted);
  t.strictSame([sizeIn(result), sizeIn(atPostStartup(result))], ["150m/600m", "50m/200m"]);
});

test("a certificate that is near its end is renewed", (t) =>
  underLoad(t, cluster, async () => {
    const before = await loads();
    const ageing = await issue([HOST], 3_600_000, Date.now() - 3_000_000);
    // As the updater does, have the API server trust a CA before any replica can serve from it.
    const url = `${WEBHOOK_CONFIGURATIONS}/zz-startup-boost`;
    const trusted = atob((await cluster.api.send("GET", url)).webhooks[0].clientConfig.caBundle);
    await cluster.api.send("PATCH", url, {
      body: [{ op: "add", path: "/webhooks/0/clientConfig/caBundle", value: btoa(trusted + ageing["ca.crt"]) }],
    });
    await inHome("patch", "secret", "startup-boost-tls", "-p", JSON.stringify({ stringData: ageing }));
    const inMonths = Date.now() / 1000 + 300 * 86_400;
    const served = () => releaseMetric(cluster, "webhook", "certificate_expiry_timestamp_seconds");
    await until(
      "both replicas to serve a new one",
      async () => (await loads()) >= before + 2 && (await served()) / 2 > inMonths,
      { every: 500 },
    );
    t.not(await secret(), btoa(ageing["tls.crt"]));
  }));

test("the chart is upgraded", (t) =>
  underLoad(t, cluster, async () => {
    const [before, certificate] = [await releasePods(cluster, "webhook"), await secret()];
    await upgrade({ logLevel: "debug", networkPolicy: { enabled: true } });
    await until(
      "the old replicas to go",
      async () =>
        !(await podsIn(cluster, HOME)).some(
          ({ metadata }) => metadata.deletionTimestamp || metadata.uid === before[0].metadata.uid,
        ),
    );
    t.equal(await secret(), certificate, "and keeps its certificate");
  }));

test("the leader is killed", (t) =>
  underLoad(t, cluster, async () => {
    const holder = () => inHome("get", "lease", "startup-boost", "-o", "jsonpath={.spec.holderIdentity}");
    const before = await until("a leader", holder);
    const leader = (await releasePods(cluster, "updater")).find(({ metadata }) => before.startsWith(metadata.name));
    await cluster.killContainer(leader.status.containerStatuses[0].containerID);
    await until("another leader", async () => ![before, ""].includes(await holder()), { every: 500 });
  }));

test("rendered twice and applied again, as a GitOps tool does, it keeps working", async (t) => {
  const render = async () => (await helm(["template"], { logLevel: "debug" })).stdout;
  const [input, certificate] = [await render(), await secret()];
  t.equal(await render(), input);
  for (const how of [[], ["--server-side", "--force-conflicts"]])
    await kubectl(["apply", ...how, "-f", "-"], { input });
  t.ok(await isCalled(cluster));
  t.equal(await secret(), certificate);
});

test("with the webhook scaled to zero, pods are created unboosted", async (t) => {
  await inHome("scale", "deployment/startup-boost-webhook", "--replicas=0");
  await until("the webhook to go", async () => !(await isCalled(cluster)));
  t.equal(sizeIn((await create(t, cluster, boosted)).created), "50m/200m");
  await t.rejects(helmTest(), /has no ready endpoints/, "and helm test says why");
});

test("a Secret of the user's own", async (t) => {
  const bundle = await issue([HOST], 86_400_000);
  await cluster.apply({
    apiVersion: "v1",
    kind: "Secret",
    metadata: { name: "own", namespace: HOME },
    stringData: bundle,
  });
  await upgrade({ tls: { mode: "secret", secretName: "own", caBundle: bundle["ca.crt"] } }, "--force-conflicts");
  await until("the webhook to be called", () => isCalled(cluster));
  t.ok(
    (await releaseMetric(cluster, "webhook", "certificate_expiry_timestamp_seconds")) / 2 < Date.now() / 1000 + 86_400,
  );
});

test("uninstalling strands no pod", async (t) => {
  const app = await create(t, cluster, boosted);
  await app.running();
  t.equal(await app.cgroup(), 600);
  await run("helm", ["uninstall", "startup-boost", "-n", HOME, "--wait"]);
  t.strictSame([await app.cgroup(), statusIn(await app.get()).reason], [200, "Drained"]);
  t.equal(
    await kubectl([
      "get",
      "mutatingwebhookconfigurations,validatingadmissionpolicies,validatingadmissionpolicybindings,clusterroles,clusterrolebindings",
      "-l",
      "app.kubernetes.io/name=startup-boost",
      "-o",
      "name",
    ]),
    "",
  );
});
