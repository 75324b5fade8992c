/** The result of a scan, as `-o json` prints it and as the other forms read it. */

import { nameOf } from "../../shared/kube/controller-name.ts";
import { medianOf } from "./gain.ts";
import { cpuText, type Judgement, VERDICTS, type Verdict } from "./judgement.ts";
import { hasProbe } from "./start-time.ts";
import type { Subject } from "./subject.ts";
import { annotationsOf } from "./trial.ts";

export interface Judged {
  subject: Subject;
  judgement: Judgement;
}

export interface SourceNote {
  name: string;
  used: boolean;
  /** Why it was not read, or only in part. */
  problem?: string | undefined;
}

const worthOf = ({ subject, judgement }: Judged): number =>
  judgement.coresFreed ?? (judgement.secondsSaved ?? judgement.gain?.secondsSaved ?? 0) * subject.replicas.length;

const startOf = ({ subject }: Judged): number => subject.typical?.start.seconds ?? 0;

/** Sorts by verdict and then by gain, because seconds saved and cores freed cannot be compared. */
export const largestGainFirst = (a: Judged, b: Judged): number =>
  VERDICTS.indexOf(a.judgement.verdict) - VERDICTS.indexOf(b.judgement.verdict) ||
  worthOf(b) - worthOf(a) ||
  startOf(b) - startOf(a) ||
  nameOf(a.subject.workload).localeCompare(nameOf(b.subject.workload));

function entryOf({ subject, judgement }: Judged) {
  const { workload, container, typical, request, limit, use, history, isPlainInit } = subject;
  const { verdict, reason, unconfirmed = false, settings, secondsSaved, coresFreed, gain } = judgement;
  const quantity = (millicores: number | undefined) => (millicores === undefined ? undefined : cpuText(millicores));
  return {
    namespace: workload.namespace,
    kind: workload.kind,
    name: workload.name,
    container: container.name,
    replicas: subject.replicas.length,
    startupSeconds:
      typical && !typical.start.killedBy && (isPlainInit || hasProbe(container)) ? typical.start.seconds : null,
    warmUpSeconds: medianOf(subject.replicas.flatMap(({ warmUpSeconds }) => warmUpSeconds ?? [])),
    cpu: {
      request: quantity(request || undefined),
      limit: quantity(limit || undefined),
      use: quantity(use),
      peak: quantity(history?.peak),
    },
    verdict,
    unconfirmed,
    reason,
    annotations: settings && annotationsOf(subject, settings),
    secondsSaved,
    coresFreed,
    gain,
  };
}
export type Entry = ReturnType<typeof entryOf>;

export function reportOf(judged: readonly Judged[], pods: number, sources: SourceNote[]) {
  const workloads = judged.map(entryOf);
  const sum = (value: (entry: Entry) => number) => workloads.reduce((total, entry) => total + value(entry), 0);
  const gained = (isEstimate: boolean) =>
    sum(({ gain, replicas }) =>
      gain && (gain.basis === "estimate") === isEstimate ? gain.secondsSaved * replicas : 0,
    );
  const counts = VERDICTS.map((verdict) => [verdict, sum((entry) => Number(entry.verdict === verdict))]);
  return {
    workloads,
    totals: {
      pods,
      workloads: new Set(judged.map(({ subject }) => subject.workload)).size,
      verdicts: Object.fromEntries(counts) as Record<Verdict, number>,
      secondsSaved: sum(({ secondsSaved = 0, replicas }) => secondsSaved * replicas),
      coresFreed: Math.round(sum(({ coresFreed = 0 }) => 1000 * coresFreed)) / 1000,
      secondsGained: { measured: gained(false), estimated: gained(true) },
      sources,
    },
  };
}
export type Report = ReturnType<typeof reportOf>;
