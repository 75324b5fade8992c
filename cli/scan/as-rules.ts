import { dump } from "js-yaml";
import { BOUNDS } from "../../shared/bounds.ts";
import { nameOf } from "../../shared/kube/controller-name.ts";
import { printable } from "../../shared/text.ts";
import type { Judged, Report } from "./report.ts";
import { mustBePodWide } from "./trial.ts";
import { sourceLines, summaryLines } from "./wording.ts";

/** A suggestion, and the labels that pick its pods. */
export type Selected = Judged & { selector: string | undefined };

const comment = (text: string): string => `# ${printable(text, 600)}`;

/** Helm reads YAML 1.1, where a bare `no` or `1e3` is not text. */
const QUOTED = { forceQuotes: true, quoteStyle: "double", lineWidth: -1 } as const;

const ruleNameOf = ({ subject }: Judged): string => `${nameOf(subject.workload)}, ${subject.container.name}`;

function ruleText(selected: Selected): string {
  const { subject, judgement, selector } = selected;
  const match = {
    namespaces: [subject.workload.namespace],
    labels: selector,
    containers: mustBePodWide(subject) ? undefined : [subject.container.name],
  };
  const rule = { name: printable(ruleNameOf(selected), 240), match, boost: judgement.settings };
  const why = comment(`${judgement.verdict}${judgement.unconfirmed ? ", unconfirmed" : ""}: ${judgement.reason}`);
  return `${why}\n${dump([rule], QUOTED).trimEnd()}`.replace(/^/gm, "  ");
}

/** Returns the rules file, and a note on the suggestions that got no rule. */
export function asRules(report: Report, suggestions: readonly Selected[]): { text: string; leftOut: string[] } {
  const matched = suggestions.filter(({ selector }) => selector);
  const rules = matched.slice(0, BOUNDS.rules).map(ruleText);
  const leftOut = suggestions
    .filter(({ selector }) => !selector)
    .slice(0, 100)
    .map((each) => `No rule for ${ruleNameOf(each)}: no label tells its pods from others. Use its annotations.`);
  const missing = suggestions.length - rules.length;
  if (missing > leftOut.length)
    leftOut.push(`In all, ${missing} have no rule. A file holds the first ${BOUNDS.rules}.`);
  const head = [
    "From startup-boost scan. As chart values, these replace the rules that the release has.",
    ...summaryLines(report),
    ...sourceLines(report),
    ...leftOut,
  ];
  return { text: [...head.map(comment), rules.length > 0 ? "rules:" : "rules: []", ...rules].join("\n"), leftOut };
}
