// Shares out what a namespace's quotas have free among its borrowers, and takes loans back when a quota refuses a pod.
import { sameSize } from "../../shared/kube/size.ts";
import type { Cache } from "../cache/cache.ts";
import type { Dependencies } from "../dependencies.ts";
import { type Reconciler, type Request, requeueAt } from "../runtime/work-queue.ts";
import { exhausted, expiryOf, planQuotaYield, type QuotaState, quotaShares, type RefusedPod } from "./plan/quota.ts";
import { yieldAllowance } from "./plan/share.ts";

export function quotaReconciler({ clock, log, metrics }: Dependencies, cache: Cache): Reconciler {
  /** The refusals whose controller has been woken since the quota last had too little room. */
  const woken = new WeakSet<RefusedPod>();

  function takeLoansBack(state: QuotaState, refused: RefusedPod): void {
    const to = `a pod of ${refused.owner}, which a quota refused`;
    for (const [borrower, cpu] of planQuotaYield(state)) {
      const allowance = yieldAllowance(borrower, cpu, to);
      if (!allowance) continue;
      cache.pods.setAllowance(borrower, allowance);
      log.info({ pod: borrower.key, to }, "yielding");
      metrics.yields.inc({ to: "quota" });
    }
  }

  /**
   * A controller waits twice as long after each refusal, and no change of a quota wakes it. Our resizes do, but before
   * the quota has counted them, which costs it more refusals. So once there is room, one of its pods is written to.
   */
  function wakeController(refused: RefusedPod): void {
    const { requests = 0n, limits = 0n } = refused.exceeded?.cpu ?? {};
    if (woken.has(refused) || requests + limits === 0n) return;
    woken.add(refused);
    const sibling = [...cache.pods.all()].find(
      ({ pod: { owner, namespace, over, containers } }) =>
        owner === refused.ownerUid && namespace === refused.namespace && !over && containers.length > 0,
    );
    if (sibling) cache.pods.addPendingStatus(sibling.key, { roomAt: new Date(clock.now()).toISOString() });
  }

  function shareOut(state: QuotaState): void {
    const asking = state.borrowers.filter(({ loan }) => loan.asks);
    if (asking.length === 0) return;
    const shareOf = quotaShares(state);
    for (const borrower of asking) {
      const quotaShare = shareOf(borrower);
      if (!borrower.quotaShare || !sameSize(borrower.quotaShare, quotaShare))
        cache.pods.setQuotaShare(borrower, quotaShare);
    }
  }

  async function reconcile({ key: namespace }: Request) {
    const refused = cache.refusedIn(namespace);
    const state = {
      quotas: cache.quotasIn(namespace),
      borrowers: cache.pods.borrowingByNamespace.borrowers(namespace),
      refused,
    };
    if (refused && exhausted(state).length > 0) {
      woken.delete(refused);
      takeLoansBack(state, refused);
    } else if (refused) wakeController(refused);
    shareOut(state);
    // The room that is kept for a refused pod can be lent again once the refusal is old.
    return requeueAt(refused && expiryOf(refused), clock.now());
  }

  return { lane: "decide", reconcile };
}
