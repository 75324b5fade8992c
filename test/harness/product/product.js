// Runs the built program: as processes beside the cluster, or from the chart as pods in it.
import { mkdirSync, mkdtempSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { issue } from "../../../certs/issue.ts";
import { WEBHOOK_CONFIGURATIONS } from "../../../shared/runtime/api.ts";
import { daemon, freePort } from "../cluster/daemon.js";
import { NODE_AS_IN_IMAGE, PRODUCT } from "../cluster/images.js";
import { ROOT, run, until } from "../run.js";
import { podsIn } from "../workloads/pods.js";
import { pod } from "../workloads/workloads.js";

export const BUNDLE = join(ROOT, "dist/startup-boost.js");

export const cli = (args, options) => run(process.execPath, [BUNDLE, ...args], { check: false, ...options });

/** The sum of a metric's samples whose labels contain `labels`. */
export const sampleOf = (text, name, labels = "") =>
  text
    .split("\n")
    .filter((line) => new RegExp(`^(startup_boost_)?${name}[{ ]`).test(line) && line.includes(labels))
    .reduce((sum, line) => sum + Number(line.split(" ").at(-1)), 0);

/**
 * The environment of a pod whose service account has this token, by default the admin's. Only the node back end has a
 * /run of its own to put that in. Elsewhere a server reads the kubeconfig, which takes much more memory.
 */
export function asPod(token) {
  if (process.env.CLUSTER !== "node") return process.env;
  const { KUBECONFIG, ...env } = process.env;
  const { clusters, users } = JSON.parse(readFileSync(KUBECONFIG, "utf8"));
  const { server, "certificate-authority": ca } = clusters[0].cluster;
  const files = { token: token ?? users[0].user.token, "ca.crt": readFileSync(ca), namespace: "default" };
  mkdirSync(SERVICE_ACCOUNT, { recursive: true });
  for (const [name, content] of Object.entries(files)) {
    // Another server may be reading it.
    writeFileSync(join(SERVICE_ACCOUNT, "next"), content);
    renameSync(join(SERVICE_ACCOUNT, "next"), join(SERVICE_ACCOUNT, name));
  }
  return { ...env, HOME: process.env.CLUSTER_DIR, KUBERNETES_SERVICE_HOST: new URL(server).hostname };
}

const SERVICE_ACCOUNT = "/run/secrets/kubernetes.io/serviceaccount";

async function serve(name, args, { program = [...NODE_AS_IN_IMAGE, BUNDLE], ready = true, env = asPod() } = {}) {
  const port = await freePort();
  const [file, ...first] = program;
  const process_ = daemon(name, file, [...first, name, "--metrics-port", String(port), ...args], { env });
  const get = (route) => fetch(`http://127.0.0.1:${port}${route}`);
  const server = Object.assign(process_, {
    get,
    metric: async (metric, labels) => sampleOf(await (await get("/metrics")).text(), metric, labels),
    ready: () =>
      until(
        () => `${name} to be ready:\n${process_.log().slice(-1000)}`,
        async () => (await get("/readyz")).ok,
      ),
  });
  if (ready) await server.ready();
  return server;
}

export const startUpdater = (args = ["--no-leader-elect"], options = {}) =>
  serve("updater", ["--bind-address", "127.0.0.1", ...args], options);

export async function writeCertificate(hosts, folder = mkdtempSync(join(process.env.CLUSTER_DIR, "tls-"))) {
  const bundle = await issue(hosts, 86_400_000);
  for (const [name, text] of Object.entries(bundle)) writeFileSync(join(folder, name), text);
  return { folder, ca: bundle["ca.crt"], bundle };
}

export function register(cluster, name, url, ca, extra = {}) {
  const webhook = {
    name: `${name}.test.local`,
    admissionReviewVersions: ["v1"],
    sideEffects: "None",
    failurePolicy: "Ignore",
    reinvocationPolicy: "IfNeeded",
    clientConfig: { url, caBundle: Buffer.from(ca).toString("base64") },
    rules: [{ apiGroups: [""], apiVersions: ["v1"], operations: ["CREATE"], resources: ["pods"] }],
    ...extra,
  };
  return cluster.api.send("POST", WEBHOOK_CONFIGURATIONS, { body: { metadata: { name }, webhooks: [webhook] } });
}

export const unregister = (cluster, name) => cluster.api.send("DELETE", `${WEBHOOK_CONFIGURATIONS}/${name}`);

export const dryRun = (cluster, namespace, body) =>
  cluster.api.send("POST", `/api/v1/namespaces/${namespace}/pods`, { body, query: { dryRun: "All" } });

export const isCalled = async (cluster, namespace = "default") =>
  !!(await dryRun(cluster, namespace, pod({ boost: { cpu: "2x" } }))).metadata.annotations["startup-boost/plan"];

/** Most suites test what happens when a boost ends, and cannot wait for a warm-up each time. */
const NO_HOLD = { flags: ["--default-hold=0s"], values: { defaults: { hold: "0s" } } };

/**
 * Starts a webhook and, unless `registered` is false, has the API server call it. With `holds`, a boost has the default
 * hold that users get.
 */
export async function startWebhook(cluster, args = [], { registered = true, holds, tls, match, ...options } = {}) {
  const { folder, ca } = tls ?? (await writeCertificate([cluster.host, "127.0.0.1"]));
  const port = await freePort();
  const files = ["--tls-cert-file", join(folder, "tls.crt"), "--tls-key-file", join(folder, "tls.key")];
  const bind = cluster.host === "127.0.0.1" ? ["--bind-address", cluster.host] : [];
  const flags = [...bind, ...files, ...(holds ? [] : NO_HOLD.flags), ...args];
  const server = await serve("webhook", ["--port", String(port), ...flags], options);
  if (registered) {
    await register(cluster, "startup-boost", `https://${cluster.host}:${port}/mutate`, ca, match);
    await until("the webhook to be called", () => isCalled(cluster));
  }
  return Object.assign(server, { port, ca, folder });
}

export const HOME = "startup-boost";
export const CHART = join(ROOT, "deploy/chart");

export const helm = (args, values = {}, chart = CHART) => {
  const [repository, tag] = PRODUCT.split(":");
  const input = JSON.stringify({ image: { repository, tag }, ...values });
  return run("helm", [...args, "startup-boost", chart, "--namespace", HOME, "--values", "-"], { input });
};

/** To get the default hold that users get, give `defaults: {}`. */
export const upgrade = (values, ...args) =>
  helm(["upgrade", "--install", "--wait", ...args], { ...NO_HOLD.values, ...values });

/** Installs the chart with Helm, in a namespace that enforces the restricted Pod Security level. */
export async function install(cluster, values) {
  await cluster.loadProduct();
  await cluster.namespace(HOME, { "pod-security.kubernetes.io/enforce": "restricted" });
  await upgrade(values);
  await until("the webhook to be called", () => isCalled(cluster));
}

export const releasePods = async (cluster, component) =>
  (await podsIn(cluster, HOME, `app.kubernetes.io/component=${component}`)).filter(
    ({ metadata }) => !metadata.deletionTimestamp,
  );

/** A metric, summed over the release's pods of one component. */
export async function releaseMetric(cluster, component, metric, labels) {
  const scrape = ({ metadata }) =>
    cluster.kubectl(["get", "--raw", `/api/v1/namespaces/${HOME}/pods/${metadata.name}:8080/proxy/metrics`]);
  return sampleOf((await Promise.all((await releasePods(cluster, component)).map(scrape))).join("\n"), metric, labels);
}
