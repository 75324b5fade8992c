/** Renders the report as an HTML page. */

import { toMilli } from "../../shared/kube/quantity.ts";
import { durationText } from "./judgement.ts";
import { html, type Markup } from "./markup.ts";
import { page, timeText } from "./page.ts";
import type { Entry, Report } from "./report.ts";
import * as words from "./wording.ts";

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
  if (!whole || verdict === "fine" || entry.gain) return [];
  return { entry, whole, gain, text: gain ? `${whole} s, to about ${whole - gain} s` : `${whole} s, ${verdict}` };
}

function gainBar(entry: Entry): Bar | [] {
  const { gain, startupSeconds } = entry;
  if (!gain || gain.secondsSaved <= 0) return [];
  const text = `${startupSeconds} s, against ${gain.basis === "estimate" ? "an estimated " : ""}${gain.unboostedSeconds} s`;
  return { entry, whole: gain.unboostedSeconds, gain: gain.secondsSaved, text };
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

const coresFigure = (report: Report): Markup =>
  words.hasHistory(report)
    ? html`<div><b>${words.count(report.totals.coresFreed, "core")}</b>freed by lower requests after the start${words.caveatOnCores(report)}</div>`
    : html`<div><b>not measured</b>how many cores lower requests would free, which takes a history from Prometheus</div>`;

function secondsFigures({ totals: { secondsSaved, secondsGained } }: Report): Markup[] {
  const gained = secondsGained.measured + secondsGained.estimated;
  const how = secondsGained.estimated > 0 ? "as an estimate" : "as measured";
  const ofBoosts = html`<div><b>${durationText(gained)}</b>saved by today's boosts over one start of each pod, ${how}</div>`;
  const toCome = html`<div><b>${durationText(secondsSaved)}</b>would be saved over one start of each pod, as an estimate</div>`;
  if (gained <= 0) return [toCome];
  return secondsSaved > 0 ? [ofBoosts, toCome] : [ofBoosts];
}

export function asPage(report: Report, scope: string, at: Date): string {
  const { workloads, totals } = report;
  const [summary = ""] = words.summaryLines(report);
  const body = html`
<h1>Where a startup boost pays</h1>
<p>A scan of ${scope} at ${timeText(at)}. ${summary}</p>
<div class="figures">
<div><b>${totals.verdicts["slow-start"]}</b>would start sooner with a boost</div>
${secondsFigures(report)}
${coresFigure(report)}
</div>
${chart("Start times", "Green is what a boost would save, as an estimate.", workloads.flatMap(startBar))}
${chart("What the boosts give", "Green is the time that the boost saves.", workloads.flatMap(gainBar))}
${chart("Requested cores", "Green is what would be freed once the pods have started.", workloads.flatMap(coresBar))}
<h2>Every container</h2>
<p>CPU is the request, then the limit. The annotations go on the pod template.</p>
<div class="scroll"><table><tr>${HEAD.map((title) => html`<th>${title}</th>`)}</tr>${workloads.map(row)}</table></div>
<h2>Sources</h2>
${words.sourceLines(report).map((line) => html`<p>${line}</p>`)}`;
  return page(`startup-boost scan of ${scope}`, body);
}
