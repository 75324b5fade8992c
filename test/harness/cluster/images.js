// Packs folders of this machine into images, since the cluster has no way to pull any.
import { createHash } from "node:crypto";
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  realpathSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { ROOT, run } from "../run.js";

export const BUSYBOX = "localhost/busybox:test";
/** The same image under another name, for a pod whose image changes. */
export const BUSYBOX_AGAIN = "localhost/busybox:again";
export const PRODUCT = "localhost/startup-boost:test";

const ENTRYPOINT = JSON.parse(/^ENTRYPOINT (.*)$/m.exec(readFileSync(join(ROOT, "deploy/Dockerfile"), "utf8"))[1]);
/** Node, with the options that the image starts it with. */
export const NODE_AS_IN_IMAGE = [process.execPath, ...ENTRYPOINT.slice(1, -1)];

/** Copies in the shared libraries that some programs need. */
export async function addLibraries(root, ...programs) {
  const { stdout } = await run("ldd", programs, { check: false });
  for (const [, library] of stdout.matchAll(/\s(\/(?:usr\/)?lib(?:64)?\/(?!jvm)\S+) \(0x/g))
    cpSync(realpathSync(library), join(root, library));
}

/** Writes an archive as `docker save` would, of a folder that `fill` has filled. */
export async function pack(name, config, fill) {
  const cwd = mkdtempSync(join(process.env.CLUSTER_DIR, "image-"));
  const root = join(cwd, "root");
  for (const folder of ["bin", "tmp"]) mkdirSync(join(root, folder), { recursive: true });
  await fill(root);
  await run("tar", ["-C", root, "--mode=a+rX", "-cf", "layer.tar", "."], { cwd });
  const digest = createHash("sha256")
    .update(readFileSync(join(cwd, "layer.tar")))
    .digest("hex");
  const files = {
    "config.json": {
      os: "linux",
      architecture: process.arch === "x64" ? "amd64" : process.arch,
      config: { Env: ["PATH=/bin"], ...config },
      rootfs: { type: "layers", diff_ids: [`sha256:${digest}`] },
    },
    "manifest.json": [{ Config: "config.json", RepoTags: [name], Layers: ["layer.tar"] }],
  };
  for (const [file, value] of Object.entries(files)) writeFileSync(join(cwd, file), JSON.stringify(value));
  await run("tar", ["-cf", "image.tar", "layer.tar", ...Object.keys(files)], { cwd });
  return join(cwd, "image.tar");
}

export async function addBusybox(root) {
  cpSync("/bin/busybox", join(root, "bin/busybox"));
  const applets = (await run("/bin/busybox", ["--list"])).stdout.split("\n");
  for (const applet of applets.filter((name) => name && name !== "busybox"))
    symlinkSync("busybox", join(root, "bin", applet));
}

export const packBusybox = () => pack(BUSYBOX, { Cmd: ["sleep", "infinity"] }, addBusybox);

/** What deploy/Dockerfile makes: Node, the bundle, and the same user and entry point. */
export const packProduct = (checkout = ROOT, tag = PRODUCT) =>
  pack(tag, { Entrypoint: ENTRYPOINT, User: "65532:65532" }, async (root) => {
    cpSync(process.execPath, join(root, "bin/node"));
    cpSync(join(checkout, "dist/startup-boost.js"), join(root, "app/startup-boost.mjs"));
    // An older release is one file.
    const chunks = join(checkout, "dist/chunks");
    if (existsSync(chunks)) cpSync(chunks, join(root, "app/chunks"), { recursive: true });
    await addLibraries(root, process.execPath);
  });
