// The chart's ValidatingAdmissionPolicy, against users with fewer rights than the other suites have.
import t from "tap";
import { startCluster } from "../harness/cluster/cluster.js";
import { kubeconfig, save } from "../harness/cluster/control-plane.js";
import { realServer } from "../harness/neighbours/proxy.js";
import { HOME, helm, startUpdater, startWebhook } from "../harness/product/product.js";
import { until } from "../harness/run.js";
import { addNode, confirmResizes, play } from "../harness/workloads/played.js";
import { create } from "../harness/workloads/pods.js";
import { pod, sizeIn } from "../harness/workloads/workloads.js";

const cluster = await startCluster({ node: false });
const { kubectl } = cluster;
const [LABEL, PLAN, STATUS] = ["managed", "plan", "status"].map((key) => `startup-boost/${key}`);
const PERSON = "alice";
const OPERATOR = "system:serviceaccount:default:operator";
const RESIZER = "bob";
const boosted = pod({ boost: { cpu: "3x" }, labels: { app: "web" } });

await cluster.namespace(HOME);
await addNode(cluster, "played");
await startWebhook(cluster);
const rendered = await helm(["template", "--show-only=templates/guard.yaml", "--show-only=templates/rbac.yaml"]);
await kubectl(["apply", "-f", "-"], { input: rendered.stdout });

async function grant(role, resources, users) {
  await kubectl(["create", "role", role, "--verb=get,create,update,patch,delete", `--resource=${resources}`]);
  await kubectl(["create", "rolebinding", role, `--role=${role}`, ...users.map((user) => `--user=${user}`)]);
}
await grant("edit-pods", "pods,pods/status,pods/eviction,pods/binding", [PERSON, OPERATOR, RESIZER]);
await grant("resize-pods", "pods/resize", [RESIZER]);

const verdict = (answer) =>
  answer.then(
    () => "passes",
    ({ message }) => (/startup-boost-guard.*pods\/resize/.test(message) ? "refused" : message),
  );
const as = (user, args, input) => verdict(kubectl([`--as=${user}`, ...args], { input: JSON.stringify(input) }));
const patch = (user, app, metadata, ...args) =>
  as(user, ["patch", "pod", app.name, "--type=merge", "-p", JSON.stringify({ metadata }), ...args]);
const tryPatch = (user, app, metadata) => patch(user, app, metadata, "--dry-run=server");
const post = (user, url, body) => as(user, ["create", "--raw", url, "-f", "-"], body);
/** With no resourceVersion, so that nothing but the guard could refuse it. */
const put = (user, url, object, metadata) =>
  as(user, ["replace", "--raw", url, "-f", "-"], {
    ...object,
    metadata: { ...object.metadata, resourceVersion: undefined, ...metadata },
  });

const FORGED = { annotations: { [PLAN]: "{}" } };
const BARE = { labels: { app: "web" }, annotations: {} };
const withFinalizer = { ...boosted, metadata: { ...boosted.metadata, finalizers: ["test.local/hold"] } };

const running = await play(t, cluster, boosted);
await cluster.api.send("PATCH", running.url, { body: { metadata: { annotations: { [STATUS]: '{"version":1}' } } } });
await until("the guard to be in force", async () => (await tryPatch(PERSON, running, FORGED)) === "refused");
await until("the last role to be in force", async () => (await tryPatch(RESIZER, running, FORGED)) === "passes");

t.test("the API server finds no fault in its types", async (t) => {
  const url = "/apis/admissionregistration.k8s.io/v1/validatingadmissionpolicies/startup-boost-guard";
  t.strictSame(await until("the check", async () => (await cluster.api.send("GET", url)).status.typeChecking), {});
});

t.test("who may change what on a running pod", async (t) => {
  const rows = [
    ["other keys", { labels: { app: "db" }, annotations: { note: "x" } }, "passes", "passes"],
    ["the plan", FORGED, "refused", "refused"],
    ["the status", { annotations: { [STATUS]: "{}" } }, "refused", "refused"],
    ["the label", { labels: { [LABEL]: "false" } }, "refused", "refused"],
    ["no plan", { annotations: { [PLAN]: null } }, "refused", "passes"],
    ["no label", { labels: { [LABEL]: null } }, "refused", "passes"],
    ["no labels or annotations", { labels: null, annotations: null }, "refused", "passes"],
    ["no label, and another plan", { labels: { [LABEL]: null }, ...FORGED }, "refused", "refused"],
  ];
  for (const [what, metadata, person, operator] of rows) {
    const verdicts = await Promise.all([PERSON, OPERATOR, RESIZER].map((user) => tryPatch(user, running, metadata)));
    t.strictSame(verdicts, [person, operator, "passes"], what);
  }
});

