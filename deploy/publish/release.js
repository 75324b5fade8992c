// Makes all that a user installs, at one version: pushes the image and the chart, and writes the files to release/.
import { execFileSync } from "node:child_process";
import {
  appendFileSync,
  cpSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { dump } from "js-yaml";
import { plainManifests } from "./manifests.js";
import { NOTICES } from "./notices.js";
import { copySources } from "./sources.js";

const ROOT = join(import.meta.dirname, "../..");
const OUTPUT = join(ROOT, "release");
const PLATFORMS = "linux/amd64,linux/arm64";

/** A version that npm, Helm and an image's tag all take. A tag can hold no plus sign. */
const VERSION = /^(0|[1-9]\d*)\.(0|[1-9]\d*)\.(0|[1-9]\d*)(-[0-9A-Za-z-]+(\.[0-9A-Za-z-]+)*)?$/;
const REGISTRY = /^[a-z0-9][a-z0-9.-]*(:\d+)?(\/[a-z0-9][a-z0-9._-]*)*$/;

function refuse(message) {
  console.error(message);
  process.exit(2);
}

function readSettings() {
  // A git tag often starts with a v, and an account's name often has capitals, which no image's name may.
  const version = (process.env.VERSION ?? "").trim().replace(/^v/, "");
  const registry = (process.env.REGISTRY ?? "")
    .trim()
    .toLowerCase()
    .replace(/^oci:\/\/|\/+$/g, "");
  if (!VERSION.test(version)) refuse(`VERSION=${JSON.stringify(version)}: write one such as 1.2.0 or 1.2.0-rc.1`);
  if (!REGISTRY.test(registry)) refuse(`REGISTRY=${JSON.stringify(registry)}: write HOST or HOST/PATH, with no scheme`);
  return { version, registry };
}

const { version, registry } = readSettings();

// The version is written into a copy, so that the checkout stays as it is.
const cwd = mkdtempSync(join(tmpdir(), "startup-boost-release-"));
process.on("exit", () => rmSync(cwd, { recursive: true }));

/** Gives the program's output. Its errors are its own to tell. */
function run(program, ...args) {
  try {
    return execFileSync(program, args, { cwd, encoding: "utf8", stdio: ["ignore", "pipe", "inherit"] }).trim();
  } catch (error) {
    return refuse(`The release has stopped: ${program} ${error.code === "ENOENT" ? "is not installed" : "failed"}.`);
  }
}

function packTarball() {
  run("npm", "version", version, "--no-git-tag-version", "--allow-same-version");
  run("npm", "pack", "--pack-destination", OUTPUT);
  cpSync(join(cwd, "dist", NOTICES), join(OUTPUT, NOTICES));
}

function packChart(repository, digest) {
  const chart = join(cwd, "deploy/chart");
  const annotations = { "startup-boost/image-repository": repository, "startup-boost/image-digest": digest };
  appendFileSync(join(chart, "Chart.yaml"), dump({ annotations }, { lineWidth: -1 }));
  cpSync(join(OUTPUT, NOTICES), join(chart, NOTICES));
  // Helm would give its archive the name that npm's has.
  run("helm", "package", chart, "--version", version, "--app-version", version, "--destination", join(OUTPUT, "chart"));
  return join(OUTPUT, "chart", `startup-boost-${version}.tgz`);
}

function writeManifests(chart) {
  const notices = readFileSync(join(OUTPUT, NOTICES), "utf8").replace(/^(?=.)/gm, "# ");
  for (const [name, text] of Object.entries(plainManifests("helm", chart)))
    writeFileSync(join(OUTPUT, name), `${text}\n${notices}`);
}

run("helm", "version");
copySources(ROOT, cwd);
symlinkSync(join(ROOT, "node_modules"), join(cwd, "node_modules"));
rmSync(OUTPUT, { recursive: true, force: true });
mkdirSync(OUTPUT);

packTarball();
const repository = `${registry}/startup-boost`;
const digest = run("deploy/publish/push-image.sh", `${repository}:${version}`, PLATFORMS, "all");
const chart = packChart(repository, digest);
writeManifests(chart);
// As Docker does, take a registry on this machine to have no TLS.
const plainHttp = /^(localhost|127\.0\.0\.1)[:/]/.test(`${registry}/`) ? ["--plain-http"] : [];
run("helm", "push", chart, `oci://${registry}/charts`, ...plainHttp);

console.log(`
image     ${repository}:${version}@${digest}
chart     oci://${registry}/charts/startup-boost --version ${version}
manifest  release/startup-boost.yaml
npm       release/startup-boost-${version}.tgz`);
