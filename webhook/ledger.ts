import type { Boost } from "../shared/boost/plan-pod.ts";
import type { HardLimit, Quota } from "../shared/kube/quota.ts";
import { Reservations } from "./reservations.ts";

/**
 * If a pod never appears in the quota's status, a later admission step rejected it. Its reservation expires after this.
 */
const EXPIRY_MS = 5000;

/** One quota's reservations, by resource name, such as `requests.cpu`. */
type Account = Map<string, Reservations>;

const keyOf = (namespace: string, quota: Quota): string => `${namespace}/${quota.name}`;
const nameOf = ({ field, resource }: HardLimit): string => `${field}.${resource}`;

/** A quota may limit both `cpu` and `requests.cpu`. They count the same thing, so they share their reservations. */
const allowancesByName = (quota: Quota) => new Map(quota.hardLimits.map((each) => [nameOf(each), each]));

/**
 * A ResourceQuota's `status.used` lags behind admission. This tracks the admitted pods that it does not include yet, so
 * that a burst of pods is not boosted past the quota.
 */
export class Ledger {
  readonly #accounts = new Map<string, Account>();

  /** Returns the quota with the reservations added to its usage. */
  projected(namespace: string, quota: Quota, now: number): Quota {
    const account = this.#accounts.get(keyOf(namespace, quota));
    const hardLimits = quota.hardLimits.map((hardLimit) => {
      const reserved = account?.get(nameOf(hardLimit))?.totalAt(now) ?? 0n;
      return { ...hardLimit, used: hardLimit.used + reserved };
    });
    return { ...quota, hardLimits };
  }

  add(namespace: string, quota: Quota, totals: Boost["totals"], plan: string, now: number): void {
    const key = keyOf(namespace, quota);
    const account: Account = this.#accounts.get(key) ?? new Map();
    this.#accounts.set(key, account);
    for (const [name, { resource, field }] of allowancesByName(quota)) {
      const reservations = account.get(name) ?? new Reservations();
      account.set(name, reservations);
      reservations.add({ plan, amount: totals[resource][field], expires: now + EXPIRY_MS });
    }
  }

  /** Releases the reservation of a pod for which the webhook is reinvoked. */
  withdraw(namespace: string, quota: Quota, plan: string): void {
    for (const reservations of this.#accounts.get(keyOf(namespace, quota))?.values() ?? []) reservations.withdraw(plan);
  }

  /** When `status.used` grows, it now includes the oldest reservations, so that amount of them is released. */
  settle(namespace: string, before: Quota, after: Quota): void {
    const account = this.#accounts.get(keyOf(namespace, before));
    if (!account) return;
    const hardLimits = allowancesByName(after);
    for (const [name, earlier] of allowancesByName(before)) {
      const later = hardLimits.get(name);
      if (!later) account.delete(name);
      else if (later.used > earlier.used) account.get(name)?.release(later.used - earlier.used);
    }
  }

  /** Drops the reservations of a quota that was deleted. */
  forget(namespace: string, quota: Quota): void {
    this.#accounts.delete(keyOf(namespace, quota));
  }
}
