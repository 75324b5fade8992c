/**
 * What the reconcilers know of the managed pods: their newest state, from the watch or from the response to our own
 * write, and what each reconciler has recorded for the others. Recording something queues whoever has to act on it.
 */
import { isDeepStrictEqual } from "node:util";
import { isInEffect, type NodeInput } from "../capacity/plan/pending.ts";
import type { Borrower, LoanRecord } from "../capacity/plan/share.ts";
import type { Loan } from "../pod/decide/loan-of-pod.ts";
import { isUnschedulable } from "../pod/observe/conditions.ts";
import type { Notes } from "../pod/observe/facts.ts";
import type { ManagedPod } from "../pod/observe/managed-pod.ts";
import type { Usage } from "../pod/observe/usage.ts";
import type { WriteHistory } from "../pod/write-history.ts";

export interface CachedPod {
  key: string;
  pod: ManagedPod;
  /** When its present spec was first seen. */
  seenAt: number;
  borrowing?: LoanRecord | undefined;
  /** What is to be in its status, whether or not that has been written yet. */
  notes?: Notes | undefined;
  usage?: Usage | undefined;
  history?: WriteHistory | undefined;
}

/** Queues whoever has to act on a change. */
interface Handlers {
  pod(key: string): void;
  node(name: string | undefined): void;
  quota(namespace: string): void;
  usage(): void;
}

/** Sets of pods, by node or by namespace. */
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
    if (before && (!isSame || before.pod.node !== pod?.node)) this.setLoan(before, undefined, now);
    if (before && !isSame && this.#withYields.delete(before)) this.#queueNodesWithLoans();
    if (before && !isSame) this.setUsage(before, undefined);
    if (!pod) this.#pods.delete(key);
    else if (isSame)
      Object.assign(before, { pod, seenAt: before.pod.generation === pod.generation ? before.seenAt : now });
    else {
      const cached = { key, pod, seenAt: now };
      this.#pods.set(key, cached);
      if (pod.status?.yields?.length) this.#withYields.add(cached);
    }
    this.#queue.pod(key);
  }

  setLoan(cached: CachedPod, loan: Loan | undefined, now: number): void {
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

  /** Records something for a borrower, unless its loan has ended. With no grant or raise, its node plans anew. */
  record(
    { key, pod }: Pick<Borrower, "key" | "pod">,
    fields: Pick<LoanRecord, "raise" | "grant" | "quotaShare">,
  ): void {
    const cached = this.#pods.get(key);
    if (cached?.pod.uid !== pod.uid || !cached.borrowing) return;
    Object.assign(cached.borrowing, fields);
    if (fields.grant || fields.raise) this.#queue.pod(key);
    else this.#queue.node(pod.node);
  }

  setUsage(cached: CachedPod, usage: Usage | undefined): void {
    if (usage && !cached.usage) this.#queue.usage();
    cached.usage = usage;
    if (usage) this.warmingUp.add(cached);
    else this.warmingUp.delete(cached);
    if (usage) this.#queue.pod(cached.key);
  }

  note(key: string, notes: Notes): void {
    const cached = this.#pods.get(key);
    if (!cached) return;
    cached.notes = { ...cached.notes, ...notes };
    this.#queue.pod(key);
    if (!notes.yields) return;
    // Whether a node may yield depends on the yields of every other.
    this.#withYields.add(cached);
    this.#queueNodesWithLoans();
  }

  /** It also forgets the pods whose records have no effect any more, so `pending` must be current. */
  yieldsInEffect(pending: NodeInput["pending"], now: number): NodeInput["yields"] {
    return [...this.#withYields].flatMap((cached) => {
      const { key, pod, notes } = cached;
      const records = (notes?.yields ?? pod.status?.yields ?? []).filter((each) => isInEffect(each, pending, now));
      if (records.length === 0) this.#withYields.delete(cached);
      return records.map((record) => ({ key, node: pod.node, record }));
    });
  }

  #queueNodesWithLoans(): void {
    for (const node of this.borrowingByNode.keys()) this.#queue.node(node);
  }
}
