import { max, min } from "../../../shared/kube/quantity.ts";
import type { Loan } from "../../pod/decide/loan-of-pod.ts";
import type { ManagedPod } from "../../pod/observe/managed-pod.ts";

/** A managed pod whose boost is open. */
export interface Borrower {
  pod: ManagedPod;
  loan: Loan;
}

export const sum = (amounts: readonly bigint[]): bigint => amounts.reduce((total, each) => total + each, 0n);

/** A tenth of what is free is never lent, so that a small newcomer need not wait for a yield. */
export const lessATenth = (free: bigint): bigint => (free * 9n) / 10n;

export interface Claim {
  least: bigint;
  most: bigint;
}

export const shareAt = (level: bigint, { least, most }: Claim): bigint => max(least, min(level, most));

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
