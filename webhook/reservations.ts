import { min } from "../shared/kube/quantity.ts";

export interface Reservation {
  /** The plan's text. A pod has no UID yet, so a reinvocation finds its first pass by this. */
  plan: string;
  /** The amount that is still reserved. */
  amount: bigint;
  expires: number;
}

interface Queued extends Omit<Reservation, "plan"> {
  samePlan: SamePlan;
  next: Queued | undefined;
}

/**
 * The reservations with the same plan that can still be withdrawn, oldest first. They share one copy of the plan's
 * text.
 */
interface SamePlan {
  plan: string;
  reservations: Queued[];
}

/**
 * The amounts that recent admissions have reserved of one quota resource, such as `requests.cpu`. A burst of pods adds
 * thousands, so no method scans them all. They form a linked list, because removing the head of a long array is slow.
 */
export class Reservations {
  #total = 0n;
  #oldest: Queued | undefined;
  #newest: Queued | undefined;
  readonly #byPlan = new Map<string, SamePlan>();

  totalAt(now: number): bigint {
    while (this.#oldest && this.#oldest.expires < now) this.#drop(this.#oldest);
    return this.#total;
  }

  add({ plan, amount, expires }: Reservation): void {
    const samePlan = this.#byPlan.get(plan) ?? { plan, reservations: [] };
    const reservation: Queued = { amount, expires, samePlan, next: undefined };
    if (samePlan.reservations.push(reservation) === 1) this.#byPlan.set(plan, samePlan);
    if (this.#newest) this.#newest.next = reservation;
    this.#newest = reservation;
    this.#oldest ??= reservation;
    this.#total += amount;
  }

  /** Releases the newest reservation with this plan. */
  withdraw(plan: string): void {
    const reservation = this.#byPlan.get(plan)?.reservations.pop();
    if (reservation) this.#reduce(reservation, reservation.amount);
  }

  /** Releases this amount, starting with the oldest reservations. */
  release(amount: bigint): void {
    let left = amount;
    while (left > 0n && this.#oldest) {
      const oldest = this.#oldest;
      const released = min(left, oldest.amount);
      this.#reduce(oldest, released);
      left -= released;
      if (oldest.amount === 0n) this.#drop(oldest);
    }
  }

  #reduce(reservation: Queued, by: bigint): void {
    reservation.amount -= by;
    this.#total -= by;
  }

  #drop(oldest: Queued): void {
    this.#oldest = oldest.next;
    if (!oldest.next) this.#newest = undefined;
    this.#total -= oldest.amount;
    const { plan, reservations } = oldest.samePlan;
    if (reservations[0] === oldest) reservations.shift();
    if (this.#byPlan.get(plan)?.reservations.length === 0) this.#byPlan.delete(plan);
  }
}
