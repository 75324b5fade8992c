import { mkdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { run, until, works } from "../run.js";
import { removeContainer } from "./container-runtime.js";
import { API_IP, flags, NODE_IP, save } from "./control-plane.js";
import { daemon } from "./daemon.js";
import { BUSYBOX, BUSYBOX_AGAIN, packBusybox } from "./images.js";
import { CONTAINERD_SOCKET, OWN_KUBELET, podNetwork } from "./kubelet.js";

const NAME = "real";

/** Starts containerd and a kubelet, inside the namespaces that isolate.sh has made. */
export async function startNode(gates) {
  const folder = process.env.CLUSTER_DIR;
  mkdirSync(join(folder, "cni"));
  save("cni/pods.conflist", podNetwork({ subnet: "10.244.0.0/16", routes: [{ dst: `${API_IP}/32` }] }));
  const config = save(
    "containerd.toml",
    `version = 2
root = "${folder}/containerd"
grpc.address = "${CONTAINERD_SOCKET}"
[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "${BUSYBOX}"
restrict_oom_score_adj = true
disable_apparmor = true
cni = { bin_dir = "/usr/lib/cni", conf_dir = "${folder}/cni" }
`,
  );
  daemon("containerd", "containerd", ["--config", config]);
  await until("containerd", () => works("ctr", "--address", CONTAINERD_SOCKET, "version"));
  const ctr = (...args) => run("ctr", ["--address", CONTAINERD_SOCKET, "--namespace", "k8s.io", ...args]);
  const load = (archive) => ctr("images", "import", archive);
  await load(await packBusybox());
  await ctr("images", "tag", BUSYBOX, BUSYBOX_AGAIN);

  const featureGates = { ...OWN_KUBELET.featureGates, ...gates };
  const configure = (extra) => save("kubelet.json", { ...OWN_KUBELET, featureGates, ...extra });
  const root = join(folder, "kubelet");
  const kubelet = daemon(
    "kubelet",
    "kubelet",
    flags({
      config: configure(),
      kubeconfig: "admin.conf",
      "root-dir": root,
      "cert-dir": root,
      "hostname-override": NAME,
      "node-ip": NODE_IP,
    }),
  );
  return {
    nodeName: NAME,
    load,
    killContainer: (id) => ctr("tasks", "kill", "--signal=SIGKILL", id.replace("containerd://", "")),
    removeContainer: (id) => removeContainer(id.replace("containerd://", "")),

    /** With `extra`, the kubelet comes back with those settings. */
    async restartKubelet(extra) {
      await kubelet.stop("SIGKILL");
      configure(extra);
      if (extra) rmSync(join(root, "cpu_manager_state"), { force: true });
      kubelet.start();
      await until("the kubelet", async () => (await fetch("http://127.0.0.1:10248/healthz")).ok);
    },
  };
}
