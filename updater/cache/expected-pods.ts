/**
 * A raise races any pod that is created at the same moment. In a rollout that moment can be foreseen: a controller
 * creates a pod just after another has been created, has turned Ready or has left. So room is kept for such pods.
 */
import type { V1Pod } from "@kubernetes/client-node";
import type { BoundPod } from "../capacity/plan/neighbours.ts";
import type { ExpectedPod } from "../capacity/plan/pending.ts";
import { cpuIn, requestsOf } from "../capacity/plan/requests.ts";
import type { Borrower } from "../capacity/plan/share.ts";
import { conditionOf } from "../pod/observe/conditions.ts";
import type { ManagedPod } from "../pod/observe/managed-pod.ts";

/** A Deployment needs several writes to get from one pod to the next, which takes over a second on a busy control plane. */
const EXPECTED_WITHIN_MS = 2000;
/** The pods of a large rollout spread over many nodes, so one node keeps room for no more than these. */
const MOST_ON_ONE_NODE = 3;

const isReady = (pod: ManagedPod) => !!conditionOf(pod, "Ready")?.isTrue;

export class ExpectedPods {
  /** Oldest first. Each is expected either in a namespace or on a node. */
  readonly #pods: (ExpectedPod & { namespace?: string; node?: string })[] = [];

  managedPodChanged(before: ManagedPod | undefined, after: ManagedPod, object: V1Pod, now: number): void {
    const isNews = before?.uid !== after.uid || (isReady(after) && !isReady(before)) || (after.over && !before.over);
    if (after.owner && isNews) this.#expect(cpuIn(requestsOf(object)), { namespace: after.namespace }, now);
  }

  /** Any pod may be part of a rollout, ours or not. All that shows of that is the room which it frees. */
  boundPodChanged(node: string, before: BoundPod | undefined, after: BoundPod | undefined, now: number): void {
    const freed = (before?.held.cpu ?? 0n) - (after?.held.cpu ?? 0n);
    if (freed > 0n) this.#expect(freed, { node }, now);
  }

  /** Those that are expected on this node, and the latest in the namespaces of its borrowers. */
  on(node: string, borrowers: readonly Borrower[], now: number): ExpectedPod[] {
    const namespaces = new Set<string | undefined>(borrowers.map(({ pod }) => pod.namespace));
    const current = this.#pods.filter(({ until }) => now < until);
    const siblings = current.filter(({ namespace }) => namespaces.has(namespace)).slice(-MOST_ON_ONE_NODE);
    return [...siblings, ...current.filter((each) => each.node === node)];
  }

  #expect(cpu: bigint, where: { namespace: string } | { node: string }, now: number): void {
    while (this.#pods[0] && this.#pods[0].until <= now) this.#pods.shift();
    this.#pods.push({ cpu, ...where, until: now + EXPECTED_WITHIN_MS });
  }
}
