/**
 * What the reconcilers know of the managed pods: their newest state, from the watch or from the response to our own
 * write, and what each reconciler has recorded for the others. Recording something queues whoever has to act on it.
 */
import { isDeepStrictEqual } from "node:util";
import { FIELDS, type Size } from "../../shared/kube/size.ts";
import { memo } from "../../shared/memo.ts";
import { isInEffect, type NodeInput } from "../capacity/plan/pending.ts";
import type { Borrower, LoanRecord, Raise } from "../capacity/plan/share.ts";
import { type Decided, decidedIn } from "../pod/decide/advance.ts";
import type { DesiredPod } from "../pod/decide/desired-size.ts";
import { followsHpa, isFollowingNow } from "../pod/decide/hpa.ts";
import { type Allowance, demandsYield, type Inputs, NO_MORE, type PendingStatus } from "../pod/decide/inputs.ts";
import type { Loan } from "../pod/decide/loan.ts";
import { isRaiseDue } from "../pod/decide/step.ts";
import { isWarmingUp } from "../pod/decide/warm-up.ts";
import { conditionOf, isUnschedulable } from "../pod/observe/conditions.ts";
import { isWhollyRunning } from "../pod/observe/instance.ts";
import type { ManagedPod } from "../pod/observe/managed-pod.ts";
import type { Usage } from "../pod/observe/usage.ts";
import type { WriteHistory } from "../pod/write-history.ts";

export interface CachedPod {
  key: string;
  pod: ManagedPod;
  /** When its present spec was first seen. */
  seenAt: number;
  seenRunningAt?: Inputs["seenRunningAt"];
  decided?: Decided | undefined;
  borrowing?: LoanRecord | undefined;
  /** What is to be in its status, whether or not that has been written yet. */
  pendingStatus?: PendingStatus | undefined;
  usage?: Usage | undefined;
  /** Whether its request follows an HPA now. It is undefined for a pod that is not Ready, or has no HPA. */
  followsHpa?: boolean | undefined;
  history?: WriteHistory | undefined;
}

/** A pod that has had no allowance for this long goes on without: it gets what takes no room, and status says so. */
const ALLOWANCE_TIMEOUT_MS = 2000;

const MOST_WARM_SIBLINGS = 3;

/** Keeps the time of each instance that was running before, and notes `now` for each that is new. */
function seenRunning(before: CachedPod | undefined, pod: ManagedPod, now: number) {
  const running = pod.containers.filter((each) => each.plan.raisedWhenRunning && isWhollyRunning(each));
  const times = running.map(({ name, restartCount, runningSince }) => {
    const earlier = before?.pod.containers.find((each) => each.name === name);
    const isSame = earlier?.restartCount === restartCount && earlier.runningSince === runningSince;
    return [name, (isSame && before?.seenRunningAt?.[name]) || now] as const;
  });
  return times.length > 0 ? Object.fromEntries(times) : undefined;
}

/** Queues whoever has to act on a change. */
interface Handlers {
  pod(key: string, afterMs?: number): void;
  node(name: string | undefined): void;
  quota(namespace: string): void;
  usage(): void;
}

/** Sets of pods, by node, by namespace or by workload. */
class Index extends Map<string, Set<CachedPod>> {
  place(group: string | undefined, cached: CachedPod, belongs: boolean): void {
    if (group === undefined) return;
    const members = this.get(group);
    if (belongs) this.set(group, (members ?? new Set<CachedPod>()).add(cached));
    else if (members?.delete(cached) && members.size === 0) this.delete(group);
  }

  /** Returns a copy of the group's loans as they are now, for planning. */
  borrowers(group: string): Borrower[] {
    return [...(this.get(group) ?? [])].flatMap(({ key, pod, borrowing }) =>
      borrowing ? { key, pod, ...borrowing } : [],
    );
  }
}

export class PodCache {
  readonly #pods = new Map<string, CachedPod>();
  readonly #queue: Handlers;
  readonly byNode = new Index();
  readonly byNamespace = new Index();
  readonly byScaleTarget = new Index();
  readonly borrowingByNode = new Index();
  readonly askingByNode = new Index();
  readonly borrowingByNamespace = new Index();
  /** The pods whose CPU use is being asked for. */
  readonly warmingUp = new Set<CachedPod>();
  readonly #withYields = new Set<CachedPod>();

  constructor(queue: Handlers) {
    this.#queue = queue;
  }

