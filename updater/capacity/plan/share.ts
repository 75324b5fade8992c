import { max, min, sum } from "../../../shared/kube/quantity.ts";
import { type Size, sameSize, smaller } from "../../../shared/kube/size.ts";
import type { Allowance } from "../../pod/decide/inputs.ts";
import type { Loan } from "../../pod/decide/loan.ts";
import type { ManagedPod } from "../../pod/observe/managed-pod.ts";
import type { Amounts } from "./requests.ts";

export interface Raise extends Pick<Allowance, "cpu" | "memory"> {
  /** What the pod will request in all. */
  requests: Amounts;
}

/** What is recorded of a pod while it has a loan. */
export interface LoanRecord {
  /** From the pod reconciler, with the generation of the spec that it is of. */
  loan: Loan;
  generation: number;
  /** Since when the loan has asked for more. */
  askingSince?: number | undefined;
  /** From the quota reconciler: the most CPU that the namespace's quotas let it borrow. */
  quotaShare?: Size | undefined;
  /** From the quota reconciler, while it has more than its share. */
  shrinkTo?: Size | undefined;
  /** From the node reconciler. It is undefined until the pod has had an answer. */
  allowance?: Allowance | undefined;
  /** The room that an allowance for a raise takes on the node, and the `pendingRevision` that it was planned at. */
  raise?: (Raise & { pendingRevision: number }) | undefined;
  /** Counts the changes among the pending pods that could land on its node, and each fall of its share of a quota. */
  pendingRevision: number;
}

/** A managed pod whose boost is open. */
export interface Borrower extends LoanRecord {
  key: string;
  pod: ManagedPod;
}

export const holdsLoan = (record: LoanRecord | undefined): boolean =>
  !!record && !record.loan.waitsForRoom && record.loan.has.requests > 0n;

/** A yield has no end, unless it turns out not to have helped. */
export const isYielding = ({ allowance }: LoanRecord): boolean => allowance?.until === Number.POSITIVE_INFINITY;

/** Returns the allowance for a yield, or undefined if the borrower already has one that takes as much. */
export function yieldAllowance(borrower: Borrower, cpu: Size, yieldsTo: string): Allowance | undefined {
  const before = isYielding(borrower) ? borrower.allowance?.cpu : undefined;
  const lower = smaller(before ?? cpu, cpu);
  return before && sameSize(lower, before)
    ? undefined
    : { cpu: lower, memory: false, until: Number.POSITIVE_INFINITY, yieldsTo };
}

export interface Claim {
  least: bigint;
  most: bigint;
}

const shareAt = (level: bigint, { least, most }: Claim): bigint => max(least, min(level, most));

/** The most that every claim can be given alike out of `total`, as far as its bounds allow. */
export function evenLevel(total: bigint, claims: readonly Claim[]): bigint {
  let [low, high] = [0n, max(total, 0n)];
  while (low < high) {
    const middle = (low + high + 1n) / 2n;
    if (sum(claims.map((claim) => shareAt(middle, claim))) <= total) low = middle;
    else high = middle - 1n;
  }
  return low;
}

/** None gets less than its least, even where those add up to more than `total`. */
export function shareEvenly(total: bigint, claims: readonly Claim[]): bigint[] {
  const level = evenLevel(total, claims);
  return claims.map((claim) => shareAt(level, claim));
}
