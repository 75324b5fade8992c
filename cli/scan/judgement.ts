/** The verdicts, and the words that their reasons share. */

import type { Cluster } from "../../shared/boost/cluster.ts";
import { formatMilli } from "../../shared/kube/quantity.ts";
import { SYSTEM_NAMESPACES } from "../../shared/names.ts";
import { REASONS } from "../../shared/reasons.ts";
import type { Gain } from "./gain.ts";
import type { Subject } from "./subject.ts";
import type { Settings, Trial } from "./trial.ts";

/** In the order of a report. */
export const VERDICTS = ["slow-start", "oversized", "cannot-boost", "not-cpu", "boosted", "fine"] as const;
export type Verdict = (typeof VERDICTS)[number];

export interface Judgement {
  verdict: Verdict;
  reason: string;
  /** True if the available data cannot confirm the verdict. */
  unconfirmed?: boolean;
  settings?: Settings;
  /** The estimated saving for each start. */
  secondsSaved?: number | undefined;
  /** What a boost that it has already gives it. */
  gain?: Gain | undefined;
  /** The total over all replicas. */
  coresFreed?: number;
}

export interface ScanContext {
  cluster: Cluster;
  slowSeconds: number;
}

export type Finding = (subject: Subject, context: ScanContext) => Judgement | undefined;

export const cpuText = (millicores: number): string => formatMilli(BigInt(Math.ceil(millicores)));

export function durationText(seconds: number): string {
  if (seconds < 120) return `${Math.round(seconds)} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  return seconds < 172_800 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86_400)} days`;
}

export const withAdvice = (reason: string, { advice }: Trial): string =>
  advice ? `${reason}; mind that ${advice.message}` : reason;

export function cannotBoost({ obstacle }: Trial): Judgement {
  const reason = obstacle
    ? `${obstacle.reason}: ${obstacle.message} (${REASONS[obstacle.reason].cure})`
    : "its own settings switch a CPU boost off, or keep it too small to help";
  return { verdict: "cannot-boost", reason };
}

export const isInSystemNamespace = ({ workload }: Subject): boolean => SYSTEM_NAMESPACES.includes(workload.namespace);

export const inSystemNamespace = ({ workload }: Subject): Judgement => ({
  verdict: "cannot-boost",
  reason: `pods in ${workload.namespace} never reach the webhook`,
});
