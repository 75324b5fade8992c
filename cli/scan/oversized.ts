/** Finds a CPU request that is needed only during startup. That takes a usage history. */

import {
  cannotBoost,
  cpuText,
  durationText,
  type Finding,
  inSystemNamespace,
  isInSystemNamespace,
  withAdvice,
} from "./judgement.ts";
import { hasProbe } from "./start-time.ts";
import { startupUsageOf } from "./startup-usage.ts";
import type { Subject } from "./subject.ts";
import { freedBy, mustBePodWide, type Settings, trySettings } from "./trial.ts";

/** In millicores: the least request to suggest, and the least saving in each pod that is worth a resize. */
const MIN_REQUEST = 100;
const MIN_SAVING = 100;
/** The suggestion is this many times the highest use that was seen. */
const HEADROOM = 2;
const MIN_SAMPLES = 4;
/** A shorter history may have missed the day's peak. */
const DAY = 86_400;

const requestFor = (use: number): number => Math.max(MIN_REQUEST, Math.ceil((HEADROOM * use) / 10) * 10);

/** Whether a container that uses this much could do with half of its request. */
export const isIdleAt = ({ request }: Subject, use: number): boolean =>
  requestFor(use) <= Math.min(request / 2, request - MIN_SAVING);

/**
 * Excludes a container with no probe, whose request would drop as soon as it ran, and a pod with `spec.resources`,
 * whose pod-level request would not drop at all.
 */
export const mayBeOversized = (subject: Subject): boolean =>
  hasProbe(subject.container) && !mustBePodWide(subject) && isIdleAt(subject, subject.use ?? 0);

/**
 * Whether startup needs more CPU than `request`. If no counters cover the start, it is safer to assume that it does.
 */
function startNeedsMoreThan(request: number, subject: Subject): boolean {
  const usage = startupUsageOf(subject);
  if (usage) return usage.cpuSeconds >= 1 && usage.use > request;
  return subject.typical?.start.seconds !== 0;
}

/**
 * `post-startup-cpu` alone would lower the limit too, which frees nothing. So the limit is kept, unless the pod is
 * Guaranteed.
 */
function settingsFor(request: number, subject: Subject, canApply: (settings: Settings) => boolean): Settings {
  const alone = { "post-startup-cpu": cpuText(request) };
  const keepingLimit = { ...alone, "post-startup-cpu-limit": cpuText(subject.limit) };
  return subject.limit > 0 && canApply(keepingLimit) ? keepingLimit : alone;
}

export const idlesAfterStart: Finding = (subject, { cluster }) => {
  const { history } = subject;
  if (!history || history.samples < MIN_SAMPLES || !mayBeOversized(subject)) return undefined;
  const peak = Math.max(history.peak, subject.use ?? 0);
  const request = requestFor(peak);
  if (!isIdleAt(subject, peak) || !startNeedsMoreThan(request, subject)) return undefined;

  const seen = `once started it used at most ${cpuText(peak)} of ${cpuText(subject.request)}, in ${durationText(history.seconds)} of history`;
  const unconfirmed = history.seconds < DAY;
  if (isInSystemNamespace(subject)) return inSystemNamespace(subject);
  if (history.isPartial) {
    const reason = `${seen}, but Prometheus answered only in part, so its peak may be missing`;
    return { verdict: "oversized", reason, unconfirmed: true };
  }
  if (subject.autoscaler?.utilizationTargets.length) {
    const reason = `${seen}, but a lower request would make HorizontalPodAutoscaler ${subject.autoscaler.name} add pods`;
    return { verdict: "oversized", reason, unconfirmed };
  }
  const settings = settingsFor(request, subject, (each) => !!trySettings(subject, each, cluster).cpu);
  const trial = trySettings(subject, settings, cluster);
  if (!trial.cpu) return cannotBoost(trial);
  const { postStartup } = trial.cpu;
  const freed = freedBy(subject, postStartup);
  if (freed < MIN_SAVING) return undefined;
  const limitFalls =
    postStartup.limits < subject.limit ? `; its limit falls to ${cpuText(Number(postStartup.limits))} too` : "";
  return {
    verdict: "oversized",
    reason: withAdvice(seen + limitFalls, trial),
    unconfirmed,
    settings,
    coresFreed: (freed * subject.replicas.filter(({ node }) => node).length) / 1000,
  };
};
