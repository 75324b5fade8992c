import { toMilli } from "../../../shared/kube/quantity.ts";
import { connectDirectly } from "../../../shared/runtime/credentials.ts";
import { run, until } from "../run.js";
import { isReady } from "../workloads/workloads.js";
import { writesIn } from "./audit.js";
import { startControlPlane } from "./control-plane.js";
import { CAN_EMULATE, startEmulatedNode } from "./emulated-node.js";
import { packProduct } from "./images.js";
import { startKind } from "./kind.js";
import { startNode } from "./node.js";

const backEnd = process.env.CLUSTER;

/** Only the control-plane back end has no node to run pods on. */
export const can = { node: backEnd !== "control-plane" };

/** Options for a test that cannot run here. */
export function skipped(why) {
  process.stderr.write(`SKIPPING A TEST: ${why}\n`);
  return { skip: why };
}

/** Options for a test that runs pods. With no node it is skipped loudly, and under CI it fails. */
export function needsNode() {
  if (can.node) return {};
  if (process.env.CI) throw new Error("CI must run every test, and so needs Docker, or root on Linux");
  return skipped(`the ${backEnd} back end has no node`);
}

async function startOwn({ node, secondNode, images, apiServerFlags, featureGates }) {
  const controlPlane = await startControlPlane({ isolated: can.node, apiServerFlags, featureGates });
  const worker = node && can.node ? await startNode(featureGates) : undefined;
  return {
    ...controlPlane,
    ...worker,
    secondNodeName: secondNode && can.node && CAN_EMULATE ? await startEmulatedNode(images) : undefined,
    host: "127.0.0.1",
    loadProduct: async () => worker.load(await packProduct()),
    loadBuilt: async (checkout, tag) => worker.load(await packProduct(checkout, tag)),
  };
}

let namespaces = 0;

/** Starts a real cluster, which lasts until this process ends. `host` is where it reaches this machine. Every node gets `images`. */
export async function startCluster({
  node = true,
  secondNode = false,
  images = [],
  apiServerFlags,
  featureGates = {},
} = {}) {
  if (!process.env.CLUSTER_DIR)
    throw new Error("run this through test/harness/cluster/sandbox.js, as `make test-cluster` does");
  const parts = await (backEnd === "kind" ? startKind : startOwn)({
    node,
    secondNode,
    images,
    apiServerFlags,
    featureGates,
  });
  if (node && can.node) for (const archive of images) await parts.load(archive);
  const api = await connectDirectly({}, "test");
  const kubectl = async (args, options) => (await run("kubectl", args, options)).stdout.trim();
  const hasAccount = (name) =>
    until(`namespace ${name}`, () => api.send("GET", `/api/v1/namespaces/${name}/serviceaccounts/default`), {
      every: 20,
    });
  const readyNode = (name) =>
    until(
      `node ${name}`,
      async () => {
        const found = await api.send("GET", `/api/v1/nodes/${name}`);
        return isReady(found) && found;
      },
      { seconds: 300 },
    );
  await hasAccount("default");
  const realNode = node && can.node ? await readyNode(parts.nodeName) : undefined;
  return {
    ...parts,
    api,
    kubectl,
    realNode,
    secondNode: parts.secondNodeName && (await readyNode(parts.secondNodeName)),
    /** Every write so far by a program of ours, or by one whose user agent begins with this. */
    writes: (agent = "startup-boost") => writesIn(parts.auditLog(), agent),
    apply: (...objects) =>
      kubectl(["apply", "-f", "-"], { input: JSON.stringify({ apiVersion: "v1", kind: "List", items: objects }) }),
    async namespace(name = `test-${++namespaces}`, labels = {}) {
      await api.send("POST", "/api/v1/namespaces", { body: { metadata: { name, labels } } });
      await hasAccount(name);
      return name;
    },
    /** The millicores of the real node that no pod requests. On kind, the control plane holds some. */
    async freeCpu() {
      const fieldSelector = `spec.nodeName=${parts.nodeName},status.phase!=Succeeded,status.phase!=Failed`;
      const { items } = await api.send("GET", "/api/v1/pods", { query: { fieldSelector } });
      const requests = items.flatMap(({ spec }) => spec.containers).map(({ resources }) => resources.requests?.cpu);
      return Number(requests.reduce((free, cpu) => free - toMilli(cpu), toMilli(realNode.status.allocatable.cpu)));
    },
  };
}
