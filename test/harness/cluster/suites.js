// Runs each cluster suite against a cluster of its own: suites.js [NAME...]
import { mkdtempSync, readdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { buildCertManager } from "../neighbours/cert-manager.js";
import { prepareMonitoring } from "../neighbours/monitoring.js";
import { buildVpa } from "../neighbours/vpa.js";
import { installPlugin } from "../product/guides.js";
import { lastRelease } from "../product/last-release.js";
import { installPackage, makeRelease } from "../product/packages.js";
import { inParallel, ROOT, say } from "../run.js";
import { prepareJvm } from "../workloads/jvm.js";
import { prepareEmulation } from "./emulated-node.js";
import { prepare, sandbox } from "./sandbox.js";
import { KUBE } from "./tools.js";

const all = readdirSync(join(ROOT, "test/cluster")).flatMap((file) => /^(.*)\.test\.js$/.exec(file)?.[1] ?? []);
const names = process.argv.length > 2 ? process.argv.slice(2) : all;
const unknown = names.find((name) => !all.includes(name));
if (unknown) throw new Error(`no suite ${unknown}; there are ${all.join(", ")}`);

/** Returns a folder that is removed when this process ends. */
function temporaryFolder() {
  const folder = mkdtempSync(join(tmpdir(), "startup-boost-packages-"));
  process.on("exit", () => rmSync(folder, { recursive: true }));
  return folder;
}

const place = await prepare();
if (names.includes("guides")) {
  say("Installing the plugin, as the README says");
  process.env.PLUGIN = temporaryFolder();
  await installPlugin(process.env.PLUGIN);
}
if (names.includes("package")) {
  say("Installing the package, from npm pack and from a git URL");
  process.env.PACKAGES = temporaryFolder();
  await installPackage(process.env.PACKAGES);
  say("Making a release, without its pushes");
  await makeRelease(process.env.PACKAGES);
}
if (names.includes("cgroup-v2")) await prepareJvm();
if (names.includes("cgroup-v2") && place.backEnd === "node") await prepareEmulation();
const needsMetrics = ["scan", "warm-up", "real-vpa"].some((name) => names.includes(name));
if (needsMetrics && place.backEnd === "node") await prepareMonitoring();
if (names.includes("real-vpa") && place.backEnd === "node") await buildVpa();
if (names.includes("cert-manager")) await buildCertManager();
if (names.includes("upgrade")) await lastRelease();
/** These judge by the clock, or need all of the machine. The others mostly wait, and so run two at a time. */
const ALONE = ["borrowing", "cgroup-v2", "never-worse", "storm"];
const jobs = Number(process.env.JOBS) || (place.backEnd === "kind" ? 1 : 2);

const failed = [];
async function runSuite(name, isAlone) {
  say(`${name}, on Kubernetes ${KUBE}`);
  // Not through `tap run`, which would load its own hooks into every Node process, the product's too.
  const command = ["env", "TAP_TIMEOUT=1800", "node", `test/cluster/${name}.test.js`];
  const code = await sandbox(place, command, { holdOutput: !isAlone });
  if (code === 130) interrupted = true;
  else if (code !== 0) failed.push(name);
}

let interrupted = false;
const together = jobs > 1 && names.length > 1 ? names.filter((name) => !ALONE.includes(name)) : [];
await inParallel(together, jobs, (name) => interrupted || runSuite(name, false));
for (const name of names) if (!interrupted && !together.includes(name)) await runSuite(name, true);
if (interrupted) process.exit(130);
if (failed.length > 0) say(`Failed: ${failed.join(", ")}`);
console.log(`suites: ${names.length - failed.length} passed, ${failed.length} failed`);
process.exitCode = failed.length > 0 ? 1 : 0;
