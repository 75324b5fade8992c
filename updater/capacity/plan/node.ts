// What one node can lend, and what must be given back on it. It is no scheduler: it judges by resources alone.
import { allowsNow } from "../../../shared/kube/nodes.ts";
import { max, min, sum } from "../../../shared/kube/quantity.ts";
import { type Field, type Size, smaller } from "../../../shared/kube/size.ts";
import type { Loan } from "../../pod/decide/loan.ts";
import type { BoundPod, LendingNode, PendingPod, PendingSpec } from "./neighbours.ts";
import { type Amounts, cpuIn, fits, minus, most, plus } from "./requests.ts";
import { type Borrower, isYielding, type Raise, shareEvenly } from "./share.ts";

export interface NodeState {
  node: LendingNode;
  pods: readonly BoundPod[];
  /** Each is one of `pods`. */
  borrowers: readonly Borrower[];
  /** The pending pods that could be bound here, without those that the node ignores. */
  pending: readonly PendingPod[];
}

export const mayLandOn = (node: LendingNode, pod: PendingSpec): boolean =>
  fits(pod.requests, node.capacity) && allowsNow(pod.constraint, node);

/** What the scheduler finds free now. */
export const freeNow = ({ node, pods }: Pick<NodeState, "node" | "pods">): Amounts =>
  pods.reduce((free, { held }) => minus(free, held), node.capacity);

/** The part of a loan whose return would free room. */
const returnable = ({ loan }: Borrower): bigint => (loan.waitsForRoom ? 0n : loan.has.requests);

/** What it would find free once every loan had gone back, and the kubelet had applied every resize. */
export function freeWithoutLoans({ node, pods, borrowers }: NodeState): Amounts {
  const free = pods.reduce((left, { requests }) => minus(left, requests), node.capacity);
  const here = borrowers.filter(({ pod }) => pods.some(({ uid }) => uid === pod.uid));
  return plus(free, { cpu: sum(here.map(returnable)) });
}

export interface Yield {
  /** The pods that it makes room for. */
  to: PendingPod[];
  /** The request that each borrower who has to give something back keeps of its loan. */
  keeps: Map<Borrower, bigint>;
}

/** Each pod that yields costs several writes, and a pending pod waits for them all. More yield only if these have too little. */
const SHARING_A_YIELD = 8;

/** Those that have yielded before come first, and then those with the largest loans. */
function fewestToYield(state: NodeState, needed: bigint): Borrower[] {
  const ranked = state.borrowers
    .map((borrower) => ({ borrower, cpu: returnable(borrower), hasYielded: isYielding(borrower) }))
    .filter(({ cpu }) => cpu > 0n)
    .sort((a, b) => Number(b.hasYielded) - Number(a.hasYielded) || Number(b.cpu - a.cpu));
  let count = SHARING_A_YIELD;
  while (count < ranked.length && sum(ranked.slice(0, count).map(({ cpu }) => cpu)) < needed) count++;
  return ranked.slice(0, count).map(({ borrower }) => borrower);
}

/** Makes room for as many of these pods as would fit without the loans, in the scheduler's order. */
export function planYield(state: NodeState, needy: readonly PendingPod[]): Yield | undefined {
  const rankOf = ({ nominatedFor, priority }: PendingPod) => (nominatedFor ? Number.MAX_SAFE_INTEGER : priority);
  let left = freeWithoutLoans(state);
  const to: PendingPod[] = [];
  for (const pod of needy.toSorted((a, b) => rankOf(b) - rankOf(a))) {
    if (!fits(pod.requests, left)) continue;
    to.push(pod);
    left = minus(left, pod.requests);
  }
  if (to.length === 0) return undefined;
  const needed = sum(state.borrowers.map(returnable)) - cpuIn(left);
  const claims = fewestToYield(state, needed).map((borrower) => ({ borrower, least: 0n, most: returnable(borrower) }));
  const shares = shareEvenly(sum(claims.map(({ most }) => most)) - needed, claims);
  const keeps = new Map<Borrower, bigint>();
  claims.forEach(({ borrower, most }, index) => {
    const gives = most - (shares[index] ?? 0n);
    if (gives > 0n) keeps.set(borrower, borrower.loan.has.requests - gives);
  });
  return keeps.size > 0 ? { to, keeps } : undefined;
}

