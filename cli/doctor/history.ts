/** What happened to a workload's pods at admission, according to the plans that the webhook wrote on them. */

import type { Pod } from "../../shared/kube/pod.ts";
import { PLAN_ANNOTATION } from "../../shared/names.ts";
import type { StoredWarning } from "../../shared/reasons.ts";
import { readPlan } from "../../shared/stored/plan.ts";
import { givesBoost, obstacleAmong } from "./forecast.ts";

export interface History {
  /** The newest of the pods. */
  latest: { pod: Pod; createdAt: number };
  pods: number;
  boosted: number;
  /** Those of the boosted pods that got their plan from the updater. */
  late: number;
  /** Pods that the webhook saw and did not boost, and why for one of them. */
  refused?: { count: number; obstacle: StoredWarning };
  /** Pods that admission has missed, and that the updater will take on when they next start. */
  missed: number;
  /** Those of them that it should have taken on by now. */
  overdue: number;
}

export interface SeenPod {
  pod: Pod;
  createdAt: number;
  /** Set if it lacks a plan that the webhook would give it now. */
  missed?: "warm" | "overdue" | undefined;
}

export function withPod(before: History | undefined, { pod, createdAt, missed }: SeenPod): History {
  const latest = before && before.latest.createdAt > createdAt ? before.latest : { pod, createdAt };
  const history = { boosted: 0, late: 0, missed: 0, overdue: 0, ...before, latest, pods: (before?.pods ?? 0) + 1 };
  if (missed)
    return { ...history, missed: history.missed + 1, overdue: history.overdue + Number(missed === "overdue") };
  const plan = readPlan(pod.metadata?.annotations?.[PLAN_ANNOTATION]);
  if (plan && givesBoost(plan))
    return { ...history, boosted: history.boosted + 1, late: history.late + Number(!!plan.takenOnAt) };
  const obstacle = obstacleAmong(plan?.warnings ?? []);
  return obstacle ? { ...history, refused: { count: (history.refused?.count ?? 0) + 1, obstacle } } : history;
}
