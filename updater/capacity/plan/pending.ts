/**
 * Which pending pods a node has to consider. We judge them by resources alone, and a pod can be Pending for other causes,
 * such as anti-affinity. So a node ignores a pod that has stayed Pending beside enough free room. If that room came from
 * a yield, the yield has failed: the loans are restored, and the other pods of the same owner are ignored too.
 */
import { SINCE } from "../../../shared/kube/version.ts";
import { hasFailed, type YieldRecord } from "../../../shared/stored/status.ts";
import type { LendingNode, PendingPod } from "./neighbours.ts";
import { mayLandOn } from "./node.ts";
import { type Amounts, fits, minus } from "./requests.ts";
import { type Borrower, holdsLoan } from "./share.ts";

/** A scheduler tries a pod at most 10 s after it has come, or after room has come free. */
const SCHEDULING_TIMEOUT_MS = 12_000;
/** A kubelet that has not freed the room by now is not going to. */
const YIELD_TIMEOUT_MS = 30_000;
const IGNORE_MS = 600_000;
const MOST_FAILED_YIELDS = 3;

/** A pod that a controller may be creating just now. Its CPU is not lent until this time. */
export type ExpectedPod = { cpu: bigint; until: number };

/** What the cache has for a node at one moment. */
export interface NodeInput {
  node: LendingNode;
  borrowers: readonly Borrower[];
  /** Those of the whole cluster, by UID. */
  pending: ReadonlyMap<string, PendingPod>;
  /** The cluster's records that are still in effect, each with the key and the node of the pod that has it. */
  yields: readonly { key: string; node: string | undefined; record: YieldRecord }[];
  expected: readonly ExpectedPod[];
  /** By UID, since when an unschedulable pod has fitted in the free room. A new leader begins these anew. */
  fitsSince: ReadonlyMap<string, number>;
  /** Whether a pod still has a CPU loan of its own, which it gives back before others yield to it. */
  hasLoan(pod: PendingPod): boolean;
  now: number;
}

/** The time by which a yield must have worked. For a failed one, the time until which its pod's owner is ignored. */
export const deadlineOf = (record: YieldRecord): number =>
  Date.parse(record.at) + (hasFailed(record) ? IGNORE_MS : YIELD_TIMEOUT_MS);

export const isInEffect = (record: YieldRecord, pending: NodeInput["pending"], now: number): boolean =>
  hasFailed(record) ? now < deadlineOf(record) : pending.has(record.pod);

export const openYieldsOn = ({ node, yields }: NodeInput) =>
  yields.filter((each) => each.node === node.name && !hasFailed(each.record));

/** The pending pods that could be bound here. One that is nominated to another node is on its way there. */
export const candidatesOf = ({ node, pending }: NodeInput): PendingPod[] =>
  [...pending.values()].filter((pod) => (pod.nominatedFor ?? node.name) === node.name && mayLandOn(node, pod));

/** A scheduler has tried the pod, and has found it no place since. */
export const hasNoPlace = ({ unschedulable, nominatedFor }: PendingPod): boolean => unschedulable && !nominatedFor;

/** Returns `fitsSince` as of now. A pod that is being ignored stays so, even once its room has been lent. */
export function trackFitting({ fitsSince, now }: NodeInput, candidates: readonly PendingPod[], free: Amounts) {
  const nominated = candidates.filter(({ nominatedFor }) => nominatedFor);
  const room = nominated.reduce((left, { requests }) => minus(left, requests), free);
  const tracked = new Map<string, number>();
  for (const { uid, requests } of candidates.filter(hasNoPlace)) {
    const since = fitsSince.get(uid) ?? now;
    if (now >= since + SCHEDULING_TIMEOUT_MS + IGNORE_MS) continue;
    if (now >= since + SCHEDULING_TIMEOUT_MS || fits(requests, room)) tracked.set(uid, since);
  }
  return tracked;
}

export function isIgnored({ node, yields, fitsSince, now }: NodeInput, pod: PendingPod): boolean {
  if (!hasNoPlace(pod)) return false;
  if (now >= (fitsSince.get(pod.uid) ?? now) + SCHEDULING_TIMEOUT_MS) return true;
  const failed = yields.filter(({ record }) => hasFailed(record) && record.owner === pod.owner);
  const nodes = new Set(failed.map((each) => each.node));
  return nodes.has(node.name) || nodes.size >= MOST_FAILED_YIELDS;
}

/**
 * While a pod's volumes or devices are being bound, the scheduler holds a node's room for it, for minutes if need be.
 * Before 1.35 the pod does not show which node that is, and may still show an earlier Unschedulable condition.
 */
export const mayBeBindingTo = ({ kubelet = 0 }: LendingNode, pod: PendingPod): boolean =>
  pod.hasClaims && kubelet < SINCE.nominationWhileBinding;

/** A scheduler that has not tried a pod yet may bind it at any moment, without having seen a raise. */
export const holdsUpRaisesUntil = ({ unschedulable, nominatedFor, seenAt }: PendingPod): number =>
  unschedulable || nominatedFor ? 0 : seenAt + SCHEDULING_TIMEOUT_MS;

/** Whether the node's pods have to be read at all. */
export function hasSomethingToDecide(input: NodeInput): boolean {
  if (input.borrowers.length === 0) return false;
  if (input.borrowers.some(({ loan }) => loan.asks) || openYieldsOn(input).length > 0) return true;
  const mayNeedYield = (pod: PendingPod) => pod.unschedulable && !isIgnored({ ...input, fitsSince: new Map() }, pod);
  return input.borrowers.some(holdsLoan) && candidatesOf(input).some(mayNeedYield);
}

/** The times at which the node's plan may come out differently though nothing has changed. */
export const deadlinesOf = (input: NodeInput): number[] => [
  ...[...input.fitsSince.values()].map((since) => since + SCHEDULING_TIMEOUT_MS),
  ...input.yields.map(({ record }) => deadlineOf(record)),
  ...input.expected.map(({ until }) => until),
  ...candidatesOf(input).map(holdsUpRaisesUntil),
];
