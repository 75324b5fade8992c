/** A preview as a table, and as an HTML page. */

import { describeSize, RESOURCES, sameSize, sizeOf } from "../../../shared/kube/size.ts";
import { printable } from "../../../shared/text.ts";
import { type Colour, paint, table } from "../../terminal.ts";
import { html } from "../markup.ts";
import { page, timeText } from "../page.ts";
import { count } from "../wording.ts";
import type { Outcome, Preview } from "./outcome.ts";

const nameText = ({ kind, name }: Outcome): string => `${kind.toLowerCase()}/${name}`;

const sizeLines = ({ containers }: Outcome): string[] =>
  containers.flatMap(({ name, startup, postStartup }) =>
    RESOURCES.flatMap((resource) => {
      const [from, to] = [sizeOf(postStartup, resource), sizeOf(startup, resource)];
      return sameSize(from, to) ? [] : `${name}: ${resource} ${describeSize(from)} to ${describeSize(to)}`;
    }),
  );

function boostText({ boosted, boostedNow }: Outcome): string {
  if (boosted) return boostedNow ? "yes, as now" : "yes";
  return boostedNow ? "no longer" : "no";
}

const whyText = ({ reason, sources }: Outcome): string => reason ?? sources.join(", ");

const warningsOn = ({ risks, cuts }: Outcome): string[] => [...risks.map(({ message }) => message), ...cuts];

function closingLines({ totals, notes }: Preview): string[] {
  const { requests, limits } = totals.extra;
  return [
    `${totals.boostedWorkloads} of ${count(totals.workloads, "workload")} would be boosted, with ${totals.boostedPods} of ${count(totals.pods, "pod")}. ` +
      `With a risk: ${totals.withRisks}. Losing the boost that they have now: ${totals.losingTheirBoost}.`,
    `If all started at once, they would ask for this much more: requests cpu ${requests.cpu}, memory ${requests.memory}; limits cpu ${limits.cpu}, memory ${limits.memory}.`,
    ...notes,
    "Nothing was changed. Rules apply as containers next start.",
  ];
}

function colourOf({ boosted, risks }: Outcome): Colour | undefined {
  if (risks.length > 0) return "yellow";
  return boosted ? "green" : undefined;
}

export function previewTable(preview: Preview): string {
  const { workloads } = preview;
  const rows = workloads.map((each) => ({
    colour: colourOf(each),
    cells: [
      each.namespace,
      nameText(each),
      String(each.pods),
      boostText(each),
      sizeLines(each).join("; ") || "-",
      whyText(each),
    ],
  }));
  const warnings = workloads.flatMap((each) =>
    warningsOn(each).map(
      (text) => `${paint("bold", printable(`${each.namespace} ${nameText(each)}`, 600))}: ${printable(text)}`,
    ),
  );
  const parts = [
    rows.length > 0 ? table(["NAMESPACE", "WORKLOAD", "PODS", "BOOSTED", "SIZES", "WHY"], rows) : "",
    warnings.join("\n"),
    closingLines(preview)
      .map((line) => printable(line, 800))
      .join("\n"),
  ];
  return parts.filter(Boolean).join("\n\n");
}

const row = (each: Outcome) => html`
<tr><td>${nameText(each)}<small>${each.namespace}</small></td><td>${each.pods}</td><td class="short"><b>${boostText(each)}</b></td>
<td class="short">${sizeLines(each).map((line) => html`<code>${line}</code>`)}</td>
<td>${whyText(each)}${warningsOn(each).map((text) => html`<small>${text}</small>`)}</td></tr>`;

export function previewPage(preview: Preview, scope: string, at: Date): string {
  const { totals, workloads } = preview;
  const head = ["Workload", "Pods", "Boosted", "Request/limit", "Why, and the risks"].map(
    (title) => html`<th>${title}</th>`,
  );
  const body = html`
<h1>What these rules would do</h1>
<p>A preview for ${scope} at ${timeText(at)}.</p>
<div class="figures">
<div><b>${totals.boostedWorkloads} of ${totals.workloads}</b>workloads would be boosted</div>
<div><b>${totals.withRisks}</b>have a risk to look at first</div>
<div><b>${totals.losingTheirBoost}</b>would lose the boost that they have now</div>
</div>
<h2>Every workload</h2>
<div class="scroll"><table><tr>${head}</tr>${workloads.map(row)}</table></div>
<h2>In all</h2>
${closingLines(preview).map((line) => html`<p>${line}</p>`)}`;
  return page(`startup-boost preview for ${scope}`, body);
}
