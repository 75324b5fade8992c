// Real metrics-server and real Prometheus, as processes beside the `node` back end.
import { existsSync, mkdirSync, readdirSync, renameSync } from "node:fs";
import { join } from "node:path";
import { flags, NODE_IP, save } from "../cluster/control-plane.js";
import { daemon, freePort } from "../cluster/daemon.js";
import { CACHE, installPackages, tool } from "../cluster/tools.js";
import { run, say, until } from "../run.js";
import { metricsApiService } from "./metrics-api.js";

const UNPACKED = join(CACHE, "prometheus");

/** Debian's package is only unpacked, since installing it would start a server on this machine. */
async function unpackPrometheus() {
  if (existsSync(UNPACKED)) return;
  say(`Unpacking Prometheus into ${UNPACKED}`);
  const cwd = `${UNPACKED}.${process.pid}`;
  mkdirSync(cwd, { recursive: true });
  await run("apt-get", ["update"]);
  await run("apt-get", ["download", "prometheus"], { cwd });
  await run("dpkg-deb", ["--extract", readdirSync(cwd)[0], "."], { cwd });
  if (!existsSync(UNPACKED)) renameSync(cwd, UNPACKED);
}

/** This needs the registries, which a sandbox cannot reach, so it is done before. */
export async function prepareMonitoring() {
  await installPackages({ openssl: "openssl" });
  await unpackPrometheus();
  await tool("metrics-server");
}

/** The flags with which the API server tells metrics-server who is asking. */
export async function aggregationFlags() {
  const request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=aggregator -keyout proxy.key -out proxy.crt";
  await run("openssl", request.split(" "), { cwd: process.env.CLUSTER_DIR });
  return {
    "proxy-client-cert-file": "proxy.crt",
    "proxy-client-key-file": "proxy.key",
    "requestheader-client-ca-file": "proxy.crt",
    "requestheader-username-headers": "X-Remote-User",
    "requestheader-group-headers": "X-Remote-Group",
  };
}

function registration(port) {
  const [name, namespace] = ["metrics-server", "kube-system"];
  return [
    { apiVersion: "v1", kind: "Service", metadata: { name, namespace }, spec: { ports: [{ name: "https", port }] } },
    {
      apiVersion: "discovery.k8s.io/v1",
      kind: "EndpointSlice",
      metadata: { name, namespace, labels: { "kubernetes.io/service-name": name } },
      addressType: "IPv4",
      endpoints: [{ addresses: [NODE_IP], conditions: { ready: true } }],
      ports: [{ name: "https", port }],
    },
    metricsApiService({ name, namespace, port }),
  ];
}

/** The cluster must have been started with `aggregationFlags`. */
export async function startMetricsServer(cluster) {
  const port = await freePort();
  await cluster.kubectl(["wait", "--for=create", "-n", "kube-system", "configmap/extension-apiserver-authentication"]);
  const server = daemon(
    "metrics-server",
    await tool("metrics-server"),
    flags({
      kubeconfig: "admin.conf",
      "authentication-kubeconfig": "admin.conf",
      "authorization-kubeconfig": "admin.conf",
      "cert-dir": "metrics-server",
      "bind-address": NODE_IP,
      "secure-port": port,
      "kubelet-insecure-tls": true,
      "kubelet-preferred-address-types": "InternalIP",
      "metric-resolution": "15s",
    }),
  );
  await cluster.apply(...registration(port));
  await until(
    () => `the metrics API:\n${server.log().slice(-2000)}`,
    () => cluster.api.send("GET", "/apis/metrics.k8s.io/v1beta1/pods", { once: true }),
    { seconds: 180, every: 500 },
  );
}

/** Gives the URL of a Prometheus that scrapes the kubelet's cAdvisor. */
export async function startPrometheus() {
  const address = `127.0.0.1:${await freePort()}`;
  const cadvisor = {
    job_name: "cadvisor",
    scrape_interval: "5s",
    scheme: "https",
    metrics_path: "/metrics/cadvisor",
    tls_config: { insecure_skip_verify: true },
    static_configs: [{ targets: [`${NODE_IP}:10250`] }],
  };
  const server = daemon(
    "prometheus",
    join(UNPACKED, "usr/bin/prometheus"),
    flags({
      "config.file": save("prometheus.json", { scrape_configs: [cadvisor] }),
      "storage.tsdb.path": "prometheus",
      "web.listen-address": address,
    }),
  );
  await until(
    () => `Prometheus:\n${server.log().slice(-2000)}`,
    async () => (await fetch(`http://${address}/-/ready`)).ok,
  );
  return `http://${address}`;
}
