/** Renders the report as a self-contained HTML page, with no script, font or image. */

import { toMilli } from "../../shared/kube/quantity.ts";
import { durationText } from "./judgement.ts";
import { html, type Markup } from "./markup.ts";
import type { Entry, Report } from "./report.ts";
import * as words from "./wording.ts";

const STYLE = html`
:root { color-scheme: light dark; --line: #8884; --dim: light-dark(#59626d, #a3adb8); --gain: #1f9d6b; --rest: #8592a3; }
body { font: 15px/1.45 system-ui, sans-serif; max-width: 76rem; margin: 2rem auto; padding: 0 1rem; }
h1 { margin-bottom: 0; } h2 { margin: 2rem 0 .2rem; font-size: 1.15rem; }
p { margin: .2rem 0; } p, small, th { color: var(--dim); }
.figures { display: flex; flex-wrap: wrap; gap: 1rem; margin-top: 1.5rem; }
.figures div { flex: 1 1 12rem; border: 1px solid var(--line); border-radius: 8px; padding: .8rem 1rem; }
.figures b { display: block; font-size: 1.8rem; }
.chart { display: grid; grid-template-columns: fit-content(35%) 1fr fit-content(30%); gap: .4rem 1rem; align-items: center; margin-top: .8rem; }
.chart span, td:first-child { overflow-wrap: anywhere; }
.bar { display: flex; height: 1.1rem; } .rest { background: var(--rest); } .gain { background: var(--gain); }
.scroll { overflow-x: auto; } table { border-collapse: collapse; width: 100%; min-width: 56rem; }
th, td { text-align: left; vertical-align: top; padding: .45rem .6rem; border-bottom: 1px solid var(--line); }
td:first-child { min-width: 11rem; } .short { white-space: nowrap; } small, code { display: block; }
code { font-size: .85rem; font-weight: 600; margin-top: .2rem; }
`;

const MAX_BARS = 15;

interface Bar {
  entry: Entry;
  whole: number;
  gain: number;
  text: string;
}

function chart(title: string, legend: string, all: Bar[]): Markup {
  if (all.length === 0) return html``;
  const bars = all.slice(0, MAX_BARS);
  const longest = Math.max(...bars.map(({ whole }) => whole));
  const width = (value: number) => ((100 * value) / longest).toFixed(1);
  const rows = bars.map(
    ({ entry, whole, gain, text }) => html`
<span>${entry.namespace}/${entry.name}, ${entry.container}</span>
<div class="bar" aria-hidden="true"><i class="rest" style="width:${width(whole - gain)}%"></i><i class="gain" style="width:${width(gain)}%"></i></div>
<span>${text}</span>`,
  );
  const cut = all.length > bars.length ? ` These are the first ${bars.length} of ${all.length}.` : "";
  return html`<h2>${title}</h2><p>${legend}${cut}</p><div class="chart">${rows}</div>`;
}

function startBar(entry: Entry): Bar | [] {
  const { startupSeconds: whole, secondsSaved: gain = 0, verdict } = entry;
  if (!whole || verdict === "fine") return [];
  return { entry, whole, gain, text: gain ? `${whole} s, to about ${whole - gain} s` : `${whole} s, ${verdict}` };
}

function coresBar(entry: Entry): Bar | [] {
  const { coresFreed: gain, cpu, replicas } = entry;
  const whole = (Number(toMilli(cpu.request)) * replicas) / 1000;
  return gain ? { entry, whole, gain, text: `${gain} of ${words.count(whole, "core")}` } : [];
}

const row = (entry: Entry): Markup => html`
<tr><td>${words.workloadText(entry)}<small>${entry.namespace}, container ${entry.container}</small></td><td>${entry.replicas}</td>
${[words.startText, words.sizeText, words.useText, words.gainText].map((text) => html`<td class="short">${text(entry)}</td>`)}
<td class="short"><b>${entry.verdict}</b>${entry.unconfirmed ? html`<small>unconfirmed</small>` : ""}</td>
<td>${entry.reason}${words.annotationLines(entry).map((line) => html`<code>${line}</code>`)}</td></tr>`;

const HEAD = ["Workload", "Pods", "Start", "CPU", "Uses", "Gain", "Verdict", "Why, and what to add"];

export function asPage(report: Report, scope: string, at: Date): string {
  const { workloads, totals } = report;
  const [summary = ""] = words.summaryLines(report);
  return html`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>startup-boost scan of ${scope}</title>
<style>${STYLE}</style>
<h1>Where a startup boost pays</h1>
<p>A scan of ${scope} at ${at.toISOString().slice(0, 16).replace("T", " ")} UTC. ${summary}</p>
<div class="figures">
<div><b>${totals.verdicts["slow-start"]}</b>would start sooner with a boost</div>
<div><b>${durationText(totals.secondsSaved)}</b>saved over one start of each pod, as an estimate</div>
<div><b>${words.count(totals.coresFreed, "core")}</b>freed by lower requests after the start${words.doubtOfCores(report)}</div>
</div>
${chart("Start times", "Green is what a boost would save, as an estimate.", workloads.flatMap(startBar))}
${chart("Requested cores", "Green is what would be freed once the pods have started.", workloads.flatMap(coresBar))}
<h2>Every container</h2>
<p>CPU is the request, then the limit. The annotations go on the pod template.</p>
<div class="scroll"><table><tr>${HEAD.map((title) => html`<th>${title}</th>`)}</tr>${workloads.map(row)}</table></div>
<h2>Sources</h2>
${words.sourceLines(report).map((line) => html`<p>${line}</p>`)}
</html>`.source;
}
