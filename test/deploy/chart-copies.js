// Helm cannot read the source, so the chart has copies of some defaults and lists. This works those copies out.
import { join } from "node:path";
import { LOG_LEVELS } from "../../cli/options.ts";
import { createProgram } from "../../cli/program.ts";
import { MOST_CONCURRENT_WRITES } from "../../cli/updater/csa-flags.ts";
import { BOUNDS } from "../../shared/bounds.ts";
import { formatMilli } from "../../shared/kube/quantity.ts";
import { SYSTEM_NAMESPACES } from "../../shared/names.ts";
import { AUTO_CPU, KEYS_WITH_DEFAULTS } from "../../shared/policy/defaults.ts";
import { OPTED_IN } from "../../shared/policy/namespace.ts";
import { KEYS, parseSetting, SIZE_KEYS } from "../../shared/policy/policy.ts";
import { matchSchema } from "../../shared/policy/rules-file.ts";
import { ON_FOREIGN_RESIZE } from "../../updater/pod/decide/inputs.ts";
import { ROOT, readInRepo, run } from "../harness/run.js";

const VALUES = "deploy/chart/values.yaml";
const SCHEMA = "deploy/chart/values.schema.json";

/** The index of the line that has the key at `path`, such as ["webhook", "port"]. */
export const lineOfKey = (lines, path) =>
  path.reduce(
    (from, key, depth) => lines.findIndex((line, at) => at >= from && line.startsWith(`${"  ".repeat(depth)}${key}:`)),
    0,
  );

function values() {
  const { commands } = createProgram("startup-boost", () => {});
  const defaultOf = (command, flag) =>
    commands.find((each) => each.name() === command).options.find(({ long }) => long === flag).defaultValue;
  const defaults = {
    autoCpu: JSON.stringify(formatMilli(AUTO_CPU.target)),
    "webhook.port": defaultOf("webhook", "--port"),
    "webhook.metricsPort": defaultOf("webhook", "--metrics-port"),
    "updater.metricsPort": defaultOf("updater", "--metrics-port"),
    "updater.concurrency": defaultOf("updater", "--concurrency"),
    "updater.onForeignResize": defaultOf("updater", "--on-foreign-resize"),
    logLevel: defaultOf("updater", "--log-level"),
  };
  const lines = readInRepo(VALUES).split("\n");
  for (const [path, value] of Object.entries(defaults)) {
    const at = lineOfKey(lines, path.split("."));
    lines[at] = lines[at].replace(/:.*/, `: ${value}`);
  }
  lines[lineOfKey(lines, ["defaults"]) - 1] =
    `# Cluster-wide defaults for these keys: ${KEYS_WITH_DEFAULTS.join(", ")}.`;
  lines[lineOfKey(lines, ["logLevel"]) - 1] = `# One of ${LOG_LEVELS.join(", ")}.`;
  return lines.join("\n");
}

function accepts(key, text) {
  try {
    return Boolean(parseSetting(key, text));
  } catch {
    return false;
  }
}

/** Helm reads an unquoted 90 as a number, and off as a boolean. A size must be quoted, because Helm reads +1 as 1. */
function schemaOfSetting(key) {
  const isSize = Object.values(SIZE_KEYS).some((keys) => Object.values(keys).includes(key));
  const samples = isSize ? [] : [90, false];
  const others = samples.filter((value) => accepts(key, String(value))).map((value) => typeof value);
  return { type: others.length > 0 ? ["string", ...others] : "string" };
}

const schemaOfMatchField = (field) =>
  matchSchema.shape[field].safeParse([]).success
    ? { type: ["string", "array"], items: { type: "string" } }
    : { type: "string" };

const propertiesOf = (keys, schemaOf) => Object.fromEntries(keys.map((key) => [key, schemaOf(key)]));

async function schema() {
  const whole = JSON.parse(readInRepo(SCHEMA));
  const { defaults, rules, updater, logLevel } = whole.properties;
  defaults.properties = propertiesOf(KEYS_WITH_DEFAULTS, schemaOfSetting);
  rules.maxItems = BOUNDS.rules;
  rules.items.properties.boost.properties = propertiesOf(KEYS, schemaOfSetting);
  rules.items.properties.match.properties = propertiesOf(Object.keys(matchSchema.shape), schemaOfMatchField);
  updater.properties.concurrency.maximum = MOST_CONCURRENT_WRITES;
  updater.properties.onForeignResize.enum = ON_FOREIGN_RESIZE;
  logLevel.enum = LOG_LEVELS;
  const format = ["format", "--stdin-file-path=schema.json"];
  return (await run(join(ROOT, "node_modules/.bin/biome"), format, { cwd: ROOT, input: JSON.stringify(whole) })).stdout;
}

const lists = () => `{{/* Written by \`make generate\`. */}}

{{/* The values of a Namespace's label that opt it in. */}}
{{- define "startup-boost.optedIn" }}${JSON.stringify(OPTED_IN)}{{ end }}

{{- define "startup-boost.systemNamespaces" }}${JSON.stringify(SYSTEM_NAMESPACES)}{{ end }}
`;

/** The text that each of these files should have. */
export const chartCopies = async () => ({
  [VALUES]: values(),
  [SCHEMA]: await schema(),
  "deploy/chart/templates/_lists.tpl": lists(),
});
