// Builds the Go programs that the tests need from the modules pinned in ./go, once for each machine.
import { createHash } from "node:crypto";
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, renameSync } from "node:fs";
import { homedir } from "node:os";
import { basename, join } from "node:path";
import { run, say, works } from "../run.js";

export const CACHE = join(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "startup-boost");
const MODULES = join(import.meta.dirname, "go");

export const KUBE = (process.env.KUBE || "1.37").replace(/^v?(1\.\d+).*/, "$1");

export function kubernetesVersion() {
  const file = join(MODULES, `kubernetes-${KUBE}`, "go.mod");
  if (existsSync(file)) return /k8s\.io\/kubernetes (v\S+)/.exec(readFileSync(file, "utf8"))[1];
  const known = readdirSync(MODULES).flatMap((name) => /^kubernetes-(.*)/.exec(name)?.[1] ?? []);
  throw new Error(`KUBE=${KUBE} is not pinned; use ${known.join(" or ")}`);
}

function hashOfSources(cwd) {
  const hash = createHash("sha256");
  for (const file of readdirSync(cwd, { recursive: true }).sort())
    if (/^go\.mod$|\.go$/.test(file)) hash.update(readFileSync(join(cwd, file)));
  return hash.digest("hex").slice(0, 12);
}

/**
 * The folder with a module's programs: all that it pins as tools, or `only` one of them. `manifestsOf` names a
 * dependency whose `deploy` folder is copied there too.
 */
export async function build(module, { stamps = [], only, manifestsOf } = {}) {
  const cwd = join(MODULES, module);
  const name = only ? `${basename(only)}-of-${module}` : module;
  const folder = join(CACHE, `${name}-${hashOfSources(cwd)}`);
  if (existsSync(folder)) return folder;
  if (!(await works("go", "version"))) throw new Error(`building ${name} needs Go 1.26 or later on the PATH`);
  say(`Building ${name} into ${folder}. This is done once, and takes some minutes.`);
  const began = Date.now();
  const progress = setInterval(
    () => say(`still building ${name}, ${Math.round((Date.now() - began) / 1000)} s`),
    30_000,
  );
  const partial = `${folder}.${process.pid}`;
  mkdirSync(partial, { recursive: true });
  try {
    // These programs only have to start, so compile time matters more than their speed.
    const flags = ["-gcflags=all=-l -dwarf=false", `-ldflags=-s -w ${stamps.map((each) => `-X ${each}`).join(" ")}`];
    await run("go", ["build", ...flags, "-o", `${partial}/`, only ?? "tool"], {
      cwd,
      env: { ...process.env, CGO_ENABLED: "0", GOGC: "400" },
    });
    if (manifestsOf) {
      const { stdout } = await run("go", ["list", "-m", "-f", "{{.Dir}}", manifestsOf], { cwd });
      cpSync(join(stdout.trim(), "deploy"), join(partial, "deploy"), { recursive: true });
      // Go's module cache is read-only, and a copy that kept its modes could not be removed.
      await run("chmod", ["-R", "u+w", partial]);
    }
  } finally {
    clearInterval(progress);
  }
  if (!existsSync(folder)) renameSync(partial, folder);
  return folder;
}

export function buildKubernetes(only) {
  const version = kubernetesVersion();
  const values = { gitVersion: version, gitMajor: 1, gitMinor: version.split(".")[1] };
  const stamps = Object.entries(values).map(([name, value]) => `k8s.io/component-base/version.${name}=${value}`);
  return build(`kubernetes-${KUBE}`, { stamps, only });
}

export const buildKubectl = () => buildKubernetes("k8s.io/kubernetes/cmd/kubectl");

export const tool = async (name) => join(await build(name), name);

/** Installs those of the packages whose file or program is missing. */
export async function installPackages(packages) {
  const missing = [];
  for (const [name, proof] of Object.entries(packages)) {
    if (!(proof.startsWith("/") ? existsSync(proof) : await works("sh", "-c", `command -v ${proof}`)))
      missing.push(name);
  }
  if (missing.length === 0) return;
  if (!(await works("apt-get", "--version"))) throw new Error(`install these first: ${missing.join(", ")}`);
  say(`Installing ${missing.join(", ")}`);
  const env = { ...process.env, DEBIAN_FRONTEND: "noninteractive" };
  await run("apt-get", ["update"], { env });
  await run("apt-get", ["install", "--yes", "--no-install-recommends", ...missing], { env });
}
