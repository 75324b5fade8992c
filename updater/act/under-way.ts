import type { NodeState } from "../capacity/plan/node.ts";
import { type Amounts, most } from "../capacity/plan/requests.ts";

/** How long a node's turn waits for its writes. */
const PATIENCE_MS = 1000;

/** Rulings that are being carried out. One whose write hangs must not hold up the other pods of its node. */
export class UnderWay {
  /** By pod, the requests that it may have once its write is stored. */
  readonly #requests = new Map<string, Amounts>();

  /** Resolves once the work is done or has had its time. In that case `onLate` is called when it ends. */
  track(uid: string, requests: Amounts, work: Promise<unknown>, onLate: () => void): Promise<void> {
    this.#requests.set(uid, requests);
    return new Promise((resolve, reject) => {
      let isLate = false;
      const patience = setTimeout(() => {
        isLate = true;
        resolve();
      }, PATIENCE_MS);
      const end = () => {
        clearTimeout(patience);
        this.#requests.delete(uid);
        if (isLate) onLate();
      };
      work.finally(end).then(() => resolve(), reject);
    });
  }

  /** The node as if those writes had been stored, and with no more to ask of their pods. */
  counted(state: NodeState): NodeState {
    if (this.#requests.size === 0) return state;
    return {
      ...state,
      borrowers: state.borrowers.filter(({ pod }) => !this.#requests.has(pod.uid)),
      pods: state.pods.map((pod) => {
        const raised = this.#requests.get(pod.uid);
        return raised ? { ...pod, held: most(pod.held, raised), requests: most(pod.requests, raised) } : pod;
      }),
    };
  }
}
