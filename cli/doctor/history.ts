/** What happened to a workload's pods at admission, according to the plans that the webhook wrote on them. */

import type { Pod } from "../../shared/kube/pod.ts";
import { PLAN_ANNOTATION } from "../../shared/names.ts";
import type { Warning } from "../../shared/reasons.ts";
import { readPlan } from "../../shared/stored/plan.ts";
import { givesBoost, obstacleAmong } from "./forecast.ts";

export interface History {
  /** The newest of the pods. */
  latest: { pod: Pod; createdAt: number };
  pods: number;
  boosted: number;
  /** Pods that the webhook saw and did not boost, and why for one of them. */
  refused?: { count: number; obstacle: Warning };
  /** Pods that should have a plan and have none, and when the newest of them was created. */
  unseen?: { count: number; createdAt: number };
}

/** `isDue` says that the webhook would have given this pod a plan. */
export function withPod(before: History | undefined, pod: Pod, createdAt: number, isDue: boolean): History {
  const latest = before && before.latest.createdAt > createdAt ? before.latest : { pod, createdAt };
  const history = { boosted: 0, ...before, latest, pods: (before?.pods ?? 0) + 1 };
  const text = pod.metadata?.annotations?.[PLAN_ANNOTATION];
  if (text === undefined && isDue) {
    const { unseen = { count: 0, createdAt } } = history;
    return { ...history, unseen: { count: unseen.count + 1, createdAt: Math.max(unseen.createdAt, createdAt) } };
  }
  const plan = readPlan(text);
  if (plan && givesBoost(plan)) return { ...history, boosted: history.boosted + 1 };
  const obstacle = obstacleAmong(plan?.warnings ?? []);
  return obstacle ? { ...history, refused: { count: (history.refused?.count ?? 0) + 1, obstacle } } : history;
}
