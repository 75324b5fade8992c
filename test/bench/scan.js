// The time and memory of a scan of 10,000 pods, in 500 workloads and in 10,000.
import { streamedList } from "../../shared/runtime/watch-events.ts";
import { startCluster } from "../harness/cluster/cluster.js";
import { save } from "../harness/cluster/control-plane.js";
import { BUNDLE } from "../harness/product/product.js";
import { inParallel, range, run, say } from "../harness/run.js";
import { addNode, setStatus, startedIn } from "../harness/workloads/played.js";
import { create } from "../harness/workloads/pods.js";
import { record } from "./figures.js";
import { typicalPod } from "./typical.js";

const [PODS, NODES, REPLICAS] = [10_000, 500, 20];

const cluster = await startCluster({ node: false });
// The controllers would spend minutes on so many objects, and remove pods whose owners are only names.
await cluster.stopControllers();

/** Every other workload is slow. */
async function addPod(index) {
  const workload = Math.floor(index / REPLICAS);
  const body = typicalPod(workload, {});
  const name = `service-${workload}-${body.metadata.labels["pod-template-hash"]}`;
  body.metadata.ownerReferences = [{ apiVersion: "apps/v1", kind: "ReplicaSet", name, uid: name, controller: true }];
  body.spec.nodeName = `node-${index % NODES}`;
  const { created, url } = await create(undefined, cluster, body);
  await setStatus(cluster, created, startedIn(created, workload % 2 ? 45 : 4));
  return url;
}

async function secondsOf(work) {
  const began = performance.now();
  const result = await work();
  return { ...result, seconds: (performance.now() - began) / 1000 };
}

async function bareList() {
  let count = 0;
  for await (const { items } of streamedList(cluster.api, "/api/v1/pods", {})) count += items.length;
  if (count < PODS) throw new Error(`the list had ${count} pods`);
}

const tellPeak = save("peak.cjs", 'process.on("exit", () => console.error("peak", process.resourceUsage().maxRSS));');

const rules = save("rules.yaml", { rules: [{ match: { owners: "*" }, boost: { cpu: "auto" } }] });

async function measure(workloads) {
  const bare = await secondsOf(bareList);
  const { stdout, stderr, seconds } = await secondsOf(() => run(process.execPath, ["-r", tellPeak, BUNDLE, "scan"]));
  const summary = `${PODS} pods in ${workloads} workloads: ${workloads / 2} slow-start`;
  if (!stdout.includes(summary)) throw new Error(`the scan ended with:\n${stdout.slice(-1000)}`);
  if (!stderr.includes(`Read ${PODS / 2} pods`)) throw new Error(`the scan showed no progress:\n${stderr}`);
  const what = `Scan of 10,000 pods in ${workloads.toLocaleString("en")} workloads`;
  record(what, "s", seconds, { baseline: bare.seconds, of: "bare streamed list", most: 20 });
  record(`${what}, peak RSS`, "MiB", Number(/peak (\d+)/.exec(stderr)[1]) / 1024, { most: 200 });

  const preview = await secondsOf(() => run(process.execPath, ["-r", tellPeak, BUNDLE, "scan", "--rules", rules]));
  if (!preview.stdout.includes(`${workloads} of ${workloads} workloads would be boosted`))
    throw new Error(`the preview ended with:\n${preview.stdout.slice(-1000)}`);
  record(`${what}, with --rules`, "s", preview.seconds, { most: 20 });
  record(`${what}, with --rules, peak RSS`, "MiB", Number(/peak (\d+)/.exec(preview.stderr)[1]) / 1024, { most: 200 });
}

say(`${NODES} nodes and ${PODS} pods`);
await inParallel(range(NODES), 8, (index) => addNode(cluster, `node-${index}`));
const urls = await inParallel(range(PODS), 16, addPod);
await measure(PODS / REPLICAS);

say("Making each pod its own workload");
await inParallel(urls, 16, (url) => cluster.api.send("PATCH", url, { body: { metadata: { ownerReferences: null } } }));
await measure(PODS);