t.test("a pod that has no plan cannot be given one that counts", async (t) => {
  const app = await create(t, cluster, pod());
  const labels = { [LABEL]: "true" };
  t.equal(await patch(OPERATOR, app, { labels, ...FORGED }), "refused");
  t.equal(await patch(OPERATOR, app, FORGED), "passes");
  t.equal(await patch(OPERATOR, app, { labels }), "refused", "nor in two steps");
});

t.test("a pod is created, bound, given a status, evicted and deleted as ever", async (t) => {
  const metadata = { ...running.created.metadata, name: "copy", uid: undefined, resourceVersion: undefined };
  const spec = { ...boosted.spec, schedulerName: "none" };
  const url = "/api/v1/namespaces/default/pods/copy";
  t.equal(await post(PERSON, "/api/v1/namespaces/default/pods", { ...boosted, metadata, spec }), "passes");
  const binding = { apiVersion: "v1", kind: "Binding", metadata: { name: "copy" }, target: { name: "played" } };
  t.equal(await post(PERSON, `${url}/binding`, binding), "passes");
  const bound = await cluster.api.send("GET", url);
  t.equal(await put(PERSON, url, bound, {}), "passes", "a replace that keeps our keys");
  const stale = { labels: { [LABEL]: "false" } };
  t.equal(await put(PERSON, `${url}/status`, bound, stale), "passes", "a status with stale metadata");
  const eviction = { apiVersion: "policy/v1", kind: "Eviction", metadata: { name: "copy" } };
  t.equal(await post(PERSON, `${url}/eviction`, eviction), "passes");
  const other = await create(t, cluster, boosted);
  t.equal(await as(PERSON, ["delete", "pod", other.name, "--wait=false"]), "passes");
});

t.test("a finalizer comes off, even by an update that drops our keys", async (t) => {
  const app = await play(t, cluster, withFinalizer);
  t.equal(await tryPatch(PERSON, app, { finalizers: null, ...FORGED }), "refused", "but is no way to forge them");
  t.equal(await put(PERSON, app.url, await app.get(), { ...BARE, finalizers: [] }), "passes");
});

t.test("a pod that is being deleted is not guarded", async (t) => {
  const app = await play(t, cluster, withFinalizer);
  await app.remove();
  t.equal(await patch(PERSON, app, { finalizers: null, ...FORGED }), "passes");
});

t.test("the updater, with the chart's rights, adopts a pod, unboosts one and lets it go", async (t) => {
  const token = await kubectl(["create", "token", "-n", HOME, "startup-boost-updater"]);
  const { target, upstream } = await realServer();
  const authority = { server: target.origin, "certificate-authority-data": btoa(upstream.ca) };
  const file = save("updater.conf", kubeconfig(authority, { token }));
  const updater = await startUpdater(["--no-leader-elect", "--namespace", HOME, "--kubeconfig", file]);
  t.teardown(() => updater.stop());
  t.teardown(confirmResizes(cluster, "default"));

  const app = await play(t, cluster, pod({ boost: { cpu: "3x", reboost: "false" } }));
  await app.turnReady();
  t.equal(sizeIn(await app.until("to be let go", ({ metadata }) => metadata.labels[LABEL] === "false")), "50m/200m");

  const older = await play(t, cluster, pod({ cpu: "200m/200m" }));
  const csa = (values) =>
    Object.fromEntries(Object.entries(values).map(([key, value]) => [`csa.expediagroup.com/${key}`, value]));
  const annotations = csa({
    "target-container-name": "app",
    "cpu-startup": "200m",
    "cpu-post-startup-requests": "100m",
    "cpu-post-startup-limits": "100m",
  });
  await cluster.api.send("PATCH", older.url, { body: { metadata: { labels: csa({ enabled: "true" }), annotations } } });
  t.ok(await older.until("to be adopted", ({ metadata }) => metadata.labels[LABEL] && metadata.annotations[PLAN]));
});
