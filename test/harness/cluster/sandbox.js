// Runs a command where it can start a cluster, and removes whatever it leaves behind, on Ctrl-C too.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, openSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { ROOT, run, say, until, works } from "../run.js";
import { kindName } from "./kind.js";
import { build, buildKubectl, buildKubernetes, installPackages, KUBE } from "./tools.js";

const NODE_PACKAGES = {
  containerd: "containerd",
  runc: "runc",
  "containernetworking-plugins": "/usr/lib/cni/bridge",
  "busybox-static": "/usr/share/doc/busybox-static",
  iproute2: "ip",
  iptables: "iptables",
};

/** `kind`, `node` for our own cluster, or `control-plane` where that cannot have a node. */
async function chooseBackEnd() {
  if (process.env.CLUSTER) return process.env.CLUSTER;
  if (await works("docker", "info")) return "kind";
  return process.getuid() === 0 && (await works("unshare", "--net", "--mount", "--cgroup", "true"))
    ? "node"
    : "control-plane";
}

export async function prepare() {
  const backEnd = await chooseBackEnd();
  // kind's node image has the rest of Kubernetes.
  const folders = backEnd === "kind" ? [await build("kind"), await buildKubectl()] : [await buildKubernetes()];
  folders.push(await build("helm"));
  if (backEnd === "node") await installPackages(NODE_PACKAGES);
  if (backEnd === "control-plane")
    say("NO NODE: that needs Docker, or root on Linux. Only the control plane will run.");
  return { backEnd, path: [...folders, join(ROOT, "node_modules/.bin"), process.env.PATH].join(delimiter) };
}

async function removeCgroups(list) {
  for (const cgroup of existsSync(list) ? readFileSync(list, "utf8").trim().split("\n") : []) {
    await until(
      `${cgroup} to empty`,
      async () => !existsSync(cgroup) || (await works("find", cgroup, "-depth", "-type", "d", "-delete")),
    );
  }
}

export const INTERRUPTED = 130;

/** Gives the command's exit code, or `INTERRUPTED`. With `holdOutput`, its output comes in one piece at the end. */
export async function sandbox({ backEnd, path }, command, { holdOutput } = {}) {
  const folder = mkdtempSync(join(tmpdir(), "startup-boost-"));
  const env = {
    ...process.env,
    PATH: path,
    KUBE,
    CLUSTER: backEnd,
    CLUSTER_DIR: folder,
    KUBECONFIG: join(folder, "admin.conf"),
  };
  const [program, ...args] = backEnd === "node" ? [join(import.meta.dirname, "isolate.sh"), ...command] : command;
  const outputFile = join(folder, "output.log");
  const output = holdOutput ? openSync(outputFile, "a") : "inherit";
  // A group of its own lets us end all that it started, and nothing else.
  const child = spawn(program, args, { env, cwd: ROOT, detached: true, stdio: ["ignore", output, output] });
  let interrupted = false;
  const end = () => {
    try {
      process.kill(-child.pid, "SIGKILL");
    } catch {
      // It has ended by itself.
    }
  };
  const interrupt = () => {
    interrupted = true;
    end();
  };
  const signals = ["SIGINT", "SIGTERM", "SIGHUP"];
  for (const signal of signals) process.on(signal, interrupt);
  const [code] = await once(child, "exit");
  end();
  if (holdOutput) process.stdout.write(readFileSync(outputFile));
  if (backEnd === "kind") await run("kind", ["delete", "cluster", "--name", kindName(folder)], { env, check: false });
  await removeCgroups(join(folder, "cgroups"));
  if (process.env.KEEP_LOGS) say(`The logs are in ${folder}`);
  else rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
  for (const signal of signals) process.off(signal, interrupt);
  return interrupted ? INTERRUPTED : (code ?? 1);
}

if (import.meta.main) process.exitCode = await sandbox(await prepare(), process.argv.slice(2));
