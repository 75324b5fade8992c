/** Decides whether a slow start is limited by CPU or by something else. */

import { describeSize } from "../../shared/kube/size.ts";
import { adviceOn } from "./autoscalers.ts";
import {
  cannotBoost,
  cpuText,
  durationText,
  type Finding,
  inSystemNamespace,
  isInSystemNamespace,
  type Judgement,
  type ScanContext,
  withAdvice,
} from "./judgement.ts";
import { slowestProbe } from "./start-time.ts";
import { type StartupUsage, startupUsageOf } from "./startup-usage.ts";
import type { Subject } from "./subject.ts";
import { type Settings, trySettings } from "./trial.ts";

/** A start that is throttled for less than this share of its time is mostly waiting for something else. */
const THROTTLED = 0.3;
/** A smaller rise is not worth a resize. */
const MIN_RISE = 1.25;
/**
 * In millicores. A start that uses less than `IDLE` is waiting. One that uses more than `WHOLE_CORE` is not short of
 * CPU.
 */
const IDLE = 100;
const WHOLE_CORE = 800;

const secondsOf = ({ typical }: Subject): number => typical?.start.seconds ?? 0;

export const isSlow = (subject: Subject, slowSeconds: number): boolean =>
  !!subject.typical?.start.killedBy || (secondsOf(subject) > 0 && secondsOf(subject) >= slowSeconds);

const notCpu = (reason: string): Judgement => ({ verdict: "not-cpu", reason });

/** If the container passed the first probe that ran, the probe's timing is what makes the start slow. */
function waitsForProbe(subject: Subject): Judgement | undefined {
  const probe = slowestProbe(subject.container);
  if (!probe || subject.typical?.start.killedBy) return undefined;
  const { kind, initialDelaySeconds: delay, periodSeconds: period } = probe;
  if (secondsOf(subject) > probe.seconds + Math.max(2, delay / 4)) return undefined;
  return delay >= period
    ? notCpu(`it waits for its ${kind} probe's initial delay of ${delay} s; lower initialDelaySeconds`)
    : notCpu(`it waits for its ${kind} probe, which runs only every ${period} s; lower periodSeconds`);
}

/** A container with no limit is slowed only on a busy node, where it gets about its request. */
const mayLackShare = ({ request }: Subject, { use }: StartupUsage): boolean =>
  use >= Math.max(IDLE, request / 2) && use < WHOLE_CORE && request < WHOLE_CORE;

function isNotCpuBound(subject: Subject): Judgement | undefined {
  const { limit, request } = subject;
  const usage = startupUsageOf(subject);
  if (!usage) {
    if (limit > 0 || request === 0) return undefined;
    return { ...notCpu("no CPU limit holds it, so it is waiting or its node is busy"), unconfirmed: true };
  }
  if (limit > 0 ? usage.throttled >= THROTTLED : mayLackShare(subject, usage)) return undefined;
  if (usage.use >= IDLE) return notCpu("no CPU limit holds it back, so it is waiting or cannot use more cores");
  return notCpu(`it is waiting for something: it used ${usage.cpuSeconds.toFixed(1)} s of CPU to start`);
}

/** The number of cores that a program can use is unknown. This assumes one, or twice its limit if that is more. */
function secondsSavedAt(boostedLimit: number, subject: Subject): number {
  const seconds = secondsOf(subject);
  const usable = Math.min(boostedLimit, Math.max(1000, 2 * subject.limit));
  const saved = seconds * (startupUsageOf(subject)?.throttled ?? 1) * (1 - subject.limit / usable);
  return Math.round(Math.min(saved, seconds - (slowestProbe(subject.container)?.initialDelaySeconds ?? 0)));
}

function evidenceOf(subject: Subject): { text: string; unconfirmed: boolean } {
  const usage = startupUsageOf(subject);
  const limit = `its limit of ${cpuText(subject.limit)}`;
  if (usage && !usage.isUpperBound)
    return { text: `throttled at ${limit} for ${Math.round(100 * usage.throttled)}% of its start`, unconfirmed: false };
  if (usage) return { text: `throttled at ${limit}, though perhaps after its start`, unconfirmed: true };
  const warning = subject.typical?.start.isShared ? ", unless the time is another container's" : "";
  return { text: `slow under ${limit}${warning}`, unconfirmed: true };
}

/** A container that runs to its end has no traffic to warm up for. */
const servesTraffic = ({ isPlainInit, workload }: Subject): boolean =>
  !isPlainInit && workload.kind !== "Job" && workload.kind !== "CronJob";

function boostLimit(subject: Subject, { cluster }: ScanContext): Judgement {
  const settings: Settings =
    servesTraffic(subject) || subject.isPlainInit ? { cpu: "auto" } : { cpu: "auto", hold: "0s" };
  const trial = trySettings(subject, settings, cluster);
  const boostedLimit = Number(trial.cpu?.startup.limits ?? 0n);
  // `auto` does not warn when it is cut, so the trial is repeated with a factor to get the reason.
  if (!trial.cpu || boostedLimit < MIN_RISE * subject.limit)
    return cannotBoost(trial.obstacle ? trial : trySettings(subject, { cpu: "4x" }, cluster));
  const { text, unconfirmed } = evidenceOf(subject);
  const { killedBy } = subject.typical?.start ?? {};
  const killed = killedBy && `its ${killedBy} probe kills it after ${secondsOf(subject)} s, before it has started`;
  const size = `it would start with ${describeSize(trial.cpu.startup)}`;
  const reason = withAdvice(
    [killed, text, size, servesTraffic(subject) && adviceOn(subject.autoscaler)].filter(Boolean).join("; "),
    trial,
  );
  const secondsSaved = killedBy ? undefined : secondsSavedAt(boostedLimit, subject);
  return { verdict: "slow-start", reason, unconfirmed, settings, secondsSaved };
}

/** `auto` does not speed up a start where there is no limit. */
function boostRequest(subject: Subject, { cluster }: ScanContext): Judgement {
  const settings = { cpu: "4x" };
  const trial = trySettings(subject, settings, cluster);
  if (!trial.cpu) return cannotBoost(trial);
  const reason = "it works hard and has no limit, so a larger request helps only if its node is busy";
  return { verdict: "slow-start", reason: withAdvice(reason, trial), unconfirmed: true, settings };
}

function boost(subject: Subject, context: ScanContext): Judgement {
  if (isInSystemNamespace(subject)) return inSystemNamespace(subject);
  const judgement = (subject.limit > 0 ? boostLimit : boostRequest)(subject, context);
  const asksAlready = judgement.settings && trySettings(subject, {}, context.cluster).cpu;
  return asksAlready
    ? { ...judgement, reason: `${judgement.reason}; it asks for a boost and got none, so run doctor` }
    : judgement;
}

export const startsSlowly: Finding = (subject, context) =>
  isSlow(subject, context.slowSeconds)
    ? (waitsForProbe(subject) ?? isNotCpuBound(subject) ?? boost(subject, context))
    : undefined;

export const waitsForImage: Finding = ({ typical }, { slowSeconds }) =>
  typical && typical.start.pullSeconds >= Math.max(1, slowSeconds)
    ? notCpu(`${durationText(typical.start.pullSeconds)} went to an image pull, or to volumes, before it ran`)
    : undefined;