  get(key: string): CachedPod | undefined {
    return this.#pods.get(key);
  }

  all(): Iterable<CachedPod> {
    return this.#pods.values();
  }

  set(key: string, pod: ManagedPod | undefined, now: number): void {
    const before = this.#pods.get(key);
    const isSame = before && before.pod.uid === pod?.uid;
    // A pod that has just been bound is indexed under its node by its next reconcile.
    if (before && (!isSame || before.pod.node !== pod?.node)) this.#setLoan(before, undefined, now);
    if (before && !isSame && this.#withYields.delete(before)) this.#queueNodesWithLoans();
    if (before && !isSame) this.setUsage(before, undefined);
    if (before) this.#index(before, false);
    const seenRunningAt = pod && seenRunning(isSame ? before : undefined, pod, now);
    if (!pod) this.#pods.delete(key);
    else if (isSame)
      Object.assign(before, {
        pod,
        seenRunningAt,
        seenAt: before.pod.generation === pod.generation ? before.seenAt : now,
      });
    else {
      const cached = { key, pod, seenRunningAt, seenAt: now };
      this.#pods.set(key, cached);
      if (pod.status?.yields?.length) this.#withYields.add(cached);
    }
    const after = this.#pods.get(key);
    if (after) this.#index(after, true);
    // The kubelet's report of a resize leaves the loan as it is, but has its quota counted again.
    if (after?.borrowing) this.#queue.quota(after.pod.namespace);
    this.#queue.pod(key);
  }

  #index(cached: CachedPod, belongs: boolean): void {
    this.byNode.place(cached.pod.node, cached, belongs);
    this.byNamespace.place(cached.pod.namespace, cached, belongs);
    for (const target of cached.pod.scaleTargets) this.byScaleTarget.place(target, cached, belongs);
  }

  queueAll(pods: Iterable<CachedPod> = []): void {
    for (const { key } of pods) this.#queue.pod(key);
  }

  /**
   * Brings a pod's allowance up to date, and returns it. A raise is safe only for a moment, and only while no pending
   * pod has come or gone since the node's pods were listed. After that, the node is asked again.
   */
  allowanceOf({ pod, borrowing }: CachedPod, seesPendingPods: boolean, now: number): Allowance | undefined {
    if (!borrowing) return undefined;
    const { raise, allowance, pendingRevision } = borrowing;
    if (raise && (raise.pendingRevision !== pendingRevision || !seesPendingPods || now >= (allowance?.until ?? 0))) {
      Object.assign(borrowing, { raise: undefined, allowance: undefined, askingSince: now });
      this.#queue.node(pod.node);
    }
    if (now >= (borrowing.askingSince ?? now) + ALLOWANCE_TIMEOUT_MS) borrowing.allowance ??= NO_MORE;
    return borrowing.allowance;
  }

  remember(cached: CachedPod, desired: DesiredPod): void {
    const { loan, containers, now } = desired;
    cached.decided = decidedIn(desired);
    this.#setLoan(cached, loan, now);
    const needsUsage = containers.some((each) => isWarmingUp(each) || followsHpa(each));
    if (needsUsage !== !!cached.usage) this.setUsage(cached, needsUsage ? { since: now, samples: [] } : undefined);
    const isMeasured = !!desired.inputs.hpa && !!conditionOf(cached.pod, "Ready")?.isTrue;
    cached.followsHpa = isMeasured ? containers.some(isFollowingNow) : undefined;
    const { borrowing } = cached;
    if (borrowing?.askingSince !== undefined && !borrowing.allowance)
      this.#queue.pod(cached.key, borrowing.askingSince + ALLOWANCE_TIMEOUT_MS - now);
    // An allowance covers one raise. The node's free CPU may have changed by the next one.
    if (borrowing?.raise && !isRaiseDue(desired)) Object.assign(borrowing, { raise: undefined, allowance: NO_MORE });
  }

