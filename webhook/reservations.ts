import { min } from "../shared/kube/quantity.ts";

export interface Claim {
  /** The plan's text. A pod has no UID yet, so a reinvocation finds its first pass by this. */
  plan: string;
  /** The amount that is still reserved. */
  amount: bigint;
  expires: number;
}

interface Queued extends Omit<Claim, "plan"> {
  alike: Alike;
  next: Queued | undefined;
}

/**
 * The reservations with the same plan that can still be withdrawn, oldest first. They share one copy of the plan's
 * text.
 */
interface Alike {
  plan: string;
  claims: Queued[];
}

/**
 * The amounts that recent admissions have reserved of one quota resource, such as `requests.cpu`. A burst of pods adds
 * thousands, so no method scans them all. They form a linked list, because removing the head of a long array is slow.
 */
export class Claims {
  #total = 0n;
  #oldest: Queued | undefined;
  #newest: Queued | undefined;
  readonly #byPlan = new Map<string, Alike>();

  totalAt(now: number): bigint {
    while (this.#oldest && this.#oldest.expires < now) this.#drop(this.#oldest);
    return this.#total;
  }

  add({ plan, amount, expires }: Claim): void {
    const alike = this.#byPlan.get(plan) ?? { plan, claims: [] };
    const claim: Queued = { amount, expires, alike, next: undefined };
    if (alike.claims.push(claim) === 1) this.#byPlan.set(plan, alike);
    if (this.#newest) this.#newest.next = claim;
    this.#newest = claim;
    this.#oldest ??= claim;
    this.#total += amount;
  }

  /** Releases the newest reservation with this plan. */
  withdraw(plan: string): void {
    const claim = this.#byPlan.get(plan)?.claims.pop();
    if (claim) this.#reduce(claim, claim.amount);
  }

  /** Releases this amount, starting with the oldest reservations. */
  payOff(amount: bigint): void {
    let left = amount;
    while (left > 0n && this.#oldest) {
      const oldest = this.#oldest;
      const paid = min(left, oldest.amount);
      this.#reduce(oldest, paid);
      left -= paid;
      if (oldest.amount === 0n) this.#drop(oldest);
    }
  }

  #reduce(claim: Queued, by: bigint): void {
    claim.amount -= by;
    this.#total -= by;
  }

  #drop(oldest: Queued): void {
    this.#oldest = oldest.next;
    if (!oldest.next) this.#newest = undefined;
    this.#total -= oldest.amount;
    const { plan, claims } = oldest.alike;
    if (claims[0] === oldest) claims.shift();
    if (this.#byPlan.get(plan)?.claims.length === 0) this.#byPlan.delete(plan);
  }
}
