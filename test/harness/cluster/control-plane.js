import { generateKeyPairSync, randomUUID } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { issue } from "../../../certs/issue.ts";
import { connectDirectly } from "../../../shared/runtime/credentials.ts";
import { until } from "../run.js";
import { AUDIT_POLICY } from "./audit.js";
import { daemon, freePort } from "./daemon.js";

export const API_IP = "10.96.0.1";
export const NODE_IP = "10.244.0.1";

/** Flags that every back end sets. Nodes whose kubelet a test plays must stay schedulable, and their pods Ready. */
export const COMPONENT_FLAGS = {
  apiServer: { "disable-admission-plugins": "TaintNodesByCondition", "audit-log-maxsize": 4096 },
  controllers: "*,-node-lifecycle-controller",
  /** For the controllers and the scheduler. */
  clients: { "leader-elect": false, "kube-api-qps": 200, "kube-api-burst": 400 },
};

export function save(name, content) {
  const file = join(process.env.CLUSTER_DIR, name);
  writeFileSync(file, typeof content === "string" ? content : JSON.stringify(content));
  return file;
}

export const flags = (values) => Object.entries(values).map(([name, value]) => `--${name}=${value}`);

export const kubeconfig = (cluster, user) => ({
  apiVersion: "v1",
  kind: "Config",
  clusters: [{ name: "test", cluster }],
  users: [{ name: "test", user }],
  contexts: [{ name: "test", context: { cluster: "test", user: "test" } }],
  "current-context": "test",
});

/** Starts etcd, the API server, the controllers and the scheduler: on loopback, unless they are isolated. */
export async function startControlPlane({ isolated, apiServerFlags = {}, featureGates = {} }) {
  const gates = {
    "feature-gates": Object.entries(featureGates)
      .map((gate) => gate.join("="))
      .join(),
  };
  const [host, port] = isolated ? [API_IP, 443] : ["127.0.0.1", await freePort()];
  for (const [name, text] of Object.entries(await issue([host, "127.0.0.1"], 86_400_000))) save(name, text);
  const token = randomUUID();
  save("tokens.csv", `${token},admin,admin,system:masters\n`);
  save(
    "accounts.key",
    generateKeyPairSync("ec", { namedCurve: "P-256" }).privateKey.export({ type: "sec1", format: "pem" }),
  );
  const ca = join(process.env.CLUSTER_DIR, "ca.crt");
  const admin = save(
    "admin.conf",
    kubeconfig({ server: `https://${host}:${port}`, "certificate-authority": ca }, { token }),
  );
  save("audit.json", AUDIT_POLICY);

  const [clients, peers] = [`http://127.0.0.1:${await freePort()}`, `http://127.0.0.1:${await freePort()}`];
  // Go names etcd's program after its module, go.etcd.io/etcd/server.
  daemon(
    "etcd",
    "server",
    flags({
      "listen-client-urls": clients,
      "advertise-client-urls": clients,
      "listen-peer-urls": peers,
      "unsafe-no-fsync": true,
    }),
  );
  const apiServer = daemon(
    "apiserver",
    "kube-apiserver",
    flags({
      "etcd-servers": clients,
      "secure-port": port,
      ...(isolated
        ? { "advertise-address": NODE_IP }
        : { "bind-address": host, "advertise-address": host, "endpoint-reconciler-type": "none" }),
      "service-cluster-ip-range": "10.96.0.0/16",
      // With no kube-proxy, webhooks must be called at their endpoints.
      "enable-aggregator-routing": true,
      "authorization-mode": "RBAC",
      "token-auth-file": "tokens.csv",
      "tls-cert-file": "tls.crt",
      "tls-private-key-file": "tls.key",
      "kubelet-preferred-address-types": "InternalIP",
      "service-account-key-file": "accounts.key",
      "service-account-signing-key-file": "accounts.key",
      "service-account-issuer": "https://kubernetes.default.svc",
      "audit-policy-file": "audit.json",
      "audit-log-path": "audit.log",
      ...COMPONENT_FLAGS.apiServer,
      ...gates,
      ...apiServerFlags,
    }),
  );
  const api = await connectDirectly({ kubeconfig: admin }, "test");
  const ready = () =>
    until(
      () => `the API server:\n${apiServer.log().slice(-2000)}`,
      async () => (await api.open("GET", "/readyz")).resume(),
    );
  await ready();
  const common = { ...COMPONENT_FLAGS.clients, ...gates, kubeconfig: admin, "secure-port": 0 };
  const controllers = daemon(
    "controllers",
    "kube-controller-manager",
    flags({ ...common, controllers: COMPONENT_FLAGS.controllers, "root-ca-file": ca }),
  );
  daemon("scheduler", "kube-scheduler", flags(common));
  return {
    auditLog: () => readFileSync(join(process.env.CLUSTER_DIR, "audit.log"), "utf8"),
    stopControllers: () => controllers.stop(),
    async restartApiServer() {
      await apiServer.stop("SIGKILL");
      apiServer.start();
      await ready();
    },
  };
}
