// What one node can lend, and what must be given back on it. It is no scheduler: it judges by resources alone.
import { allowsNow } from "../../../shared/kube/nodes.ts";
import { max, min } from "../../../shared/kube/quantity.ts";
import type { Loan } from "../../pod/decide/loan-of-pod.ts";
import type { BoundPod, LendingNode, WaitingPod } from "./neighbours.ts";
import { type Amounts, cpuIn, fits, minus, plus } from "./requests.ts";
import { type Borrower, lessATenth, shareEvenly, sum } from "./share.ts";

export interface NodeState {
  node: LendingNode;
  pods: readonly BoundPod[];
  borrowers: readonly Borrower[];
  /** Those that the node's labels and taints allow, without the Unschedulable ones that it passes over. */
  waiting: readonly WaitingPod[];
}

export const mayLandOn = (node: LendingNode, pod: WaitingPod): boolean =>
  fits(pod.requests, node.capacity) && allowsNow(pod.constraint, node);

/** What the scheduler finds free now. */
export const freeNow = ({ node, pods }: NodeState): Amounts =>
  pods.reduce((free, { held }) => minus(free, held), node.capacity);

/** What it will find free once the kubelet has applied every resize. */
const freeSoon = ({ node, pods }: NodeState): Amounts =>
  pods.reduce((free, { requests }) => minus(free, requests), node.capacity);

/** The part of a loan whose return would free room here. */
function returnable({ pods }: NodeState, { pod, loan }: Borrower): bigint {
  const bound = pods.find(({ uid }) => uid === pod.uid);
  if (loan.insists || !bound) return 0n;
  // A loan that is counted by stages has allowed for the init containers already.
  return pod.stages ? loan.has.requests : min(loan.has.requests, bound.cpuAboveInit);
}

export const freeWithoutLoans = (state: NodeState): Amounts =>
  plus(freeSoon(state), { cpu: sum(state.borrowers.map((each) => returnable(state, each))) });

export interface Yield {
  /** The pods that it makes room for. */
  to: WaitingPod[];
  /** The request that each borrower who has to give something back keeps of its loan. */
  keeps: Map<Borrower, bigint>;
}

/** Makes room for as many of these pods as would fit without the loans, in the scheduler's order. */
export function planYield(state: NodeState, unschedulable: readonly WaitingPod[]): Yield | undefined {
  let left = freeWithoutLoans(state);
  const to: WaitingPod[] = [];
  for (const pod of unschedulable.toSorted((a, b) => b.priority - a.priority)) {
    if (!fits(pod.requests, left)) continue;
    to.push(pod);
    left = minus(left, pod.requests);
  }
  if (to.length === 0) return undefined;
  // What is left is all that the borrowers may keep between them.
  const claims = state.borrowers.map((each) => ({ least: 0n, most: returnable(state, each) }));
  const shares = shareEvenly(cpuIn(left), claims);
  const keeps = new Map<Borrower, bigint>();
  state.borrowers.forEach((borrower, index) => {
    const gives = (claims[index]?.most ?? 0n) - (shares[index] ?? 0n);
    if (gives > 0n) keeps.set(borrower, borrower.loan.has.requests - gives);
  });
  return keeps.size > 0 ? { to, keeps } : undefined;
}

/** What is free, less the room that is kept for each pod that could be placed here, now or once others have left. */
function lendable(state: NodeState): Amounts {
  const withoutLoans = freeWithoutLoans({ ...state, pods: state.pods.filter(({ leaving }) => !leaving) });
  return state.waiting
    .filter(({ requests, nominatedFor }) => nominatedFor === state.node.name || fits(requests, withoutLoans))
    .reduce((free, { requests }) => minus(free, requests), freeNow(state));
}

/** The measure of `isWorthRaising`, for a pod as a whole. */
export const isWorthLending = ({ has, whole }: Loan, cpu: bigint): boolean =>
  cpu > has.requests && (has.requests === 0n || cpu >= whole.requests || (cpu - has.requests) * 4n >= whole.requests);

export interface Raise {
  /** The whole CPU request that it may have borrowed afterwards. */
  cpu: bigint;
  memory: boolean;
}

/** Pods that cannot be raised yet keep their share, so that those which start together end up alike. */
export function planRaises(state: NodeState): Map<Borrower, Raise> {
  const free = lendable(state);
  const here = state.borrowers.filter(({ pod }) => state.pods.some(({ uid }) => uid === pod.uid));
  const insisting = here.filter(({ loan }) => loan.insists && loan.asks);
  const sharing = here.filter(({ loan }) => !loan.insists && loan.shares);
  const cpu = cpuIn(free) - sum(insisting.map(({ loan }) => loan.whole.requests - loan.has.requests));
  const claims = sharing.map(({ loan }) => ({ least: loan.has.requests, most: loan.whole.requests }));
  const shares = shareEvenly(lessATenth(max(0n, cpu + sum(claims.map(({ least }) => least)))), claims);

  let memory = free.memory ?? 0n;
  const grants = new Map<Borrower, Raise>();
  for (const borrower of here.filter(({ loan }) => loan.asks)) {
    const { insists, whole, has, lacksMemory } = borrower.loan;
    const getsMemory = insists || lacksMemory <= memory;
    if (getsMemory) memory -= lacksMemory;
    const share = insists ? whole.requests : (shares[sharing.indexOf(borrower)] ?? has.requests);
    grants.set(borrower, { cpu: share, memory: getsMemory });
  }
  return grants;
}

/** What a borrower's pod requests in all once it has its grant. */
export function requestsAfter({ pods }: NodeState, { pod, loan }: Borrower, grant: Raise): Amounts {
  const before = pods.find(({ uid }) => uid === pod.uid)?.requests ?? {};
  return plus(before, { cpu: max(0n, grant.cpu - loan.has.requests), memory: grant.memory ? loan.lacksMemory : 0n });
}
