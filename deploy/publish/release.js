// Makes all that a user installs, at one version: pushes the image and the chart, and writes the files to release/.
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { cpSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { dump, load } from "js-yaml";
import { NOTICES, SBOM } from "./contents.js";
import { plainManifests } from "./manifests.js";
import { buildPlugin } from "./plugin.js";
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
  const downloads = (process.env.DOWNLOAD_URL ?? "").trim().replace(/\/+$/, "");
  if (downloads && !/^https?:\/\/\S+$/.test(downloads))
    refuse(`DOWNLOAD_URL=${JSON.stringify(downloads)}: write the URL under which the files of release/ will be`);
  return { version, registry, downloads };
}

const { version, registry, downloads } = readSettings();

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

const toYaml = (value) => dump(value, { lineWidth: -1 });
const sha256Of = (file) =>
  createHash("sha256")
    .update(readFileSync(join(OUTPUT, file)))
    .digest("hex");

function packTarball() {
  run("npm", "version", version, "--no-git-tag-version", "--allow-same-version");
  run("npm", "pack", "--pack-destination", OUTPUT);
  for (const file of [NOTICES, SBOM]) cpSync(join(cwd, "dist", file), join(OUTPUT, file));
}

function packChart(repository, digest) {
  const chart = join(cwd, "deploy/chart");
  const metadata = load(readFileSync(join(chart, "Chart.yaml"), "utf8"));
  Object.assign(metadata.annotations, {
    "startup-boost/image-repository": repository,
    "startup-boost/image-digest": digest,
    "artifacthub.io/images": toYaml([{ name: "startup-boost", image: `${repository}:${version}@${digest}` }]),
  });
  writeFileSync(join(chart, "Chart.yaml"), toYaml(metadata));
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

/** With no DOWNLOAD_URL, krew has to be given an archive with --archive. */
function writeKrewManifest(plugins) {
  const { description } = JSON.parse(readFileSync(join(cwd, "package.json"), "utf8"));
  const platforms = plugins.map(({ os, arch, program, archive }) => ({
    selector: { matchLabels: { os, arch } },
    uri: downloads ? `${downloads}/${archive}` : archive,
    sha256: sha256Of(archive),
    bin: program,
  }));
  const spec = { version: `v${version}`, shortDescription: "Preview and check startup boosts", description, platforms };
  const manifest = {
    apiVersion: "krew.googlecontainertools.github.com/v1alpha2",
    kind: "Plugin",
    metadata: { name: "boost" },
    spec,
  };
  writeFileSync(join(OUTPUT, "boost.yaml"), toYaml(manifest));
}

/** As `sha256sum --check` reads them. */
function writeChecksums() {
  const files = readdirSync(OUTPUT, { withFileTypes: true }).filter((entry) => entry.isFile());
  writeFileSync(join(OUTPUT, "checksums.txt"), files.map(({ name }) => `${sha256Of(name)}  ${name}\n`).join(""));
}

run("helm", "version");
copySources(ROOT, cwd);
symlinkSync(join(ROOT, "node_modules"), join(cwd, "node_modules"));
rmSync(OUTPUT, { recursive: true, force: true });
mkdirSync(OUTPUT);

packTarball();
const plugins = await buildPlugin(cwd, OUTPUT).catch((error) => refuse(`The release has stopped: ${error.message}`));
writeKrewManifest(plugins);
const repository = `${registry}/startup-boost`;
const digest = run("deploy/publish/push-image.sh", `${repository}:${version}`, PLATFORMS, "all");
const chart = packChart(repository, digest);
writeManifests(chart);
writeChecksums();
// As Docker does, take a registry on this machine to have no TLS.
const plainHttp = /^(localhost|127\.0\.0\.1)[:/]/.test(`${registry}/`) ? ["--plain-http"] : [];
run("helm", "push", chart, `oci://${registry}/charts`, ...plainHttp);

console.log(`
image     ${repository}:${version}@${digest}
chart     oci://${registry}/charts/startup-boost --version ${version}
manifest  release/startup-boost.yaml
plugin    ${plugins.map(({ archive }) => `release/${archive}`).join("\n          ")}
krew      release/boost.yaml
npm       release/startup-boost-${version}.tgz
checksums release/checksums.txt`);
