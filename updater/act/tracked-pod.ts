// What the updater keeps beside each pod. Losing any of it costs at most a retry.
import type { Reason } from "../../shared/reasons.ts";
import type { Status } from "../../shared/stored/status.ts";
import { STUCK_AFTER_MS } from "../pod/decide/phase.ts";
import type { Report } from "../pod/decide/report.ts";
import type { Grant } from "../pod/observe/facts.ts";
import type { ManagedPod } from "../pod/observe/managed-pod.ts";
import type { Failures } from "./failures.ts";
import type { FairQueue } from "./fair-queue.ts";

export interface TrackedPod {
  key: string;
  pod: ManagedPod;
  /** When its present spec was first seen. */
  seenAt: number;
  timer?: NodeJS.Timeout;
  /** The queue in which it waits for its turn. */
  waitsIn?: FairQueue;
  /** The write that is under way. */
  busy?: Promise<void>;
  grant?: Grant;
  owesRecount?: boolean;
  /** Since when a resize other than a raise has been the next step. */
  resizeDueSince?: number;
  /** The status that is to be written next. */
  unwritten?: Status;
  /** A report on its way, with the pod that it was decided from. It may be stored and never answered. */
  sent?: { report: Report; from: ManagedPod };
  /** The key of the last resize that was stored, and the status that the last report replaced. */
  last?: { resize?: string; report?: string };
  failures?: Failures;
  /** An event has told of what status cannot. */
  alerted?: Reason;
}

/** Why the pod is stuck, whether or not its status could be written to say so. */
export function stuckReason({ pod, resizeDueSince, unwritten, failures }: TrackedPod, now: number): Reason | undefined {
  if (pod.over) return undefined;
  if (!pod.plan) return "DamagedPlan";
  if (resizeDueSince !== undefined && now - resizeDueSince >= STUCK_AFTER_MS) return "ResizeRefused";
  const told = (unwritten ?? pod.status)?.containers.find(({ phase }) => phase === "stuck");
  return told?.reason ?? (failures?.untold(now, !!unwritten) ? "WriteFails" : undefined);
}
