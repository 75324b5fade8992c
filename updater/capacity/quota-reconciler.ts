// Shares out what a namespace's quotas can lend among its borrowers, and shrinks their boosts as others use the quotas.
import { isDeepStrictEqual } from "node:util";
import { max } from "../../shared/kube/quantity.ts";
import { mapSize } from "../../shared/kube/size.ts";
import type { Cache } from "../cache/cache.ts";
import type { Dependencies } from "../dependencies.ts";
import { earliest } from "../pod/decide/step.ts";
import { isAboveItsSpec } from "../pod/observe/kubelet.ts";
import { type Reconciler, type Request, requeueAt } from "../runtime/work-queue.ts";
import {
  endOfFirstWait,
  expiryOf,
  hasRoomFor,
  type QuotaState,
  quotaShares,
  type RefusedPod,
  type Returned,
} from "./plan/quota.ts";
import type { Borrower } from "./plan/share.ts";

/** How long a quota may go on counting CPU that has been given back. */
const RECOUNT_MS = 5000;
/** The same, once the kubelet has reported the lower size, which is what makes the quota count again. */
const RECOUNT_AFTER_REPORT_MS = 1000;

/** What a namespace's last reconcile saw. */
interface Seen {
  borrowers: readonly Borrower[];
  returned: (Returned & { until: number })[];
}

/** Adds what the borrowers have given back since they were last seen, and drops what has been recounted by now. */
function returnedSince(seen: Seen | undefined, borrowers: readonly Borrower[], now: number): Seen["returned"] {
  const loans = new Map(borrowers.map(({ pod, loan }) => [pod.uid, loan]));
  const added = (seen?.borrowers ?? []).flatMap(({ pod, loan }) => {
    const cpu = mapSize((field) => max(0n, loan.has[field] - (loans.get(pod.uid)?.has[field] ?? 0n)));
    return cpu.requests + cpu.limits > 0n ? { pod, cpu, until: now + RECOUNT_MS } : [];
  });
  const reported = new Set(borrowers.flatMap(({ pod }) => (pod.containers.some(isAboveItsSpec) ? [] : pod.uid)));
  return [...(seen?.returned ?? []).filter(({ until }) => now < until), ...added].map((each) =>
    reported.has(each.pod.uid) ? { ...each, until: Math.min(each.until, now + RECOUNT_AFTER_REPORT_MS) } : each,
  );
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
    const returned = returnedSince(seenByNamespace.get(namespace), borrowers, now);
    if (quotas.length > 0 && borrowers.length + returned.length > 0)
      seenByNamespace.set(namespace, { borrowers, returned });
    else seenByNamespace.delete(namespace);

    const refused = cache.refusedIn(namespaces);
    const state = { namespace, quotas, borrowers, returned, refused, now };
    for (const each of refused.filter((pod) => pod.namespace === namespace)) {
      if (hasRoomFor(each, state)) wakeController(each);
      else woken.delete(each);
    }
    shareOut(state);
    // The room that is kept for a refused pod can be lent again once the refusal is old.
    const lessRoomAt = refused.map((each) => (now < endOfFirstWait(each) ? endOfFirstWait(each) : expiryOf(each)));
    return requeueAt(earliest([...returned.map(({ until }) => until), ...lessRoomAt]), now);
  }

  return { lane: "decide", reconcile };
}
