// A second node on a small emulated machine. With a kernel of its own it has cgroup v2, whatever this machine has.
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { run, say } from "../run.js";
import { NODE_IP } from "./control-plane.js";
import { daemon } from "./daemon.js";
import { addBusybox, addLibraries, BUSYBOX, packBusybox } from "./images.js";
import { OWN_KUBELET, podNetwork } from "./kubelet.js";
import { build, CACHE, installPackages } from "./tools.js";

const NAME = "emulated";
const ADDRESS = "10.244.255.2";
const KERNEL = join(CACHE, "guest-kernel");
const DRIVERS = ["virtio_pci", "virtio_blk", "virtio_net", "overlay", "bridge", "veth"];

/** The machine is an amd64 one, and runs this machine's own programs. */
export const CAN_EMULATE = process.arch === "x64";

const PACKAGES = { "qemu-system-x86": "qemu-system-x86_64", cpio: "cpio", kmod: "modprobe", e2fsprogs: "mke2fs" };

const kernelRelease = (folder) => readdirSync(join(folder, "lib/modules"))[0];

/** Unpacks Debian's kernel for virtual machines. It is never installed. */
async function fetchKernel() {
  if (existsSync(KERNEL)) return;
  say(`Unpacking a kernel into ${KERNEL}`);
  const cwd = `${KERNEL}.${process.pid}`;
  mkdirSync(cwd, { recursive: true });
  await run("apt-get", ["update"]);
  const [name] = /linux-image-\d\S+/.exec((await run("apt-cache", ["depends", "linux-image-cloud-amd64"])).stdout);
  await run("apt-get", ["download", name], { cwd });
  await run("dpkg-deb", ["--extract", readdirSync(cwd)[0], "."], { cwd });
  // From Debian 13 on, modules are under /usr.
  if (!existsSync(join(cwd, "lib"))) renameSync(join(cwd, "usr/lib"), join(cwd, "lib"));
  await run("depmod", ["--basedir", cwd, kernelRelease(cwd)]);
  renameSync(cwd, KERNEL);
}

/** Gets all that needs the network, which a sandbox has not. */
export async function prepareEmulation() {
  if (!CAN_EMULATE) return;
  await installPackages(PACKAGES);
  await Promise.all([fetchKernel(), build("containerd")]);
}

function writeFiles(root, files) {
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(root, name)), { recursive: true });
    writeFileSync(join(root, name), typeof content === "string" ? content : JSON.stringify(content), { mode: 0o755 });
  }
}

/** The kernel's first files: they load the drivers, and hand over to the disk. */
async function packInitrd(folder) {
  const root = join(folder, "initrd");
  const query = ["--dirname", KERNEL, "--set-version", kernelRelease(KERNEL), "--show-depends", "--all", ...DRIVERS];
  const modules = [...new Set((await run("modprobe", query)).stdout.match(/(?<=^insmod )\S+/gm))];
  await addBusybox(root);
  for (const module of modules) cpSync(module, join(root, basename(module)));
  writeFiles(root, {
    init: `#!/bin/sh -e
${modules.map((module) => `insmod /${basename(module)}`).join("\n")}
mkdir -p /dev /disk
mount -t devtmpfs dev /dev
mount -t ext4 /dev/vda /disk
exec switch_root /disk /init
`,
  });
  await run("sh", ["-c", "find . | cpio --quiet --create --format=newc >../initrd.cpio"], { cwd: root });
  return join(folder, "initrd.cpio");
}

const INIT = `#!/bin/sh -e
export PATH=/bin
mkdir -p /proc /sys /dev /run /tmp /var/log
mount -t proc proc /proc
mount -t sysfs sys /sys
mount -t cgroup2 cgroup /sys/fs/cgroup
mount -t devtmpfs dev /dev
mount --make-rshared /
hostname ${NAME}
ip link set lo up
ip link set eth0 up
ip address add ${ADDRESS}/16 dev eth0
ip route add default via ${NODE_IP}
containerd --config /etc/containerd.toml &
until ctr --namespace k8s.io images import --local /busybox.tar; do sleep 1; done
for image in $(ls /images); do ctr --namespace k8s.io images import --local /images/$image; done
kubelet --config /etc/kubelet.json --kubeconfig /etc/kubeconfig --node-ip ${ADDRESS}
`;

const CONTAINERD = `version = 3
[plugins."io.containerd.cri.v1.images"]
pinned_images.sandbox = "${BUSYBOX}"
[plugins."io.containerd.cri.v1.runtime"]
disable_apparmor = true
cni = { bin_dirs = ["/bin"], conf_dir = "/etc/cni" }
`;

async function packDisk(folder, images) {
  const root = join(folder, "disk");
  const runtime = await build("containerd");
  const onPath = async (name) => (await run("sh", ["-c", `command -v ${name}`])).stdout.trim();
  const programs = [
    ...readdirSync(runtime).map((name) => join(runtime, name)),
    ...["bridge", "host-local", "loopback"].map((name) => `/usr/lib/cni/${name}`),
    await onPath("kubelet"),
    await onPath("runc"),
  ];
  await addBusybox(root);
  for (const program of programs) cpSync(program, join(root, "bin", basename(program)));
  await addLibraries(root, ...programs);
  cpSync(await packBusybox(), join(root, "busybox.tar"));
  mkdirSync(join(root, "images"));
  for (const [index, archive] of images.entries()) cpSync(archive, join(root, `images/${index}.tar`));
  writeFiles(root, {
    init: INIT,
    "etc/containerd.toml": CONTAINERD,
    "etc/cni/pods.conflist": podNetwork({ subnet: "10.245.0.0/24" }),
    "etc/kubelet.json": OWN_KUBELET,
    "etc/kubeconfig": (await run("kubectl", ["config", "view", "--flatten"])).stdout,
    "etc/passwd": readFileSync("/etc/passwd", "utf8").split("\n")[0],
    "etc/hosts": "127.0.0.1 localhost\n",
    "etc/resolv.conf": "",
  });
  await run("mke2fs", ["-q", "-t", "ext4", "-d", root, join(folder, "disk.raw"), "4G"]);
  rmSync(root, { recursive: true });
  return join(folder, "disk.raw");
}

/** Boots the node on the pods' bridge, inside the namespaces that isolate.sh has made. Gives its name. */
export async function startEmulatedNode(images = []) {
  const folder = join(process.env.CLUSTER_DIR, NAME);
  const [initrd, disk] = await Promise.all([packInitrd(folder), packDisk(folder, images)]);
  await run("ip", ["tuntap", "add", NAME, "mode", "tap"]);
  await run("ip", ["link", "set", NAME, "master", "pods", "up"]);
  const machine = {
    accel: "tcg",
    cpu: "qemu64",
    smp: "2",
    m: "2G",
    display: "none",
    serial: "stdio",
    kernel: join(KERNEL, "boot", `vmlinuz-${kernelRelease(KERNEL)}`),
    initrd,
    append: "console=ttyS0 quiet mitigations=off panic=1",
    drive: `file=${disk},format=raw,if=virtio,cache=unsafe`,
    netdev: `tap,id=pods,ifname=${NAME},script=no,downscript=no`,
    device: "virtio-net-pci,netdev=pods,romfile=",
  };
  const args = Object.entries(machine).flatMap(([name, value]) => [`-${name}`, value]);
  daemon(NAME, "qemu-system-x86_64", ["-nodefaults", "-no-reboot", ...args]);
  return NAME;
}
