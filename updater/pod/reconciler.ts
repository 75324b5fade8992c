// Takes one pod a step further: reads the cache, asks `decide`, and makes at most one write.
import type { Cache } from "../cache/cache.ts";
import type { CachedPod } from "../cache/pods.ts";
import type { LoanRecord } from "../capacity/plan/share.ts";
import type { Dependencies } from "../dependencies.ts";
import { type Lane, type Reconciler, type Request, type Result, requeueAt } from "../runtime/work-queue.ts";
import { decideWithLoan } from "./decide/decide.ts";
import { earliest } from "./decide/situation.ts";
import type { Emit } from "./events.ts";
import type { Facts, Grant } from "./observe/facts.ts";
import { type Write, WriteHistory } from "./write-history.ts";
import { podWriter } from "./writer.ts";

/** A pod that has had no grant for this long goes on without: it gets what takes no room, and status says so. */
const GRANT_TIMEOUT_MS = 2000;
const SYNC_POLL_MS = 100;
const UNKNOWN_PAUSE_POLL_MS = 5000;

const AT_ONCE: Result = { requeueAfter: 0 };

const grantDeadlineOf = (borrowing: LoanRecord | undefined): number | undefined =>
  borrowing?.askingSince === undefined || borrowing.grant ? undefined : borrowing.askingSince + GRANT_TIMEOUT_MS;

/** Brings the grant up to date, and returns it. A yield overrides a raise, and so does a restore until it is stored. */
function updateGrant({ pod, borrowing }: CachedPod, now: number): Grant | undefined {
  if (!borrowing) return undefined;
  const showsYield = pod.status?.containers.some(({ loan }) => loan?.state === "yielded");
  const isRestored = borrowing.grant?.kind === "restore" && !showsYield;
  if (isRestored || now >= (grantDeadlineOf(borrowing) ?? Number.POSITIVE_INFINITY)) borrowing.grant = { kind: "wait" };
  const { grant, raise } = borrowing;
  return grant && grant.kind !== "wait" ? grant : (raise?.grant ?? grant);
}

function laneOf(write: Write, grant: Grant | undefined): Lane {
  const isForLoan = !!grant && grant.kind !== "wait";
  if (write.kind === "report" && !write.urgent) return "status";
  return isForLoan ? "urgent" : "resize";
}

export function podReconciler(dependencies: Dependencies, cache: Cache, emit: Emit): Reconciler {
  const { clock, settings } = dependencies;
  const writer = podWriter(dependencies, cache, emit);

  function factsOf(cached: CachedPod, now: number): Facts {
    const { pod, seenAt, notes, history } = cached;
    const isServed = settings.serves(pod.namespace);
    return {
      max: settings.max,
      drain: settings.drain,
      pause: cache.pause?.current(),
      onForeignResize: isServed ? settings.onForeignResize : "adopt",
      vpas: isServed && pod.containers.some(({ plan }) => plan.vpa) ? cache.vpas?.in(pod.namespace) : undefined,
      kubelet: cache.node(pod.node)?.kubelet,
      hasQuota: cache.quotasIn(pod.namespace).some(({ hardLimits }) => hardLimits.length > 0),
      grant: updateGrant(cached, now),
      notes,
      usage: cached.usage,
      seenAt,
      refusals: history?.refusals(),
      owesRecount: history?.owesRecount,
      statusFails: writer.statusFailsIn.has(pod.namespace) || now < (history?.notBefore.report ?? 0),
    };
  }

  /** A raise is safe only while no pending pod has come or gone since the node's pods were listed. */
  function isRaiseCurrent({ raise, pendingRevision }: LoanRecord, now: number): boolean {
    return raise?.pendingRevision === pendingRevision && now < raise.expiresAt && cache.seesPendingPods;
  }

  async function reconcile({ key, lane }: Request): Promise<Result> {
    const cached = cache.pods.get(key);
    writer.checkUnanswered(key, cached?.pod);
    if (!cached) return {};
    if (!cache.hasSyncedFor(cached.pod)) return { requeueAfter: SYNC_POLL_MS };

    const now = clock.now();
    const facts = factsOf(cached, now);
    const { step, loan, isRaiseDue, needsUsage } = decideWithLoan(cached.pod, now, facts);
    cache.pods.setLoan(cached, loan, now);
    if (needsUsage && !cached.usage) cache.pods.setUsage(cached, { since: now, samples: [] });
    // The samples that have ended a warm-up are needed until status shows that end.
    else if (!needsUsage && cached.usage && step.kind === "wait") cache.pods.setUsage(cached, undefined);
    const raising = facts.grant?.kind === "raise" ? cached.borrowing : undefined;
    if (raising && !isRaiseDue) {
      // A grant covers one raise. The node's free CPU may have changed by the next one.
      Object.assign(raising, { raise: undefined, grant: { kind: "wait" } });
      return AT_ONCE;
    }

    // Most pods are never written to by this process, and need no history.
    if (step.kind !== "wait") cached.history ??= new WriteHistory();
    const { history } = cached;
    history?.decided(step, now);
    if (history && step.kind === "alert") writer.emitOnce(cached, history, step.event);
    // If there turns out to be no pause, its watch has no change to queue the pod with.
    const pauseKnownAt = cache.pause?.watch.synced === false ? now + UNKNOWN_PAUSE_POLL_MS : undefined;
    const until = earliest(["until" in step ? step.until : undefined, grantDeadlineOf(cached.borrowing), pauseKnownAt]);
    if (!history || step.kind === "wait" || step.kind === "alert") return requeueAt(until, now);

    if (now < history.notBefore[step.kind]) return requeueAt(earliest([until, history.notBefore[step.kind]]), now);
    if (lane !== laneOf(step, facts.grant)) return { moveToLane: laneOf(step, facts.grant) };
    const isRaise = step.kind === "resize" && step.resize.direction === "up";
    if (raising && isRaise && !isRaiseCurrent(raising, now)) cache.pods.record(cached, { raise: undefined });
    else await writer.write(cached, history, step);
    return AT_ONCE;
  }

  return { lane: "decide", reconcile };
}
