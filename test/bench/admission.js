// CPU and latency of a review, and the webhook's memory under load.
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { join } from "node:path";
import { connect } from "node:tls";
import { startCluster } from "../harness/cluster/cluster.js";
import { save } from "../harness/cluster/control-plane.js";
import { daemon, freePort } from "../harness/cluster/daemon.js";
import { NODE_AS_IN_IMAGE } from "../harness/cluster/images.js";
import { dryRun, startWebhook } from "../harness/product/product.js";
import { inParallel, range, say, until } from "../harness/run.js";
import { addNode } from "../harness/workloads/played.js";
import { cpuSeconds, median, peakRss, quantile, record } from "./figures.js";
import { typicalPod } from "./typical.js";

const [CONNECTIONS, ROUNDS, REVIEWS] = [16, 40, 4000];
/** Each has its own names and sizes. */
const WORKLOADS = 1000;

const cluster = await startCluster({ node: false });
const namespace = await cluster.namespace("shop");
await inParallel(range(1000), 8, (index) =>
  addNode(cluster, `node-${index}`, { cpu: `${8 + (index % 4) * 8}`, labels: { zone: `z${index % 3}` }, taints: [] }),
);
const object = (kind, spec) => ({ apiVersion: "v1", kind, metadata: { name: "shop", namespace }, spec });
await cluster.apply(
  object("LimitRange", {
    limits: [{ type: "Container", min: { cpu: "10m" }, max: { cpu: "8" }, maxLimitRequestRatio: { cpu: "10" } }],
  }),
  object("ResourceQuota", { hard: { "requests.cpu": "10M", "limits.cpu": "10M" } }),
);
// Only the last rule matches, so all are tried.
const rules = range(50).map((index) => ({
  match: {
    namespaces: [index === 49 ? "sho*" : `team-${index}-*`],
    labels: "tier in (web, api)",
    images: ["*/service-*"],
  },
  boost: { hold: "5s" },
}));

const bodies = await inParallel(range(WORKLOADS), 4, async (index) => {
  const { metadata, spec } = await until("the quota", () =>
    dryRun(cluster, namespace, typicalPod(index, { cpu: "3x" })),
  );
  const [kind, resource] = [
    { group: "", version: "v1", kind: "Pod" },
    { group: "", version: "v1", resource: "pods" },
  ];
  const { generateName, labels, annotations } = metadata;
  const pod = {
    kind: "Pod",
    apiVersion: "v1",
    metadata: { generateName, namespace, labels, annotations },
    spec,
    status: {},
  };
  const userInfo = { username: "system:serviceaccount:kube-system:replicaset-controller" };
  const request = {
    uid: randomUUID(),
    kind,
    resource,
    namespace,
    operation: "CREATE",
    userInfo,
    object: pod,
    oldObject: null,
    dryRun: false,
  };
  return JSON.stringify({ kind: "AdmissionReview", apiVersion: "admission.k8s.io/v1", request });
});
const requests = bodies.map((body) =>
  Buffer.from(
    `POST /mutate HTTP/1.1\r\nhost: webhook\r\ncontent-type: application/json\r\ncontent-length: ${body.length}\r\n\r\n${body}`,
  ),
);
say(`Each review has about ${bodies[0].length} bytes`);

const webhook = await startWebhook(cluster, ["--rules", save("rules.json", { rules })], { registered: false });
const port = await freePort();
const [node, ...nodeOptions] = NODE_AS_IN_IMAGE;
const bareRoute = join(import.meta.dirname, "bare-route.js");
const bare = Object.assign(daemon("bare", node, [...nodeOptions, bareRoute, webhook.folder, port]), { port });

async function open(server) {
  const socket = connect({ host: "127.0.0.1", port: server.port, ca: webhook.ca }).setNoDelay();
  await once(socket, "secureConnect");
  return socket;
}

/** Each connection sends its next review as soon as it has the last answer. */
async function load(server) {
  server.sockets ??= await Promise.all(range(CONNECTIONS).map(() => until("a connection", () => open(server))));
  const [latencies, cpuBefore] = [[], cpuSeconds(server)];
  let sent = 0;
  const converse = (socket, done) => {
    let began;
    const next = () => {
      if (sent === REVIEWS) return done(socket.removeAllListeners("data"));
      began = performance.now();
      return socket.write(requests[sent++ % WORKLOADS]);
    };
    socket.on("data", (chunk) => {
      if (chunk.toString("latin1", chunk.length - 2) !== "}}") return;
      latencies.push(performance.now() - began);
      next();
    });
    next();
  };
  await Promise.all(server.sockets.map((socket) => new Promise((done) => converse(socket, done))));
  return { cpu: ((cpuSeconds(server) - cpuBefore) / REVIEWS) * 1e6, p99: quantile(latencies, 0.99) };
}

/** Short turns, so that both servers meet the same noise. The first few warm them up. */
async function compare() {
  const rounds = [];
  for (const _ of range(ROUNDS)) rounds.push({ ours: await load(webhook), bare: await load(bare) });
  const measured = rounds.slice(ROUNDS / 4);
  const figures = (who) => ({
    cpu: measured.reduce((sum, round) => sum + round[who].cpu, 0) / measured.length,
    p99: median(measured.map((round) => round[who].p99)),
  });
  return [figures("ours"), figures("bare")];
}

const of = "bare route";
const [ours, baseline] = await compare();
record("CPU per admission", "µs", ours.cpu, { baseline: baseline.cpu, of, times: 2.85 });
record("Admission latency, p99", "ms", ours.p99, { baseline: baseline.p99, of, times: 2 });
record("Webhook RSS, peak under load", "MiB", peakRss(webhook), { baseline: peakRss(bare), of, most: 120 });

const boosted = await webhook.metric("admissions_total", "boosted");
if (boosted !== ROUNDS * REVIEWS || (await webhook.metric("warnings_total")) > 0)
  throw new Error(`only ${boosted} reviews were plainly boosted`);
process.exit();
