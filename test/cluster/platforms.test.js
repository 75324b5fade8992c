// The other ways to install, and what managed platforms do to an installation.
import { cpSync } from "node:fs";
import { join } from "node:path";
import t from "tap";
import { certificatesIn } from "../../certs/trust.ts";
import { WEBHOOK_CONFIGURATIONS } from "../../shared/runtime/api.ts";
import { can, needsNode, startCluster } from "../harness/cluster/cluster.js";
import { save } from "../harness/cluster/control-plane.js";
import { PRODUCT } from "../harness/cluster/images.js";
import { refuseBelow } from "../harness/neighbours/policies.js";
import { listedCommands } from "../harness/product/guides.js";
import { CHART, cli, dryRun, HOME, helm, isCalled, releasePods, upgrade } from "../harness/product/product.js";
import { ROOT, run, until } from "../harness/run.js";
import { boostedAndBack, create, podsIn } from "../harness/workloads/pods.js";
import { planIn, pod, sizeIn } from "../harness/workloads/workloads.js";

const cluster = await startCluster();
const { kubectl } = cluster;
const test = (name, body) => t.test(name, needsNode(), body);
if (can.node) await cluster.loadProduct();

const ONE = { webhook: { replicas: 1, shutdownDelaySeconds: 0 }, updater: { replicas: 1 } };
const CONFIGURATION = `${WEBHOOK_CONFIGURATIONS}/zz-startup-boost`;
const apply = (input) => kubectl(["apply", "-f", "-"], { input });
const uninstall = (...args) => run("helm", ["uninstall", "startup-boost", "-n", HOME, "--wait", ...args]);
const clusterObjects = () =>
  kubectl([
    "get",
    "mutatingwebhookconfigurations,clusterroles",
    "-l",
    // The rights of a drain that has failed stay, so that its Job can be run again.
    "app.kubernetes.io/name=startup-boost,app.kubernetes.io/component!=drain",
    "-o",
    "name",
  ]);

async function works(t) {
  await until("the webhook to be called", () => isCalled(cluster));
  t.strictSame(await boostedAndBack(t, cluster), [600, 200]);
}

test("an install that names no image is refused, and makes nothing", async (t) => {
  await cluster.namespace(HOME, { "pod-security.kubernetes.io/enforce": "restricted" });
  await t.rejects(helm(["install"], { image: {} }), /--set image.repository/);
  t.equal(await clusterObjects(), "");
});

test("a first install with a wrong image is rolled back, and can be made again", async (t) => {
  const wrong = { image: { repository: "localhost/missing", pullPolicy: "Never" }, hookTimeoutSeconds: 3 };
  // Helm 3 calls this flag --atomic.
  await t.rejects(helm(["install", "--rollback-on-failure", "--timeout=10s"], wrong), /drain-cannot-start/);
  t.equal(await clusterObjects(), "");
  await upgrade(ONE);
  await works(t);
});

