// Writes the files, and the tables in docs/, that follow from the chart and the source.
import { globSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { dump, load } from "js-yaml";
import { createProgram } from "../../cli/program.ts";
import { plainManifests } from "../../deploy/publish/manifests.js";
import { REASONS } from "../../shared/reasons.ts";
import { tool } from "../harness/cluster/tools.js";
import { CHART, HOME } from "../harness/product/product.js";
import { ROOT, readInRepo, run } from "../harness/run.js";
import { chartCopies, lineOfKey } from "./chart-copies.js";

/** The name that kustomize is to replace. */
const PLACEHOLDER = { image: { repository: "startup-boost" } };

export async function render(args = [], values = {}, chart = CHART) {
  const common = ["template", "startup-boost", chart, "--namespace", HOME, "--values", "-"];
  return (await run(await tool("helm"), [...common, ...args], { input: JSON.stringify({ ...PLACEHOLDER, ...values }) }))
    .stdout;
}

const cell = (text) => withCode(text.replaceAll("|", "\\|"));
const withCode = (text) =>
  text.replace(/`[^`]*`|(?<=^|\s)(\/\w+|--[a-z][a-z-]*)/g, (code, bare) => (bare ? `\`${bare}\`` : code));
const table = (head, rows) =>
  [head, head.map(() => "---"), ...rows].map((cells) => `| ${cells.map(cell).join(" | ")} |`).join("\n");

const KINDS = {
  invalid: "A setting was dropped",
  skipped: "No boost was made",
  cut: "The boost was made smaller",
  advice: "The boost may surprise",
  trouble: "Something went wrong later",
  progress: "All is well",
};

const reasons = () =>
  Object.entries(KINDS)
    .map(([wanted, title]) => {
      const rows = Object.entries(REASONS)
        .filter(([, { kind }]) => kind === wanted)
        .map(([name, { cause, cure }]) => [`\`${name}\``, cause, ...(cure ? [cure] : [])]);
      return `### ${title}\n\n${table(["Reason", "Cause", "What to do"].slice(0, rows[0].length), rows)}`;
    })
    .join("\n\n");

const flagRow = ({ flags, description, argChoices, defaultValue, defaultValueDescription }) => [
  `\`${flags}\``,
  description +
    (argChoices ? `; one of ${argChoices.join(", ")}` : "") +
    (defaultValue === undefined ? "" : ` (default: \`${defaultValueDescription ?? defaultValue}\`)`),
];

/** Each flag stands once, under the names of all the commands that have it. */
function flags() {
  const uses = createProgram("startup-boost", () => {}).commands.flatMap((command) =>
    command.options.filter(({ hidden }) => !hidden).map((each) => ({ command: command.name(), row: flagRow(each) })),
  );
  const byFlag = Map.groupBy(uses, ({ row }) => row.join()).values();
  const byCommands = Map.groupBy(byFlag, (same) => same.map(({ command }) => command).join(", "));
  const section = ([commands, found]) =>
    `### ${commands}\n\n${found.map(([{ row }]) => `- ${row.map(withCode).join(": ")}`).join("\n")}`;
  return [...byCommands].map(section).join("\n\n");
}

/** A value's meaning is the comment on the line above its key. A map without one gets a row for each of its keys. */
function values() {
  const text = readInRepo("deploy/chart/values.yaml");
  const lines = text.split("\n");
  const rowsOf = (map, path) =>
    Object.entries(map).flatMap(([key, value]) => {
      const at = lineOfKey(lines, [...path, key]);
      const comment = /^ *# (.*)/.exec(lines[at - 1] ?? "")?.[1];
      if (!comment && value?.constructor === Object) return rowsOf(value, [...path, key]);
      return [[`\`${[...path, key].join(".")}\``, `\`${JSON.stringify(value)}\``, comment ?? ""]];
    });
  return table(["Value", "Default", "Meaning"], rowsOf(load(text), []));
}

