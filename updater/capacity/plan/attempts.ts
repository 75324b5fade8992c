// Which waiting pods have had their chance on which nodes. A pod can be Pending for causes that we do not judge.
import { earliest } from "../../pod/decide/situation.ts";
import type { WaitingPod } from "./neighbours.ts";
import type { NodeState } from "./node.ts";

/** A scheduler tries a pod again at most 10 s after room has come free. */
const CHANCE_MS = 12_000;
/** A kubelet that has not freed the room by now is not going to. */
const YIELD_MS = 30_000;
const PASS_OVER_MS = 600_000;
const MOST_YIELDS = 3;

/** Pods that have fitted into what is free on a node, each by itself, ever since this time. */
interface Chance {
  since: number;
  uids: Set<string>;
}

/** A yield on one node for one pod. */
interface Claim {
  node: string;
  at: number;
  lenders: Set<string>;
}

/** The nodes that pass over an owner's pods, and how many of them had yielded in vain. */
interface PassOver {
  nodes: Set<string>;
  yields: number;
  until: number;
}

/** A pod that has just come gets its own chance with the scheduler, whatever became of its siblings. */
const keyOf = ({ tried, owner, uid }: WaitingPod): string => (tried ? owner : `untried ${uid}`);

export class Attempts {
  readonly #chances = new Map<string, Chance>();
  readonly #claims = new Map<string, Claim>();
  readonly #passedOver = new Map<string, PassOver>();

  isPassedOver(pod: WaitingPod, node: string, now: number): boolean {
    const record = this.#passedOver.get(keyOf(pod));
    return !!record && now < record.until && (record.nodes.has(node) || record.yields >= MOST_YIELDS);
  }

  /** The one node on which loans are being yielded for a pod. */
  claimOf({ uid }: WaitingPod): string | undefined {
    return this.#claims.get(uid)?.node;
  }

  hasClaimsOn(node: string): boolean {
    return this.#claimsOn(node).length > 0;
  }

  yielded({ uid }: WaitingPod, node: string, lenders: readonly string[], now: number): void {
    const before = this.#claims.get(uid);
    // To ask the same pods again is no new yield, and must not put off the end of one that does not work.
    if (before && lenders.every((lender) => before.lenders.has(lender))) return;
    this.#claims.set(uid, { node, at: now, lenders: new Set([...(before?.lenders ?? []), ...lenders]) });
  }

  /** The pod has been placed or deleted, or no longer fits where it had a claim. */
  release(uid: string): void {
    this.#claims.delete(uid);
  }

  /**
   * Takes note of the pods that fit into what is free on a node now, and passes over those that have had their chance.
   * Gives those of them for which loans were yielded in vain, and the pods that yielded.
   */
  review({ node: { name: node }, waiting, pods }: NodeState, fitting: readonly WaitingPod[], now: number) {
    const bound = new Set(pods.map(({ uid }) => uid));
    const chance = this.#chances.get(node);
    const still = fitting.filter(({ uid }) => chance?.uids.has(uid));
    const isUp = !!chance && now >= chance.since + CHANCE_MS;
    const isOverdue = ({ uid }: WaitingPod) => {
      const claim = this.#claims.get(uid);
      return claim?.node === node && now >= claim.at + YIELD_MS;
    };
    const failed = [...new Set([...(isUp ? still : []), ...waiting.filter(isOverdue)])];
    const yieldedFor = new Set(failed.filter((pod) => this.claimOf(pod) === node).map(keyOf));
    for (const owner of new Set(failed.map(keyOf))) this.#passOver(owner, node, yieldedFor.has(owner), now);

    const goesOn = chance && !isUp && still.length > 0;
    const next = goesOn ? still : fitting.filter((pod) => !this.isPassedOver(pod, node, now));
    if (next.length === 0) this.#chances.delete(node);
    else this.#chances.set(node, { since: goesOn ? chance.since : now, uids: new Set(next.map(({ uid }) => uid)) });

    // A claim also ends when its pod is ruled out of the node in some other way, as by a cordon.
    const stays = new Set(waiting.filter((pod) => !this.isPassedOver(pod, node, now)).map(({ uid }) => uid));
    const inVain = this.#claimsOn(node).filter(([uid]) => !stays.has(uid) && !bound.has(uid));
    for (const [uid] of this.#claimsOn(node)) if (!stays.has(uid)) this.#claims.delete(uid);
    return {
      released: inVain.map(([uid]) => uid),
      lenders: new Set(inVain.flatMap(([, { lenders }]) => [...lenders])),
    };
  }

  /** When `review` may find something though nothing has changed. */
  nextReviewAt(node: string): number | undefined {
    const chance = this.#chances.get(node);
    return earliest([chance && chance.since + CHANCE_MS, ...this.#claimsOn(node).map(([, { at }]) => at + YIELD_MS)]);
  }

  /** There is nothing to decide on the node any more. Gives the pods that had a claim there. */
  forget(node: string): string[] {
    this.#chances.delete(node);
    const uids = this.#claimsOn(node).map(([uid]) => uid);
    for (const uid of uids) this.#claims.delete(uid);
    return uids;
  }

  #claimsOn(node: string): [string, Claim][] {
    return [...this.#claims].filter(([, claim]) => claim.node === node);
  }

  #passOver(owner: string, node: string, hadYield: boolean, now: number): void {
    // Records are kept in the order in which they expire.
    for (const [key, { until }] of this.#passedOver) {
      if (until > now) break;
      this.#passedOver.delete(key);
    }
    const { nodes = new Set<string>(), yields = 0 } = this.#passedOver.get(owner) ?? {};
    this.#passedOver.delete(owner);
    // A node on which the pod had room all along says nothing of whether a yield elsewhere would help.
    this.#passedOver.set(owner, {
      nodes: nodes.add(node),
      yields: yields + (hadYield ? 1 : 0),
      until: now + PASS_OVER_MS,
    });
  }
}
