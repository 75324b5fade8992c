// Shares out what a namespace's quotas can lend among its borrowers, and shrinks their boosts as others use the quotas.
import { isDeepStrictEqual } from "node:util";
import { max } from "../../shared/kube/quantity.ts";
import { FIELDS, mapSize, sameSize } from "../../shared/kube/size.ts";
import type { Cache } from "../cache/cache.ts";
import type { Dependencies } from "../dependencies.ts";
import { earliest } from "../pod/decide/step.ts";
import { isAboveItsSpec, mayBeBelowItsSpec } from "../pod/observe/kubelet.ts";
import { type Reconciler, type Request, requeueAt } from "../runtime/work-queue.ts";
import {
  endOfFirstWait,
  expiryOf,
  hasRoomFor,
  type QuotaState,
  type QuotaUse,
  quotaShares,
  type RefusedPod,
  type Returned,
} from "./plan/quota.ts";
import type { Borrower } from "./plan/share.ts";

/** How long a quota may take to count a resize. */
const RECOUNT_MS = 5000;
/** The same, once the kubelet has reported the new size, which is what makes the quota count again. */
const RECOUNT_AFTER_REPORT_MS = 1000;

/** A resize that a quota may not have counted yet. `cpu` is what it has given back, if anything. */
interface RecentResize extends Returned {
  isRaise: boolean;
  until: number;
}

/** What a namespace's last reconcile saw. */
interface Seen extends QuotaUse {
  resizes: RecentResize[];
  /** The quotas' usage may lack a raise. */
  mayLackRaise: boolean;
  /** The last use of the quotas that was seen while no raise was under way or in doubt. */
  beforeRaises: QuotaUse;
}

function isReported({ pod, isRaise }: RecentResize, borrowers: ReadonlyMap<string, Borrower>): boolean {
  const containers = borrowers.get(pod.uid)?.pod.containers;
  return !!containers && !containers.some(isRaise ? mayBeBelowItsSpec : isAboveItsSpec);
}

/** Adds the borrowers' resizes since they were last seen, and drops those that have been counted by now. */
function recentResizes(seen: Seen | undefined, borrowers: readonly Borrower[], now: number): RecentResize[] {
  const byUid = new Map(borrowers.map((each) => [each.pod.uid, each]));
  const added = (seen?.borrowers ?? []).flatMap(({ pod, loan }) => {
    const has = byUid.get(pod.uid)?.loan.has ?? mapSize(() => 0n);
    const cpu = mapSize((field) => max(0n, loan.has[field] - has[field]));
    const isRaise = FIELDS.some((field) => has[field] > loan.has[field]);
    return sameSize(has, loan.has) ? [] : { pod, cpu, isRaise, until: now + RECOUNT_MS };
  });
  return [...(seen?.resizes ?? []).filter(({ until }) => now < until), ...added].map((each) =>
    isReported(each, byUid) ? { ...each, until: Math.min(each.until, now + RECOUNT_AFTER_REPORT_MS) } : each,
  );
}

/** What to keep of this reconcile for the next one. */
function nextSeen(seen: Seen | undefined, use: QuotaUse, now: number): Seen {
  const resizes = recentResizes(seen, use.borrowers, now);
  // A recount that has missed a raise can stand for five minutes, so only a later change of the quota ends the doubt.
  const mayLackRaise =
    resizes.some(({ isRaise }) => isRaise) || (!!seen?.mayLackRaise && isDeepStrictEqual(seen.quotas, use.quotas));
  const isRaising = mayLackRaise || use.borrowers.some(({ raise }) => raise);
  return { ...use, resizes, mayLackRaise, beforeRaises: seen && isRaising ? seen.beforeRaises : use };
}

export function quotaReconciler({ clock, log, metrics }: Dependencies, cache: Cache): Reconciler {
  /** The refusals whose controller has been woken since the quota last had too little room. */
  const woken = new WeakSet<RefusedPod>();
  const seenByNamespace = new Map<string, Seen>();

  /**
   * A controller waits twice as long after each refusal, and no change of a quota wakes it. Our resizes do, but before
   * the quota has counted them, which costs it more refusals. So once there is room, one of its pods is written to.
   */
  function wakeController(refused: RefusedPod): void {
    if (woken.has(refused)) return;
    woken.add(refused);
    const sibling = [...(cache.pods.byNamespace.get(refused.namespace) ?? [])].find(
      ({ pod: { owner, over, containers } }) => owner === refused.ownerUid && !over && containers.length > 0,
    );
    if (sibling) cache.pods.addPendingStatus(sibling.key, { roomAt: new Date(clock.now()).toISOString() });
  }

  function shareOut(state: QuotaState): void {
    const shareOf = quotaShares(state);
    for (const borrower of state.borrowers.filter(({ pod }) => pod.namespace === state.namespace)) {
      const { cpu, shrinkTo } = shareOf(borrower);
      if (shrinkTo && !borrower.shrinkTo) {
        log.info({ pod: borrower.key }, "shrinking its boost to leave room in a quota");
        metrics.yields.inc({ to: "quota" });
      }
      if (!isDeepStrictEqual(borrower.shrinkTo, shrinkTo)) cache.pods.setShrinkTo(borrower, shrinkTo);
      if ((borrower.loan.asks || shrinkTo) && !isDeepStrictEqual(borrower.quotaShare, cpu))
        cache.pods.setQuotaShare(borrower, cpu);
    }
  }

  async function reconcile({ key: namespace }: Request) {
    const now = clock.now();
    const quotas = cache.quotasIn(namespace);
    const namespaces = [...new Set([namespace, ...quotas.flatMap((quota) => quota.namespaces ?? [])])];
    const borrowers = namespaces.flatMap((each) => cache.pods.borrowingByNamespace.borrowers(each));
    const seen = nextSeen(seenByNamespace.get(namespace), { namespace, quotas, borrowers }, now);
    const { resizes } = seen;
    if (quotas.length > 0 && borrowers.length + resizes.length > 0) seenByNamespace.set(namespace, seen);
    else seenByNamespace.delete(namespace);

    const beforeRaises = seen.mayLackRaise ? seen.beforeRaises : undefined;
    const refused = cache.refusedIn(namespaces);
    const state = { namespace, quotas, borrowers, beforeRaises, returned: resizes, refused, now };
    for (const each of refused.filter((pod) => pod.namespace === namespace)) {
      if (hasRoomFor(each, state)) wakeController(each);
      else woken.delete(each);
    }
    shareOut(state);
    // The room that is kept for a refused pod can be lent again once the refusal is old.
    const lessRoomAt = refused.map((each) => (now < endOfFirstWait(each) ? endOfFirstWait(each) : expiryOf(each)));
    return requeueAt(earliest([...resizes.map(({ until }) => until), ...lessRoomAt]), now);
  }

  return { lane: "decide", reconcile };
}
