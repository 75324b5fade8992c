import { isDeepStrictEqual } from "node:util";
import type { Borrower } from "../capacity/plan/share.ts";
import type { Loan } from "../pod/decide/loan-of-pod.ts";
import type { ManagedPod } from "../pod/observe/managed-pod.ts";

/** Borrowers by one of their pods' properties. */
class Index {
  readonly #groups = new Map<string, Map<string, Borrower>>();

  in(group: string): Borrower[] {
    return [...(this.#groups.get(group)?.values() ?? [])];
  }

  has(group: string): boolean {
    return this.#groups.has(group);
  }

  groups(): string[] {
    return [...this.#groups.keys()];
  }

  set(group: string | undefined, uid: string, borrower: Borrower | undefined): void {
    if (group === undefined) return;
    if (!borrower && !this.#groups.has(group)) return;
    const members = this.#groups.get(group) ?? new Map<string, Borrower>();
    if (borrower) members.set(uid, borrower);
    else members.delete(uid);
    if (members.size > 0) this.#groups.set(group, members);
    else this.#groups.delete(group);
  }
}

/** The managed pods whose boosts are open, by node and by namespace. */
export class Borrowers {
  readonly byNode = new Index();
  /** Those that wait for a grant. */
  readonly askingByNode = new Index();
  readonly byNamespace = new Index();
  readonly #byUid = new Map<string, Borrower>();

  get(uid: string): Borrower | undefined {
    return this.#byUid.get(uid);
  }

  /** Says whether the loan, or the node that it is on, has changed. */
  set(pod: ManagedPod, loan: Loan | undefined): boolean {
    const [before, after] = [this.#byUid.get(pod.uid), loan && { pod, loan }];
    if (!before && !after) return false;
    if (after) this.#byUid.set(pod.uid, after);
    else this.#byUid.delete(pod.uid);
    this.byNode.set(pod.node, pod.uid, after);
    this.askingByNode.set(pod.node, pod.uid, loan?.asks ? after : undefined);
    this.byNamespace.set(pod.namespace, pod.uid, after);
    return before?.pod.node !== pod.node || !isDeepStrictEqual(before?.loan, loan);
  }
}