  #setLoan(cached: CachedPod, loan: Loan | undefined, now: number): void {
    const { pod, borrowing } = cached;
    const { generation = 0 } = pod;
    if (isDeepStrictEqual(borrowing?.loan, loan) && generation === (borrowing?.generation ?? generation)) return;
    const askingSince = loan?.asks ? (borrowing?.askingSince ?? now) : undefined;
    cached.borrowing = loan && Object.assign(borrowing ?? { pendingRevision: 0 }, { loan, generation, askingSince });
    this.borrowingByNode.place(pod.node, cached, !!loan);
    this.askingByNode.place(pod.node, cached, !!loan?.asks);
    this.borrowingByNamespace.place(pod.namespace, cached, !!loan);
    this.#queue.node(pod.node);
    this.#queue.quota(pod.namespace);
    // An unschedulable pod gives back its own loan before others yield to it.
    if (!pod.node && isUnschedulable(pod)) this.#queueNodesWithLoans();
  }

  /** The record of a borrower that a plan was made for, unless its loan has ended since. */
  #recordOf({ key, pod }: Borrower): LoanRecord | undefined {
    const cached = this.#pods.get(key);
    return cached?.pod.uid === pod.uid ? cached.borrowing : undefined;
  }

  /** Gives a borrower an allowance that replaces any other: a yield, or the end of one. */
  setAllowance(borrower: Borrower, allowance: Allowance): void {
    const record = this.#recordOf(borrower);
    if (record) Object.assign(record, { allowance, raise: undefined });
    this.#queue.pod(borrower.key);
  }

  /** Answers a borrower that asks for more. With no raise, the answer is that there is nothing more now. */
  answer(borrower: Borrower, raise: Raise | undefined, until: number, now: number): void {
    const record = this.#recordOf(borrower);
    if (!record || demandsYield(record.allowance, now) || (!raise && record.allowance)) return;
    record.allowance = raise ? { cpu: raise.cpu, memory: raise.memory, until } : NO_MORE;
    record.raise = raise && { ...raise, pendingRevision: borrower.pendingRevision };
    this.#queue.pod(borrower.key);
  }

  setQuotaShare(borrower: Borrower, quotaShare: Size): void {
    const record = this.#recordOf(borrower);
    if (!record) return;
    // A raise that is being planned with the larger share must not be carried out.
    if (FIELDS.some((field) => quotaShare[field] < (record.quotaShare?.[field] ?? 0n))) record.pendingRevision++;
    record.quotaShare = quotaShare;
    this.#queue.node(borrower.pod.node);
  }

  setShrinkTo(borrower: Borrower, shrinkTo: Size | undefined): void {
    const record = this.#recordOf(borrower);
    if (record) record.shrinkTo = shrinkTo;
    this.#queue.pod(borrower.key);
  }

  setUsage(cached: CachedPod, usage: Usage | undefined): void {
    if (usage && !cached.usage) this.#queue.usage();
    cached.usage = usage;
    if (usage) this.warmingUp.add(cached);
    else this.warmingUp.delete(cached);
    if (usage) this.#queue.pod(cached.key);
  }

  /** For each pod whose request follows an HPA, a few of the same controller whose requests do not. */
  warmSiblings(): Map<CachedPod, CachedPod[]> {
    const warmOf = memo((controller: string) => {
      const pods = [...(this.byScaleTarget.get(controller) ?? [])];
      return pods.filter(({ pod, followsHpa }) => followsHpa === false && !pod.over).slice(0, MOST_WARM_SIBLINGS);
    }, this.warmingUp.size);
    const following = [...this.warmingUp].filter(({ followsHpa }) => followsHpa);
    const pairs = following.map((cached) => [cached, warmOf(cached.pod.scaleTargets.at(-1) ?? "")] as const);
    return new Map(pairs.filter(([, warm]) => warm.length > 0));
  }

  addPendingStatus(key: string, status: PendingStatus): void {
    const cached = this.#pods.get(key);
    if (!cached) return;
    cached.pendingStatus = { ...cached.pendingStatus, ...status };
    this.#queue.pod(key);
    if (!status.yields) return;
    // Whether a node may yield depends on the yields of every other.
    this.#withYields.add(cached);
    this.#queueNodesWithLoans();
  }

  /** It also forgets the pods whose records have no effect any more, so `pending` must be current. */
  yieldsInEffect(pending: NodeInput["pending"], now: number): NodeInput["yields"] {
    return [...this.#withYields].flatMap((cached) => {
      const { key, pod, pendingStatus } = cached;
      const records = (pendingStatus?.yields ?? pod.status?.yields ?? []).filter((each) =>
        isInEffect(each, pending, now),
      );
      if (records.length === 0) this.#withYields.delete(cached);
      return records.map((record) => ({ key, node: pod.node, record }));
    });
  }

  #queueNodesWithLoans(): void {
    for (const node of this.borrowingByNode.keys()) this.#queue.node(node);
  }
}
