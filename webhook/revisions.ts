/**
 * A Deployment makes a new ReplicaSet for each template, but a StatefulSet or a DaemonSet stays the same controller. A
 * refusal of one of its earlier revisions says nothing about the present one.
 */
import type { FailedCreate } from "../shared/kube/failed-create.ts";
import { controllerOf, type Pod } from "../shared/kube/pod.ts";
import { memo } from "../shared/memo.ts";

/** What is known of a controller whose pods have been refused. */
interface Revision {
  hash?: string;
  /** The events that were there when its first pod came. A controller that is refused again replaces its event. */
  earlier?: ReadonlySet<FailedCreate>;
}

export class Revisions {
  readonly #of = memo((_uid: string): Revision => ({}));

  /** Returns the events that may be about this pod's own revision. */
  failedCreatesFor(pod: Pod, all: readonly FailedCreate[] = []): readonly FailedCreate[] {
    const [uid, hash] = [controllerOf(pod)?.uid, pod.metadata?.labels?.["controller-revision-hash"]];
    const own = all.filter(({ controller }) => controller.uid === uid);
    if (!uid || !hash || own.length === 0) return own;
    const revision = this.#of(uid);
    // A refused controller tries again at once, so the first revision that is seen here is the one that was refused.
    if (revision.hash && revision.hash !== hash) revision.earlier = new Set(own);
    revision.hash = hash;
    return own.filter((each) => !revision.earlier?.has(each));
  }
}
