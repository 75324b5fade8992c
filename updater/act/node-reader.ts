import type { V1Pod } from "@kubernetes/client-node";
import { pages } from "../../shared/runtime/api.ts";
import { type Watch, watch } from "../../shared/runtime/watch.ts";
import { type BoundPod, type LendingNode, toBoundPod, type WaitingPod } from "../capacity/plan/neighbours.ts";
import { mayLandOn } from "../capacity/plan/node.ts";
import { fits } from "../capacity/plan/requests.ts";
import { FairQueue } from "./fair-queue.ts";
import type { LenderOptions } from "./lender-options.ts";
import { UNFINISHED } from "./surroundings.ts";

const queryFor = (node: string) => ({ fieldSelector: `spec.nodeName=${node},${UNFINISHED}` });

export interface Reading {
  pods: BoundPod[];
  /**
   * Every pod that has waited since just before the list. One that has stopped waiting may have been bound here too
   * late to show in it. `isUnchanged` holds until the next news of a pod that may land on this node.
   */
  waitingSince(): { waited: WaitingPod[]; isUnchanged(): boolean };
  /** To be called once nothing is left that asks `isUnchanged`. */
  close(): void;
}

interface Followed {
  pods: Map<string, BoundPod>;
  state: Watch;
  stop: AbortController;
}

/** Reads the pods of single nodes, and only while there is something to decide there. */
export class NodeReader {
  readonly #options: LenderOptions;
  readonly #onChange: (node: string) => void;
  readonly #lists: FairQueue;
  readonly #followed = new Map<string, Followed>();
  readonly #readings = new Set<(pod: WaitingPod) => void>();

  constructor(options: LenderOptions, onChange: (node: string) => void) {
    this.#options = options;
    this.#onChange = onChange;
    this.#lists = new FairQueue(options.concurrency);
    options.signal.addEventListener("abort", () => {
      for (const node of this.#followed.keys()) this.stopFollowing(node);
    });
  }

  /** A list is never behind a write that has been answered, as a watch may be. */
  async read(node: LendingNode): Promise<Reading> {
    const waited = new Map([...this.#options.surroundings.waiting()].map((pod) => [pod.uid, pod]));
    let changes = 0;
    const listen = (pod: WaitingPod) => {
      if (!mayLandOn(node, pod)) return;
      waited.set(pod.uid, pod);
      changes++;
      this.#onChange(node.name);
    };
    const waitingSince = () => {
      const seen = changes;
      return { waited: [...waited.values()], isUnchanged: () => changes === seen };
    };
    this.#readings.add(listen);
    const close = () => void this.#readings.delete(listen);
    try {
      return { pods: await this.#list(node.name), waitingSince, close };
    } catch (error) {
      close();
      throw error;
    }
  }

  waitingChanged(pod: WaitingPod): void {
    for (const listen of this.#readings) listen(pod);
  }

  #list(node: string): Promise<BoundPod[]> {
    const { api, signal } = this.#options;
    async function list() {
      const pods: BoundPod[] = [];
      for await (const { items } of pages<V1Pod>(api, "/api/v1/pods", { query: queryFor(node), signal }))
        pods.push(...(items ?? []).map(toBoundPod));
      return pods;
    }
    return this.#lists.run(node, list);
  }

  follows(node: string): boolean {
    return this.#followed.has(node);
  }

  /** What a node's watch has, unless it is not loaded or may have missed changes. */
  current(node: string): BoundPod[] | undefined {
    const followed = this.#followed.get(node);
    return followed?.state.healthy ? [...followed.pods.values()] : undefined;
  }

  /** Any pod that leaves a node can make room there, and only a watch tells of those that are not ours. */
  follow(node: string): void {
    const { api, service, signal } = this.#options;
    if (this.#followed.has(node) || signal.aborted) return;
    const [pods, stop] = [new Map<string, BoundPod>(), new AbortController()];
    // These watches come and go, and so have no say in the process's readiness.
    const state = watch(api, { ...service, watches: new Map() }, stop.signal, {
      name: "node-pods",
      path: "/api/v1/pods",
      query: queryFor(node),
      paged: true,
      onObject: (key, object) => {
        const [before, after] = [pods.get(key), object && toBoundPod(object as V1Pod)];
        if (after) pods.set(key, after);
        else pods.delete(key);
        const isSame = before && after && fits(before.held, after.held) && fits(after.held, before.held);
        if (!isSame) this.#onChange(node);
      },
    });
    this.#followed.set(node, { pods, state, stop });
  }

  stopFollowing(node: string): void {
    this.#followed.get(node)?.stop.abort();
    this.#followed.delete(node);
  }
}