const DECLARATION =
  /new (Counter|Gauge|Histogram)\([\s{.]*metric\(\s*[\w.]+,\s+"(\w+)",\s+"([^"]+)"(?:,\s+\[([^\]]*)\])?/g;

/** Throws if the file makes a metric in a way that this cannot read, so that none is left out of the manual. */
function declarationsIn(file) {
  const declarations = [...readInRepo(file).matchAll(DECLARATION)];
  const made = readInRepo(file).match(/new (Counter|Gauge|Histogram)\(/g) ?? [];
  if (declarations.length < made.length) throw new Error(`cannot read the declaration of each metric in ${file}`);
  return declarations;
}

export const declaredMetrics = () =>
  Object.entries({ both: "shared/runtime", webhook: "webhook", updater: "updater" }).flatMap(([from, folder]) =>
    globSync(`${folder}/**/*.ts`, { cwd: ROOT })
      .sort()
      .flatMap((file) =>
        declarationsIn(file).map(([, type, name, help, labels = ""]) => ({
          from,
          type,
          name,
          help,
          labels,
        })),
      ),
  );

const metrics = () =>
  table(
    ["Metric", "Type", "Labels", "From", "Meaning"],
    declaredMetrics().map(({ from, type, name, help, labels }) => [
      `\`${name}\``,
      type.toLowerCase(),
      [...labels.matchAll(/"(\w+)"/g)].map(([, label]) => `\`${label}\``).join(", "),
      from,
      help,
    ]),
  );

const MADE_BY = "# Written by `make generate`.\n";

/** What the newest version of the changelog says that users gain. */
function gains() {
  const [, section] = /### What you gain\n\n(.*?)\n#/s.exec(readInRepo("CHANGELOG.md"));
  return section
    .split(/^- /m)
    .slice(1)
    .map((item) =>
      item
        .replace(/\s+/g, " ")
        .replace(/\*\*|\[|\]\(\S+\)/g, "")
        .trim(),
    );
}

function chartMetadata() {
  const { name, version, description } = JSON.parse(readInRepo("package.json"));
  const annotations = {
    "artifacthub.io/category": "integration-delivery",
    "artifacthub.io/changes": dump(gains(), { lineWidth: -1 }),
  };
  const metadata = {
    apiVersion: "v2",
    name,
    description,
    type: "application",
    // Managed platforms add a suffix to their versions, which reads as a pre-release.
    kubeVersion: ">=1.33.0-0",
    version,
    appVersion: version,
    keywords: ["startup", "cpu", "jvm", "in-place-resize", "admission-webhook", "autoscaling"],
    annotations,
  };
  return { "deploy/chart/Chart.yaml": MADE_BY + dump(metadata, { lineWidth: -1 }) };
}

/** The text that each generated file should have. */
export async function generated() {
  const manifests = Object.entries(plainManifests(await tool("helm"), CHART, PLACEHOLDER));
  const issuers = await render(["--show-only", "templates/tls.yaml"], { tls: { mode: "certManager" } });
  const page = (file, text) => [
    file,
    readInRepo(file).replace(
      /(<!-- generated -->\n)[\s\S]*(<!-- end -->)/,
      (_, start, end) => `${start}${text}\n${end}`,
    ),
  ];
  return Object.fromEntries([
    ...Object.entries(chartMetadata()),
    ...manifests.map(([name, text]) => [`deploy/manifest/${name}`, `${MADE_BY}${text}`]),
    [
      "certs/cert-manager.yaml",
      `${MADE_BY}# What tls.mode=certManager adds: a private CA, and a certificate from it.\n${issuers}`,
    ],
    page("docs/troubleshooting.md", reasons()),
    page("docs/commands.md", flags()),
    page("docs/chart.md", values()),
    page("deploy/chart/README.md", values()),
    page("docs/metrics.md", metrics()),
  ]);
}

if (import.meta.main) {
  // The chart comes first, because the manifests and its page are made from it.
  for (const textsOf of [chartMetadata, chartCopies, generated])
    for (const [file, text] of Object.entries(await textsOf())) writeFileSync(join(ROOT, file), text);
}