test("after a drain has failed, the command in its log unboosts the pods", async (t) => {
  const app = await create(t, cluster, pod({ cpu: "200m/200m", boost: { cpu: "3x" } }), await cluster.namespace());
  await app.running();
  await refuseBelow(cluster, app, "300m");
  await t.rejects(uninstall(), /startup-boost-drain/);
  const [, command] = /run: kubectl boost ([^"]+)/.exec(await kubectl(["logs", "-n", HOME, "job/startup-boost-drain"]));
  t.equal(await app.cgroup(), 600);
  await kubectl(["delete", "validatingadmissionpolicybinding", app.namespace]);
  await until("the drain", async () => (await cli(command.split(" "))).code === 0);
  t.equal(await app.cgroup(), 200);
});

test("a subchart that is switched off still ends its boosts, and can be switched on again", async (t) => {
  const parent = join(process.env.CLUSTER_DIR, "parent");
  cpSync(CHART, join(parent, "charts/startup-boost"), { recursive: true });
  const dependencies = [{ name: "startup-boost", version: "*", condition: "boosts" }];
  save("parent/Chart.yaml", { apiVersion: "v2", name: "platform", version: "1.0.0", dependencies });
  const [repository, tag] = PRODUCT.split(":");
  const own = { ...ONE, image: { repository, tag }, defaults: { hold: "0s" } };
  const switchTo = (boosts) => helm(["upgrade", "--install", "--wait"], { boosts, "startup-boost": own }, parent);
  await switchTo(true);
  await until("the webhook to be called", () => isCalled(cluster));
  const app = await create(t, cluster, pod({ boost: { cpu: "3x" } }));
  await app.running();
  await switchTo(false);
  await until("the webhook to go", async () => (await releasePods(cluster, "webhook")).length === 0);
  t.equal(await app.cgroup(), 600);
  await app.exec("touch /tmp/ready");
  await until("the unboost", async () => (await app.cgroup()) === 200);

  await switchTo(true);
  await works(t);
  await uninstall();
  await run("sh", ["-c", listedCommands().find((command) => command.startsWith("kubectl delete deployments"))]);
  t.equal(await clusterObjects(), "", "the guide's command removes what has stayed");
});

test("it runs as whichever user the platform assigns, as OpenShift does", async (t) => {
  await upgrade({ ...ONE, podSecurityContext: { runAsUser: 1_000_680_000, runAsGroup: 0, fsGroup: 1_000_680_000 } });
  await works(t);
  t.equal((await releasePods(cluster, "webhook"))[0].spec.securityContext.runAsUser, 1_000_680_000);
});

test("an upgrade passes after AKS has added to the namespaceSelector, and keeps what it added", async (t) => {
  const added = [
    { key: "kubernetes.azure.com/managedby", operator: "NotIn", values: ["aks"] },
    { key: "control-plane", operator: "NotIn", values: ["true"] },
  ];
  const path = "/webhooks/0/namespaceSelector/matchExpressions/-";
  await cluster.api.send("PATCH", CONFIGURATION, {
    query: { fieldManager: "admissionsenforcer" },
    body: added.map((value) => ({ op: "add", path, value })),
  });
  for (const logLevel of ["debug", "info"]) await upgrade({ ...ONE, logLevel });
  const { webhooks } = await cluster.api.send("GET", CONFIGURATION);
  for (const { namespaceSelector } of webhooks) t.strictSame(namespaceSelector.matchExpressions.slice(2), added);
  await uninstall();
});

test("helm template, piped to kubectl", async (t) => {
  const { stdout } = await helm(["template"], { ...ONE, rules: [{ match: { labels: "slow" }, boost: { cpu: "2x" } }] });
  await apply(stdout);
  await works(t);
  await kubectl(["delete", "-f", "-"], { input: stdout });
});

function kustomized(resource) {
  const [newName, newTag] = PRODUCT.split(":");
  const images = [{ name: "startup-boost", newName, newTag }];
  save("site/kustomization.yaml", { namespace: "platform", resources: [resource], images });
  return kubectl(["kustomize", join(process.env.CLUSTER_DIR, "site")]);
}

test("the plain manifest, moved to another namespace by kustomize", async (t) => {
  await kubectl(["delete", "namespace", HOME]);
  cpSync(join(ROOT, "deploy/manifest"), join(process.env.CLUSTER_DIR, "site/base"), { recursive: true });
  await apply(await kustomized("base"));
  await works(t);

  const app = await create(t, cluster, pod({ boost: { cpu: "3x" } }));
  await kubectl(["create", "role", "editor", "--verb=get,patch", "--resource=pods"]);
  await kubectl(["create", "rolebinding", "editor", "--role=editor", "--user=alice"]);
  const forge = ["--as=alice", "annotate", "pod", app.name, "--overwrite", "--dry-run=server", "startup-boost/plan={}"];
  await until("the guard to refuse a forgery", () =>
    kubectl(forge).then(
      () => false,
      ({ message }) => message.includes("startup-boost-guard"),
    ),
  );
});

test("kubectl replace, which also starts the updater anew, keeps the certificate that is served trusted", async (t) => {
  const inPlatform = (...args) => kubectl(["-n", "platform", ...args]);
  const stored = () => inPlatform("get", "secret", "startup-boost-tls", "-o", "jsonpath={.data.tls\\.crt}");
  const [served] = certificatesIn(atob(await stored()));
  await inPlatform("scale", "deployment/startup-boost-updater", "--replicas=0");
  await until("the updaters to go", async () => {
    const left = await podsIn(cluster, "platform", "app.kubernetes.io/component=updater");
    return left.length === 0;
  });
  await kubectl(["replace", "-f", "-"], { input: await kustomized("base") });
  await until("a new certificate", stored);
  const { webhooks } = await cluster.api.send("GET", CONFIGURATION);
  t.ok(certificatesIn(atob(webhooks[0].clientConfig.caBundle)).some((ca) => served.verify(ca.publicKey)));
  await until("the webhook to be called", () => isCalled(cluster));
});

test("the plain manifest's drain", async (t) => {
  const boosted = pod({ boost: { cpu: "3x" } });
  const app = await create(t, cluster, boosted);
  await app.running();
  await apply(await kustomized("base/drain.yaml"));
  await kubectl(["wait", "-n", "platform", "--for=condition=Complete", "job/startup-boost-drain", "--timeout=2m"]);
  t.strictSame(
    [sizeIn(app.created), await app.cgroup(), planIn(await dryRun(cluster, "default", boosted))],
    ["150m/600m", 200, null],
  );
});
