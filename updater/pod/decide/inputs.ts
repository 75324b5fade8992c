// What a decision needs to know that is not on the pod. A new leader works all of it out again.
import type { Hpa } from "../../../shared/kube/hpa.ts";
import type { LimitRange } from "../../../shared/kube/limit-range.ts";
import type { Node } from "../../../shared/kube/nodes.ts";
import type { Quota } from "../../../shared/kube/quota.ts";
import type { Caps, Resource, Size } from "../../../shared/kube/size.ts";
import type { NamespaceSettings } from "../../../shared/policy/namespace.ts";
import type { Vpa } from "../../../shared/policy/vpa.ts";
import type { Pause } from "../../../shared/stored/pause.ts";
import type { Status } from "../../../shared/stored/status.ts";
import type { Usage } from "../observe/usage.ts";

/** What a pod may borrow, as its node reconciler has worked out within its share of the quotas: at most this much, until then. */
export interface Allowance {
  /** It is counted from the floor of the pod's loan. */
  cpu: Size;
  /** Whether its memory request may be raised, which is done in full or not at all. */
  memory: boolean;
  /** In milliseconds. After this, the pod keeps what it has. */
  until: number;
  /** Set if the pod has to give back what it has above `cpu`. It names whom that is for. */
  yieldsTo?: string | undefined;
}

/** The answer to a pod for which there is nothing more now. */
export const NO_MORE: Allowance = { cpu: { requests: 0n, limits: 0n }, memory: false, until: 0 };

export const allowsRaise = (allowance: Allowance | undefined, now: number): boolean =>
  !!allowance && !allowance.yieldsTo && now < allowance.until;

export const demandsYield = (allowance: Allowance | undefined, now: number): boolean =>
  !!allowance?.yieldsTo && now < allowance.until;

/** `shrink` gives a request back for lack of room, and `yield` for another pod. `retry` takes back an unboost that the kubelet has refused, or tries it again. */
export type Direction = "up" | "down" | "shrink" | "yield" | "retry";

/** A resize that the API server has refused. Times are in milliseconds. */
export interface Refusal {
  direction: Direction;
  /** The containers that it would have moved, and in which resources. */
  names: string[];
  resources: Resource[];
  since: number;
  retryAt: number;
  message: string;
  /** The refusal may be transient. Other sizes are tried meanwhile, but nothing is given up or reported. */
  maybeTransient: boolean;
}

/** What the node and quota reconcilers want stored in a pod's status. */
export type PendingStatus = Pick<Status, "yields" | "roomAt">;

/** After someone else has resized a pod, the updater either takes that as its new steady size, or undoes it. */
export const ON_FOREIGN_RESIZE = ["adopt", "restore"] as const;

export interface Inputs {
  max?: Caps | undefined;
  onForeignResize?: (typeof ON_FOREIGN_RESIZE)[number] | undefined;
  /** End every boost now. */
  drain?: boolean | undefined;
  /** Nothing is raised. With `now`, every boost ends too. */
  pause?: Pause | undefined;
  /** The pod's node. A cordon shows among its taints, as `node.kubernetes.io/unschedulable`. */
  node?: Node | undefined;
  /** A new leader's list of nodes has not brought the pod's node yet. Boosts end meanwhile, but none begins. */
  awaitsNode?: boolean | undefined;
  /** The pod's Namespace, if that has our label. */
  namespace?: NamespaceSettings | undefined;
  /** The watch of Namespaces is current, so one that it lacks has no label. */
  knowsNamespaces?: boolean | undefined;
  /** The one that scales the pod's workload by CPU. */
  hpa?: Hpa | undefined;
  /** Those of the pod's namespace. */
  vpas?: ReadonlyMap<string, Vpa> | undefined;
  limitRanges?: readonly LimitRange[] | undefined;
  quotas?: readonly Quota[] | undefined;
  /** A quota has just refused a raise that it had room for. */
  owesRecount?: boolean | undefined;
  /** Undefined until the pod has had an answer. */
  allowance?: Allowance | undefined;
  /** Set while the pod has more than its share of a quota. It is counted from the floor of the loan. */
  shrinkTo?: Size | undefined;
  /** Set once the pod has a container that is warming up, or whose request follows an HPA. */
  usage?: Usage | undefined;
  pendingStatus?: PendingStatus | undefined;
  /** By the key of the resize. */
  refusals?: ReadonlyMap<string, Refusal> | undefined;
  /** The last write of status in the pod's namespace has failed, or the pod's own is in back-off. */
  statusFails?: boolean | undefined;
  /** When this process first saw the pod's present spec. */
  seenAt?: number | undefined;
  /** By container, when this process first saw its instance run. Unlike the pod's own times, it is exact and by our clock. */
  seenRunningAt?: Readonly<Record<string, number>> | undefined;
}

/** A resize of this container that the API server has gone on refusing, and that is not due to be tried again. */
export function lastingRefusal({ refusals }: Inputs, name: string, direction: Direction, now: number) {
  return [...(refusals?.values() ?? [])].find(
    (each) => each.direction === direction && each.names.includes(name) && !each.maybeTransient && now < each.retryAt,
  );
}
