// Everything that is to be done on one node, from its pods, its borrowers and the cluster's pending pods.
import { sum } from "../../../shared/kube/quantity.ts";
import { asFailed, hasFailed, MOST_YIELD_RECORDS, type YieldRecord } from "../../../shared/stored/status.ts";
import { type Allowance, NO_MORE } from "../../pod/decide/inputs.ts";
import type { BoundPod, PendingPod } from "./neighbours.ts";
import { freeNow, freeWithoutLoans, type NodeState, planRaises, planYield } from "./node.ts";
import {
  candidatesOf,
  deadlineOf,
  holdsUpRaisesUntil,
  isIgnored,
  mayBeBindingTo,
  type NodeInput,
  openYieldsOn,
  trackFitting,
} from "./pending.ts";
import { fits } from "./requests.ts";
import { type Borrower, type Raise, yieldAllowance } from "./share.ts";

export interface NodePlan {
  /** The new records of yields, by the key of the pod that has them. */
  records?: Map<string, YieldRecord[]>;
  /** Yields, or the ends of yields that have failed. */
  allowances?: Map<Borrower, Allowance>;
  /** The pods that the yields are for. */
  yieldedTo?: PendingPod[];
  /** Undefined for a borrower for which there is nothing more now. */
  raises?: Map<Borrower, Raise | undefined>;
}

const recordsOf = ({ yields }: NodeInput, key: string): YieldRecord[] =>
  yields.filter((each) => each.key === key).map(({ record }) => record);

/** Ends the yields here that have not worked, if there are any. */
function closeYields(input: NodeInput, state: NodeState): NodePlan | undefined {
  const [records, allowances] = [new Map<string, YieldRecord[]>(), new Map<Borrower, Allowance>()];
  const open = openYieldsOn(input);
  // Newcomers may take the room, so that a pod is yielded to again and again. Only the latest yield can be overdue.
  const inTime = new Set(open.filter(({ record }) => input.now < deadlineOf(record)).map(({ record }) => record.pod));
  for (const { key, record } of open) {
    const pod = input.pending.get(record.pod);
    if (!pod || pod.nominatedFor || state.pods.some(({ uid }) => uid === pod.uid)) continue;
    const others = (records.get(key) ?? recordsOf(input, key)).filter((each) => each !== record);
    const isConsidered = state.pending.includes(pod);
    // If other pods have taken the room, the record is dropped so that another node may yield.
    if (isConsidered && !fits(pod.requests, freeWithoutLoans(state))) records.set(key, others);
    else if (!isConsidered || !inTime.has(pod.uid)) {
      records.set(key, [...others, asFailed(record, new Date(input.now).toISOString())]);
      const expired = { ...NO_MORE, yieldsTo: "a pod that stayed Pending" };
      for (const borrower of state.borrowers) if (borrower.key === key) allowances.set(borrower, expired);
    }
  }
  return records.size > 0 ? { records, allowances } : undefined;
}

/** Tenants must not learn the names of each other's pods. */
function nameFor({ pod }: Borrower, to: readonly PendingPod[]): string {
  const neighbour = to.find(({ namespace }) => namespace === pod.namespace);
  return neighbour ? `pod ${neighbour.name}` : "a pod in another namespace";
}

/** A further yield to the same pod replaces the record of the one before. */
function withYieldTo(records: readonly YieldRecord[], pods: readonly PendingPod[], now: number): YieldRecord[] {
  const others = records.filter((record) => !pods.some(({ uid }) => uid === record.pod));
  const added = pods.map(({ uid, owner }) => ({ pod: uid, owner, at: new Date(now).toISOString() }));
  return [...others, ...added].slice(-MOST_YIELD_RECORDS);
}

/** Returns undefined unless loans have to go back. Only one node at a time yields to a pod. */
function yieldLoans(input: NodeInput, state: NodeState): NodePlan | undefined {
  const elsewhere = input.yields.filter(
    ({ node, record }) => node !== state.node.name && !hasFailed(record) && input.now < deadlineOf(record),
  );
  const isClaimed = ({ uid }: PendingPod) => elsewhere.some(({ record }) => record.pod === uid);
  const isNeedy = (pod: PendingPod) =>
    pod.nominatedFor || (pod.unschedulable && !isClaimed(pod) && !input.hasLoan(pod));
  const planned = planYield(state, state.pending.filter(isNeedy));
  if (!planned) return undefined;
  const [records, allowances] = [new Map<string, YieldRecord[]>(), new Map<Borrower, Allowance>()];
  for (const [borrower, requests] of planned.keeps) {
    const allowance = yieldAllowance(borrower, { ...borrower.loan.whole, requests }, nameFor(borrower, planned.to));
    if (!allowance) continue;
    allowances.set(borrower, allowance);
    records.set(borrower.key, withYieldTo(recordsOf(input, borrower.key), planned.to, input.now));
  }
  return { records, allowances, yieldedTo: planned.to };
}

function raiseLoans({ now, expected }: NodeInput, state: NodeState, candidates: readonly PendingPod[]): NodePlan {
  if (state.pending.some((pod) => now < holdsUpRaisesUntil(pod))) return {};
  const considered = new Set(state.pending);
  const pending = candidates.filter((pod) => considered.has(pod) || mayBeBindingTo(state.node, pod));
  return { raises: planRaises({ ...state, pending }, sum(expected.map(({ cpu }) => cpu))) };
}

/** Plans the first of these that is needed: ending yields that have not worked, yielding, or raising. */
export function planNode(given: NodeInput, pods: readonly BoundPod[]): NodePlan & Pick<NodeInput, "fitsSince"> {
  const { node } = given;
  // A pod that has just been bound can show both on the node and among those that are pending.
  const bound = new Map(pods.map(({ uid, generation }) => [uid, generation]));
  const borrowers = given.borrowers.filter(({ pod }) => bound.has(pod.uid));
  const candidates = candidatesOf(given).filter(({ uid }) => !bound.has(uid));
  const input = { ...given, fitsSince: trackFitting(given, candidates, freeNow({ node, pods })) };
  const state = { node, pods, borrowers, pending: candidates.filter((pod) => !isIgnored(input, pod)) };
  // A loan that is older than its pod's last resize would count twice. The node is queued once it has caught up.
  const isOutdated = ({ pod, generation }: Borrower) => (bound.get(pod.uid) ?? 0) > generation;
  if (state.pending.length > 0 && borrowers.some(isOutdated)) return { fitsSince: input.fitsSince };
  const plan = closeYields(input, state) ?? yieldLoans(input, state) ?? raiseLoans(input, state, candidates);
  return { ...plan, fitsSince: input.fitsSince };
}
