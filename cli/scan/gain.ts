/** What a boost has given a container: how much sooner it starts than it would at its post-startup size. */

import { sizeOf } from "../../shared/kube/size.ts";
import { hasProbe, slowestProbe } from "./start-time.ts";
import { startupUsageOf } from "./startup-usage.ts";
import { boostsCpu, type Subject } from "./subject.ts";

export interface Gain {
  /** The time of a start with no boost. */
  unboostedSeconds: number;
  secondsSaved: number;
  /** Where that time is from. The first two are measured. */
  basis: "unboosted pods" | "history" | "estimate";
}

/** In millicores: what a start is taken to use where nothing shows it, and at most. */
export const [ASSUMED_USE, MOST_USE] = [1000, 2000];

/** `auto` raises a container this long after it has begun to run. */
const RAISED_AFTER_SECONDS = 2;

export const medianOf = (values: readonly number[]): number | undefined =>
  values.toSorted((a, b) => a - b)[Math.floor((values.length - 1) / 2)];

const limitsOf = ({ plan }: Subject) => ({
  boosted: Number(sizeOf(plan?.startup, "cpu").limits),
  unboosted: Number(sizeOf(plan?.postStartup, "cpu").limits),
});

const hasTimedBoost = (subject: Subject): boolean =>
  boostsCpu(subject) && !!subject.typical && (subject.isPlainInit || hasProbe(subject.container));

/** Without a higher limit, a boost helps only on a busy node, and by an amount that nothing here can tell. */
const raisesLimit = (subject: Subject): boolean => limitsOf(subject).boosted > limitsOf(subject).unboosted;

export const needsEarlierStarts = (subject: Subject): boolean =>
  hasTimedBoost(subject) && raisesLimit(subject) && !subject.unboosted;

export const needsEstimate = (subject: Subject): boolean =>
  needsEarlierStarts(subject) && !subject.earlierStarts?.length;

/** The same work at the post-startup limit. Counters that were read long after the start say too little of that work. */
function estimateUnboosted(subject: Subject, seconds: number): number {
  const limits = limitsOf(subject);
  const usage = startupUsageOf({ ...subject, limit: limits.unboosted });
  const use = Math.min(usage?.use ?? ASSUMED_USE, usage?.isUpperBound ? ASSUMED_USE : MOST_USE, limits.boosted);
  const unraised = subject.plan?.raisedWhenRunning ? Math.min(seconds, RAISED_AFTER_SECONDS) : 0;
  // Counters have all the work of the start. With none, only the time after the raise is taken to have been faster.
  const working = usage?.isUpperBound === false ? seconds : seconds - unraised;
  return seconds - working + working * Math.max(1, use / limits.unboosted);
}

export function gainOf(subject: Subject): Gain | undefined {
  if (!subject.typical || !hasTimedBoost(subject)) return undefined;
  const { seconds } = subject.typical.start;
  const probe = subject.isPlainInit ? undefined : slowestProbe(subject.container);
  // A probe runs at any moment of its period, and the times are in whole seconds. So less than that is no difference.
  const noise = (probe?.periodSeconds ?? 0) + 1;
  const against = (unboosted: number, basis: Gain["basis"]): Gain | undefined =>
    Math.abs(unboosted - seconds) > noise || basis === "estimate"
      ? { unboostedSeconds: Math.round(unboosted), secondsSaved: Math.round(unboosted - seconds), basis }
      : undefined;
  if (subject.unboosted) return against(subject.unboosted.start.seconds, "unboosted pods");
  const earlier = medianOf(subject.earlierStarts ?? []);
  if (earlier !== undefined) return against(earlier, "history");
  // With no counters, a container that has passed its first probe may have needed no time at all.
  const mayHaveStartedAtOnce = seconds <= (probe?.seconds ?? 0) + 1 && !startupUsageOf(subject);
  return raisesLimit(subject) && !mayHaveStartedAtOnce
    ? against(estimateUnboosted(subject, seconds), "estimate")
    : undefined;
}

const BASES = {
  "unboosted pods": "as its unboosted pods show",
  history: "as its earlier pods did",
  estimate: "as an estimate",
};

export const describeGain = ({ unboostedSeconds, basis }: Gain): string =>
  `with no boost it would start in ${unboostedSeconds} s, ${BASES[basis]}`;
