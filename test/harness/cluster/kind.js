// The back end for machines with Docker. What the other back ends do to processes, this does inside the node.
import { execFileSync } from "node:child_process";
import { mkdirSync } from "node:fs";
import { basename, join } from "node:path";
import { load } from "js-yaml";
import { ROOT, run, until, works } from "../run.js";
import { AUDIT_POLICY } from "./audit.js";
import { COMPONENT_FLAGS, save } from "./control-plane.js";
import { BUSYBOX, BUSYBOX_AGAIN, PRODUCT } from "./images.js";
import { KUBELET } from "./kubelet.js";
import { KUBE } from "./tools.js";

/** kind publishes few patch versions. These are from the notes of the release that ./go/kind pins. */
const NODE_IMAGES = {
  1.37: "kindest/node:v1.37.0@sha256:a1ed56cfb0e7b93589bdf97c8cd566405a265939e3620fc4f5de89adff580ae5",
  1.34: "kindest/node:v1.34.11@sha256:44e222ee2132dab25ff87301682f89eb82c7880ea3a1bf543bfe9708fd08d67d",
};

/** kubeadm would reserve 650m for these, which leaves a node of two CPUs too little for the tests' pods. */
const CPU_REQUESTS = {
  "kube-apiserver": "100m",
  etcd: "50m",
  "kube-controller-manager": "25m",
  "kube-scheduler": "25m",
};

/** Where the node sees the files that we give it. */
const MOUNT = "/harness";
const AUDIT_LOG = "/var/log/audit/audit.log";
const KUBELET_FOLDER = "/var/lib/kubelet";

export const kindName = (folder) => basename(folder).toLowerCase();

function writeConfiguration({ secondNode, apiServerFlags, featureGates }) {
  const shared = join(process.env.CLUSTER_DIR, "node");
  mkdirSync(join(shared, "patches"), { recursive: true });
  save("node/audit.json", AUDIT_POLICY);
  for (const [name, cpu] of Object.entries(CPU_REQUESTS))
    save(`node/patches/${name}.json`, { spec: { containers: [{ name, resources: { requests: { cpu } } }] } });

  const asText = (flags) => Object.fromEntries(Object.entries(flags).map(([name, value]) => [name, String(value)]));
  const volume = (name, path) => ({ name, hostPath: path, mountPath: path, pathType: "DirectoryOrCreate" });
  const components = {
    kind: "ClusterConfiguration",
    apiServer: {
      extraArgs: asText({
        ...COMPONENT_FLAGS.apiServer,
        "audit-policy-file": `${MOUNT}/audit.json`,
        "audit-log-path": AUDIT_LOG,
        ...apiServerFlags,
      }),
      extraVolumes: [volume("harness", MOUNT), volume("audit", "/var/log/audit")],
    },
    controllerManager: {
      extraArgs: asText({
        ...COMPONENT_FLAGS.clients,
        controllers: `${COMPONENT_FLAGS.controllers},bootstrapsigner,tokencleaner`,
      }),
    },
    scheduler: { extraArgs: asText(COMPONENT_FLAGS.clients) },
  };
  const init = {
    kind: "InitConfiguration",
    patches: { directory: `${MOUNT}/patches` },
    // No test resolves a name, and CoreDNS would hold 200m.
    skipPhases: ["preflight", "addon/coredns"],
  };
  const first = { role: "control-plane", extraMounts: [{ hostPath: shared, containerPath: MOUNT }] };
  return save("kind.json", {
    kind: "Cluster",
    apiVersion: "kind.x-k8s.io/v1alpha4",
    featureGates,
    nodes: secondNode ? [first, { role: "worker" }] : [first],
    kubeadmConfigPatches: [components, init, KUBELET].map((patch) => JSON.stringify(patch)),
  });
}

/** Where a node reaches this machine. */
async function hostAddress() {
  if (process.platform !== "linux") return "host.docker.internal";
  const format = "{{range .IPAM.Config}}{{.Gateway}} {{end}}";
  const { stdout } = await run("docker", ["network", "inspect", "kind", "--format", format]);
  return /\d+\.\d+\.\d+\.\d+/.exec(stdout)[0];
}

