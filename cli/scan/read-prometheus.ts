/** Reads each container's history, its counters as they were when it had started, and how its earlier pods started. */

import { printable } from "../../shared/text.ts";
import { printToStderr } from "../terminal.ts";
import { THROTTLED, USAGE } from "./cadvisor.ts";
import { needsEarlierStarts } from "./gain.ts";
import { needsCounters, needsHistory } from "./judge.ts";
import type { Prometheus } from "./prometheus.ts";
import { countersAtStart, earlierStartsQuery, historyOf, historyQuery, type Query, startQuery } from "./queries.ts";
import type { SourceNote } from "./report.ts";
import { askEach } from "./sources.ts";
import type { Subject, Timed } from "./subject.ts";
import { count } from "./wording.ts";

export async function addPrometheusFigures(
  prometheus: Prometheus,
  all: readonly Subject[],
  slowSeconds: number,
): Promise<SourceNote> {
  const now = Math.floor(Date.now() / 1000);
  let firstWarning: string | undefined;
  async function ask(query: Query) {
    const answer = await prometheus(query);
    firstWarning ??= answer.warning;
    return answer;
  }

  async function readHistory(subject: Subject) {
    const { series, warning } = await ask(historyQuery(subject, now));
    const history = historyOf(series);
    return history && { ...history, isPartial: !!warning };
  }

  async function readCounters(subject: Subject, typical: Timed) {
    const usage = await ask(startQuery(USAGE, subject, typical));
    const throttled = await ask(startQuery(THROTTLED, subject, typical));
    return usage.warning || throttled.warning ? undefined : countersAtStart(usage.series, throttled.series, typical);
  }

  async function addFigures(subject: Subject): Promise<boolean> {
    if (needsHistory(subject)) subject.history = await readHistory(subject);
    if (needsEarlierStarts(subject))
      subject.earlierStarts = (await ask(earlierStartsQuery(subject, now))).series.flat().map(({ value }) => value);
    if (subject.typical && needsCounters(subject, slowSeconds))
      subject.counters = await readCounters(subject, subject.typical);
    return !!(subject.history ?? subject.counters ?? subject.earlierStarts?.length);
  }

  const subjects = all.filter(
    (each) => needsHistory(each) || needsEarlierStarts(each) || needsCounters(each, slowSeconds),
  );
  printToStderr(`Asking Prometheus about ${count(subjects.length, "container")}`);
  const note = await askEach("Prometheus", subjects, addFigures);
  return firstWarning ? { ...note, problem: `it answered in part: ${printable(firstWarning, 200)}` } : note;
}
