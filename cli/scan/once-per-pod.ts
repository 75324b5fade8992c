/**
 * A pod shows only when all of its containers were ready. So a mesh's proxy seems to take as long as the service beside
 * it, and seconds that are saved would count twice.
 */

import type { Judged } from "./report.ts";

const savingOf = ({ judgement }: Judged): number => judgement.secondsSaved ?? judgement.gain?.secondsSaved ?? 0;

const isProxy = ({ subject }: Judged): number => Number(/proxy|envoy|sidecar/.test(subject.container.name));

/** Of the containers that share one start time, only one keeps its saving. */
export function countedOncePerPod(judged: readonly Judged[]): Judged[] {
  const sharing = judged.filter((each) => each.subject.typical?.start.isShared && savingOf(each) !== 0);
  const counted = new Map<unknown, Judged>();
  for (const each of sharing.sort((a, b) => isProxy(a) - isProxy(b) || savingOf(b) - savingOf(a)))
    if (!counted.has(each.subject.workload)) counted.set(each.subject.workload, each);
  const others = new Set(sharing.filter((each) => counted.get(each.subject.workload) !== each));
  return judged.map((each) =>
    others.has(each) ? { ...each, judgement: { ...each.judgement, secondsSaved: undefined, gain: undefined } } : each,
  );
}
