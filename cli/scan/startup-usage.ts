/** Derives a container's CPU usage during startup from its cAdvisor counters. */

import type { Subject } from "./subject.ts";

export interface StartupUsage {
  cpuSeconds: number;
  /** The mean use, in millicores. */
  use: number;
  /** The share of the start that it spent at its CPU limit. */
  throttled: number;
  /** The counters were read long after startup, so these figures are only upper bounds. */
  isUpperBound: boolean;
}

/** For this many seconds after startup, an idle container's counters still mostly reflect the startup. */
const STILL_FRESH = 900;

/** Undefined without counters that cover at least half of the start. */
export function startupUsageOf({ typical, counters, limit, use: useNow = 0 }: Subject): StartupUsage | undefined {
  if (!typical || !counters) return undefined;
  const { ranAt, seconds } = typical.start;
  const covered = Math.min(seconds, counters.at - ranAt);
  if (covered <= 0 || covered < seconds / 2) return undefined;
  const { cpuSeconds, throttledSeconds } = counters;
  const use = (1000 * cpuSeconds) / covered;
  const throttled = throttledSeconds === undefined ? use / limit : throttledSeconds / covered;
  const since = counters.at - ranAt - seconds;
  const isBusyNow = limit > 0 && useNow > limit / 2;
  return {
    cpuSeconds,
    use,
    throttled: limit > 0 ? Math.min(1, throttled) : 0,
    isUpperBound: since > (isBusyNow ? seconds / 4 : STILL_FRESH),
  };
}