/** What is free, less the room that is kept for each pod that could be placed here, now or once others have left. */
function lendable(state: NodeState): Amounts {
  const withoutLoans = freeWithoutLoans({ ...state, pods: state.pods.filter(({ leaving }) => !leaving) });
  return state.pending
    .filter(({ requests, nominatedFor }) => nominatedFor === state.node.name || fits(requests, withoutLoans))
    .reduce((free, { requests }) => minus(free, requests), freeNow(state));
}

/** The measure of `isWorthRaising`, for a pod as a whole. */
const isWorthLending = ({ has, whole }: Loan, cpu: Size, field: Field): boolean =>
  cpu[field] > has[field] &&
  (has[field] === 0n || cpu[field] >= whole[field] || (cpu[field] - has[field]) * 4n >= whole[field]);

/** The node as if every raise that has been allowed had been stored, and with no more to plan for those pods. */
function withPendingRaises(state: NodeState): NodeState {
  const raised = new Map(state.borrowers.flatMap(({ pod, raise }) => (raise ? [[pod.uid, raise.requests]] : [])));
  const pods = state.pods.map((pod) => {
    const requests = raised.get(pod.uid);
    return requests ? { ...pod, held: most(pod.held, requests), requests: most(pod.requests, requests) } : pod;
  });
  return { ...state, pods, borrowers: state.borrowers.filter(({ raise }) => !raise) };
}

/** Returns undefined if the pod would gain too little. `cpu` is all that it may have borrowed afterwards. */
function raiseTo({ pods }: NodeState, { pod, loan }: Borrower, cpu: Size, memory: boolean): Raise | undefined {
  const more = { cpu: max(0n, cpu.requests - loan.has.requests), memory: memory ? loan.lacksMemory : 0n };
  const takesNoRoom = loan.has.requests === loan.whole.requests && loan.lacksMemory === 0n && !loan.asksForLimit;
  const gainsCpu = isWorthLending(loan, cpu, "requests") || (loan.asksForLimit && isWorthLending(loan, cpu, "limits"));
  if (!takesNoRoom && !gainsCpu && more.memory === 0n) return undefined;
  const before = pods.find(({ uid }) => uid === pod.uid)?.requests ?? {};
  return { cpu, memory, requests: plus(before, more) };
}

/** A real service that had less than this failed requests during its warm-up. In millicores. */
const NEEDED_TO_WARM_UP = 2000n;

/**
 * Shares out what would be `free` without the loans. Up to 2 CPUs for each pod they may take nine tenths of it, and past
 * that only half. The rest is left for newcomers, which would otherwise be Unschedulable until a yield.
 */
function shareNode(free: bigint, loans: readonly Loan[]): bigint[] {
  const needs = loans.map(({ floor, has, whole }) => ({
    least: has.requests,
    most: min(whole.requests, NEEDED_TO_WARM_UP - floor.requests),
  }));
  const needed = shareEvenly((free * 9n) / 10n, needs);
  const wishes = loans.map(({ whole }, index) => ({ least: needed[index] ?? 0n, most: whole.requests }));
  return shareEvenly(free / 2n, wishes);
}

/** Pods that cannot be raised yet keep their share, so that those which start together end up alike. */
export function planRaises(given: NodeState, keptCpu = 0n): Map<Borrower, Raise | undefined> {
  const state = withPendingRaises(given);
  const free = lendable(state);
  const waiting = state.borrowers.filter(({ loan }) => loan.waitsForRoom && loan.asks);
  const sharing = state.borrowers.filter(({ loan }) => !loan.waitsForRoom && loan.shares);
  const cpu = cpuIn(free) - keptCpu - sum(waiting.map(({ loan }) => loan.whole.requests - loan.has.requests));
  const loans = sharing.map(({ loan }) => loan);
  const shares = shareNode(max(0n, cpu + sum(loans.map(({ has }) => has.requests))), loans);

  let memory = free.memory ?? 0n;
  const raises = new Map<Borrower, Raise | undefined>();
  for (const borrower of state.borrowers) {
    const { loan, quotaShare } = borrower;
    if (!loan.asks || !quotaShare) continue;
    const getsMemory = loan.waitsForRoom || loan.lacksMemory <= memory;
    if (getsMemory) memory -= loan.lacksMemory;
    const share = loan.waitsForRoom ? loan.whole.requests : (shares[sharing.indexOf(borrower)] ?? loan.has.requests);
    raises.set(borrower, raiseTo(state, borrower, smaller(quotaShare, { ...quotaShare, requests: share }), getsMemory));
  }
  return raises;
}