export async function startKind({ node, secondNode, apiServerFlags, featureGates }) {
  const name = kindName(process.env.CLUSTER_DIR);
  const nodeName = `${name}-control-plane`;
  const kind = (...args) => run("kind", [...args, "--name", name]);
  const inNode = (args, input) => run("docker", ["exec", "--interactive", nodeName, ...args], { input });
  const ctr = (...args) => inNode(["ctr", "--namespace", "k8s.io", ...args]);
  const kill = (id) => ctr("tasks", "kill", "--signal=SIGKILL", id);

  const image = process.env.KIND_IMAGE || NODE_IMAGES[KUBE];
  await kind(
    "create",
    "cluster",
    "--image",
    image,
    "--config",
    writeConfiguration({ secondNode, apiServerFlags, featureGates }),
  );
  // Beside a worker, kind keeps pods off the first node.
  if (secondNode) await run("kubectl", ["taint", "node", nodeName, "node-role.kubernetes.io/control-plane-"]);
  if (node) {
    await run("docker", ["build", "--tag", BUSYBOX, "-"], { input: "FROM busybox" });
    await kind("load", "docker-image", BUSYBOX);
    await ctr("images", "tag", BUSYBOX, BUSYBOX_AGAIN);
  } else {
    // Boosts are cut to fit the nodes, so a suite that asks for none must see none. Static pods run on.
    await run("kubectl", ["delete", "nodes", "--all"]);
    // The network's DaemonSet would take 100m of each node that a test plays.
    await run("kubectl", ["delete", "daemonsets", "--all", "--all-namespaces"]);
  }

  /** The runtime's id of the running instance of a static pod's container. */
  async function runningId(container) {
    const filter = `labels."io.kubernetes.container.name"==${container}`;
    const ids = (await ctr("containers", "list", "--quiet", filter)).stdout.split("\n").filter(Boolean);
    const tasks = (await ctr("tasks", "list")).stdout;
    return ids.find((id) => new RegExp(`^${id} .*RUNNING`, "m").test(tasks));
  }

  const kubeletFile = `${KUBELET_FOLDER}/config.yaml`;
  const kubeletSettings = load((await inNode(["cat", kubeletFile])).stdout);
  return {
    host: await hostAddress(),
    nodeName,
    secondNodeName: secondNode ? `${name}-worker` : undefined,
    auditLog: () => execFileSync("docker", ["exec", nodeName, "cat", AUDIT_LOG], { maxBuffer: 2 ** 29 }).toString(),
    load: (archive) => kind("load", "image-archive", archive),
    async loadProduct() {
      await run("docker", ["build", "--tag", PRODUCT, "--file", "deploy/Dockerfile", "."], { cwd: ROOT });
      await kind("load", "docker-image", PRODUCT);
    },
    /** Packs a checkout whose bundle is built already. */
    async loadBuilt(checkout, tag) {
      const input = `FROM node:24-alpine
COPY startup-boost.js /app/startup-boost.mjs
COPY chunks /app/chunks
USER 65532:65532
ENTRYPOINT ["node", "--expose-gc", "/app/startup-boost.mjs"]`;
      await run("docker", ["build", "--tag", tag, "--file", "-", join(checkout, "dist")], { input });
      await kind("load", "docker-image", tag);
    },
    killContainer: (id) => kill(id.replace("containerd://", "")),
    removeContainer: (id) => inNode(["crictl", "rm", id.replace("containerd://", "")]),
    stopControllers: () => inNode(["rm", "/etc/kubernetes/manifests/kube-controller-manager.yaml"]),

    async restartApiServer() {
      const before = await runningId("kube-apiserver");
      await kill(before);
      await until("another API server", async () => ![before, undefined].includes(await runningId("kube-apiserver")));
      await until("the API server", () => works("kubectl", "get", "--raw", "/readyz"));
    },

    async restartKubelet(extra) {
      await inNode(["tee", kubeletFile], JSON.stringify({ ...kubeletSettings, ...extra }));
      await inNode(["systemctl", "stop", "kubelet"]);
      if (extra) await inNode(["rm", "-f", `${KUBELET_FOLDER}/cpu_manager_state`]);
      await inNode(["systemctl", "start", "kubelet"]);
      await until("the kubelet", () => works("kubectl", "get", "--raw", `/api/v1/nodes/${nodeName}/proxy/healthz`));
    },
  };
}
