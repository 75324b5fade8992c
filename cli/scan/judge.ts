/** Decides a container's verdict. The first finding that applies wins. */

import { describeSize, RESOURCES, sizeOf } from "../../shared/kube/size.ts";
import { boosts } from "../../shared/stored/plan.ts";
import { describeGain, gainOf, needsEstimate } from "./gain.ts";
import { cpuText, type Finding, type Judgement, type ScanContext } from "./judgement.ts";
import { idlesAfterStart, mayBeOversized } from "./oversized.ts";
import { isSlow, startsSlowly, waitsForImage } from "./slow-start.ts";
import { hasProbe } from "./start-time.ts";
import { boostsCpu, type Subject } from "./subject.ts";

const hasBoost = ({ plan }: Subject): Judgement | undefined => {
  if (!plan) return undefined;
  const gets = RESOURCES.filter((resource) => boosts(plan, resource)).map((resource) => {
    const [startup, postStartup] = [plan.startup, plan.postStartup].map((each) => describeSize(sizeOf(each, resource)));
    return `${resource} ${startup} to start, then ${postStartup}`;
  });
  return gets.length > 0 ? { verdict: "boosted", reason: `it gets ${gets.join(", and ")}` } : undefined;
};

const hasCpuBoost: Finding = (subject) => {
  const judgement = boostsCpu(subject) ? hasBoost(subject) : undefined;
  const gain = gainOf(subject);
  return judgement && gain ? { ...judgement, reason: `${judgement.reason}; ${describeGain(gain)}`, gain } : judgement;
};

/**
 * Under a limit of less than one core, more CPU is sure to speed up the start. So this ranks above an oversized
 * request.
 */
const starvesAtStart: Finding = (subject, context) => {
  const judgement = subject.limit > 0 && subject.limit < 1000 ? startsSlowly(subject, context) : undefined;
  return judgement?.verdict === "slow-start" ? judgement : undefined;
};

const hasNoStartTime: Finding = ({ container, typical, isPlainInit }) => {
  if (!isPlainInit && !hasProbe(container))
    return { verdict: "fine", reason: "it has no probe, so nothing tells when it has started", unconfirmed: true };
  const reason = "its start time is unknown: it is not ready, or has been unready since it started";
  return typical ? undefined : { verdict: "fine", reason, unconfirmed: true };
};

const looksIdle: Finding = (subject) => {
  const { use, history, request } = subject;
  if (use === undefined || history || !mayBeOversized(subject)) return undefined;
  const reason = `it uses ${cpuText(use)} of ${cpuText(request)} now, but one sample is too little to lower a request`;
  return { verdict: "fine", reason };
};

const FINDINGS: Finding[] = [
  hasCpuBoost,
  starvesAtStart,
  idlesAfterStart,
  startsSlowly,
  waitsForImage,
  hasBoost,
  hasNoStartTime,
  looksIdle,
];

export function judge(subject: Subject, context: ScanContext): Judgement {
  for (const finding of FINDINGS) {
    const judgement = finding(subject, context);
    if (judgement) return judgement;
  }
  return { verdict: "fine", reason: "it starts quickly" };
}

/**
 * Prometheus and the kubelets are costly to query, so they are asked only about containers whose verdict could change.
 */
export const needsHistory = (subject: Subject): boolean => !boostsCpu(subject) && mayBeOversized(subject);

export function needsCounters(subject: Subject, slowSeconds: number): boolean {
  if (!subject.typical || subject.counters) return false;
  return boostsCpu(subject) ? needsEstimate(subject) : isSlow(subject, slowSeconds) || !!subject.history;
}
