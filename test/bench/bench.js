// Measures each figure beside its baseline, each part on a fresh cluster: bench.js [PART...]
import { readFileSync, writeFileSync } from "node:fs";
import { cpus } from "node:os";
import { join } from "node:path";
import { table } from "../../cli/terminal.ts";
import { INTERRUPTED, prepare, sandbox } from "../harness/cluster/sandbox.js";
import { kubernetesVersion } from "../harness/cluster/tools.js";
import { prepareMonitoring } from "../harness/neighbours/monitoring.js";
import { lastRelease } from "../harness/product/last-release.js";
import { ROOT, say } from "../harness/run.js";
import { buildService } from "./services.js";

const UNDER_LOAD = ["warm-up", "canary", "hpa", "jvm-options", "estimate"];
const PARTS = [
  ...UNDER_LOAD,
  "rollout",
  "jvm",
  "footprint",
  "admission",
  "shapes",
  "unboost",
  "status",
  "bystanders",
  "scale",
  "holding",
  "chaos",
  "scan",
  "explain",
  "last-release",
];
/** With so large a young generation, the heap grows by all that a review allocates. */
const WITHOUT_COLLECTIONS = ["--expose-gc", "--min-semi-space-size=1024", "--max-semi-space-size=1024"];
const parts = process.argv.length > 2 ? process.argv.slice(2) : PARTS;
if (!parts.every((part) => PARTS.includes(part))) throw new Error(`the parts are ${PARTS.join(", ")}`);

const output = join(ROOT, "bench.json");
process.env.FIGURES = output;
writeFileSync(output, "");
const place = await prepare();
if (["explain", "last-release", "bystanders"].some((part) => parts.includes(part))) await lastRelease();
if (parts.includes("jvm")) await buildService("shop");
if (parts.some((part) => UNDER_LOAD.includes(part))) {
  await buildService("library");
  await prepareMonitoring();
}
// A run takes hours, so one part that fails does not end it.
const failed = [];
for (const part of parts) {
  say(`Measuring: ${part}`);
  const code = await sandbox(place, [
    "node",
    ...(part === "shapes" ? WITHOUT_COLLECTIONS : []),
    `test/bench/${part === "canary" ? "warm-up" : part}.js`,
    part,
  ]);
  if (code === INTERRUPTED) process.exit(code);
  if (code !== 0) failed.push(part);
}

const figures = readFileSync(output, "utf8")
  .split("\n")
  .filter(Boolean)
  .map((line) => JSON.parse(line));
const short = (number) => String(Number(number.toPrecision(3)));
function describeTarget({ unit, least, most, times }) {
  if (times) return `ratio <= ${times}`;
  return least === undefined ? `<= ${most} ${unit}` : `>= ${least} ${unit}`;
}
const rows = figures.map(({ what, unit, value, baseline, of, holds, ...target }) => ({
  colour: holds === false ? "red" : undefined,
  cells: [
    what,
    `${short(value)} ${unit}`,
    of ? `${short(baseline)} ${unit}, ${of}` : "-",
    of ? (value / baseline).toFixed(2) : "-",
    ...(holds === undefined ? ["-", "-"] : [describeTarget({ unit, ...target }), holds ? "yes" : "NO"]),
  ],
}));
const machine = { cpu: cpus()[0].model, cores: cpus().length, node: process.version, kubernetes: kubernetesVersion() };
writeFileSync(output, `${JSON.stringify({ machine, figures, failed })}\n`);
console.log(
  `${table(["WHAT", "MEASURED", "BASELINE", "RATIO", "TARGET", "HOLDS"], rows)}\n\n${readFileSync(output, "utf8")}`,
);
if (failed.length > 0) {
  say(`These parts failed, so some of their figures are missing: ${failed.join(", ")}`);
  process.exitCode = 1;
}
