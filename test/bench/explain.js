// What `explain` takes to read large inputs, beside the last release. It needs no cluster.
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { lastRelease } from "../harness/product/last-release.js";
import { BUNDLE } from "../harness/product/product.js";
import { range, run } from "../harness/run.js";
import { nodeList, toYaml } from "../harness/workloads/manifests.js";
import { workload } from "../harness/workloads/workloads.js";
import { median, record } from "./figures.js";
import { typicalPod } from "./typical.js";

const ROUNDS = 3;
const REPORT_USAGE =
  'data:text/javascript,process.on("exit",()=>console.error(JSON.stringify(process.resourceUsage())))';

function deployments(bytes) {
  const documents = [];
  for (let size = 0; size < bytes; size += documents.at(-1).length) {
    const index = documents.length;
    const template = typicalPod(index % 500, { cpu: "3x" });
    // Keys with no value are left out, as kubectl does.
    const deployment = JSON.parse(JSON.stringify(workload("Deployment", "shop", `service-${index}`, template)));
    documents.push(`---\n${toYaml(deployment)}`);
  }
  return documents.join("");
}

async function measure(bundle, file) {
  const { stderr } = await run(process.execPath, ["--import", REPORT_USAGE, bundle, "explain", "-f", file]);
  const { userCPUTime, systemCPUTime, maxRSS } = JSON.parse(stderr.trim().split("\n").at(-1));
  return { seconds: (userCPUTime + systemCPUTime) / 1e6, mebibytes: maxRSS / 1024 };
}

const folder = mkdtempSync(join(tmpdir(), "explain-"));
const [deploymentsFile, nodesFile] = [join(folder, "deployments.yaml"), join(folder, "nodes.yaml")];
writeFileSync(deploymentsFile, deployments(10 * 2 ** 20));
writeFileSync(nodesFile, nodeList(5000));

const release = await lastRelease();
const [ours, theirs] = [[], []];
for (const _ of range(ROUNDS)) {
  ours.push(await measure(BUNDLE, deploymentsFile));
  if (release) theirs.push(await measure(join(release, "dist/startup-boost.js"), deploymentsFile));
}
const nodes = await measure(BUNDLE, nodesFile);
rmSync(folder, { recursive: true });

for (const [what, unit, field, most] of [
  ["CPU", "s", "seconds", 4.3],
  ["peak RSS", "MiB", "mebibytes", 137],
]) {
  const middle = (rounds) => median(rounds.map((round) => round[field]));
  const baseline = release && { baseline: middle(theirs), of: "the last release" };
  record(`explain on 10 MiB of Deployments, ${what}`, unit, middle(ours), { ...baseline, most });
  record(`explain on a List of 5,000 nodes, ${what}`, unit, nodes[field], {});
}
