/** The words that the table, the rules and the page share. None of them is escaped yet. */

import { durationText } from "./judgement.ts";
import type { Entry, Report } from "./report.ts";

export const count = (number: number, noun: string): string => `${number} ${noun}${number === 1 ? "" : "s"}`;

export const workloadText = ({ kind, name }: Entry): string => `${kind.toLowerCase()}/${name}`;

export const startText = ({ startupSeconds, warmUpSeconds }: Entry): string =>
  (startupSeconds === null ? "-" : `${startupSeconds} s`) +
  (warmUpSeconds === undefined ? "" : ` + ${warmUpSeconds} s warm-up`);

export const sizeText = ({ cpu }: Entry): string => `${cpu.request ?? "-"}/${cpu.limit ?? "-"}`;

export const useText = ({ cpu }: Entry): string => cpu.use ?? cpu.peak ?? "-";

export const verdictText = ({ verdict, unconfirmed }: Entry): string =>
  unconfirmed ? `${verdict} (unconfirmed)` : verdict;

export function gainText({ secondsSaved, coresFreed, gain }: Entry): string {
  if (gain)
    return gain.basis === "estimate" ? `saves ~${gain.secondsSaved} s, estimated` : `saves ${gain.secondsSaved} s`;
  if (coresFreed) return count(coresFreed, "core");
  return secondsSaved ? `~${secondsSaved} s a start` : "-";
}

export const annotationLines = ({ annotations = {} }: Entry): string[] =>
  Object.entries(annotations).map(([key, value]) => `${key}: "${value}"`);

/** Goes after a total of cores that rests on a short history. */
export const caveatOnCores = ({ workloads }: Report): string =>
  workloads.some(({ coresFreed, unconfirmed }) => coresFreed && unconfirmed)
    ? ", going by less than a day's history"
    : "";

/** Without a history, no request is judged to be too large. */
export const hasHistory = ({ workloads }: Report): boolean => workloads.some(({ cpu }) => cpu.peak !== undefined);

function gainLines({ totals: { secondsGained } }: Report): string[] {
  const parts = Object.entries(secondsGained).flatMap(([how, seconds]) =>
    seconds > 0 ? `${durationText(seconds)} as ${how}` : [],
  );
  return parts.length > 0 ? [`Over one start of each pod, today's boosts save ${parts.join(", and ")}.`] : [];
}

export function summaryLines(report: Report): string[] {
  const { pods, workloads, verdicts, secondsSaved, coresFreed } = report.totals;
  const found = Object.entries(verdicts).flatMap(([verdict, number]) => (number > 0 ? `${number} ${verdict}` : []));
  return [
    `${count(pods, "pod")} in ${count(workloads, "workload")}${found.length > 0 ? `: ${found.join(", ")}` : ""}.`,
    ...gainLines(report),
    ...(secondsSaved > 0
      ? [
          `Boosts would save about ${durationText(secondsSaved)} over one start of each pod. That is an estimate, which tune can measure.`,
        ]
      : []),
    ...(coresFreed > 0
      ? [`Lower requests after the start would free ${count(coresFreed, "core")}${caveatOnCores(report)}.`]
      : []),
  ];
}

export function sourceLines({ totals: { sources } }: Report): string[] {
  const used = sources.filter((each) => each.used).map(({ name }) => name);
  const problems = sources.flatMap(({ name, used, problem }) =>
    problem ? `${used ? "Used in part" : "Not used"}: ${name}: ${problem}` : [],
  );
  return [`Used: ${[...new Set(used)].join(", ")}.`, ...problems];
}
