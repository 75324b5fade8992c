import type { Caps, Size } from "../../../shared/kube/size.ts";
import type { Version } from "../../../shared/kube/version.ts";
import type { Vpa } from "../../../shared/policy/vpa.ts";
import type { Pause } from "../../../shared/stored/pause.ts";
import type { Status } from "../../../shared/stored/status.ts";
import type { Usage } from "./usage.ts";

/** A resize that the API server has refused. Times are in milliseconds. */
export interface Refusal {
  since: number;
  /** Undefined for a resize that is not worth another try. */
  retryAt: number | undefined;
  message: string;
  /** The refusal may be transient. Other sizes are tried meanwhile, but nothing is given up or reported. */
  maybeTransient?: boolean | undefined;
}

/** What a pod may have, as its node and quota reconcilers have worked out. CPU is counted from the loan's floor. */
export type Grant =
  /** It may be raised to this much CPU and, if `memory` is set, to its whole memory request. */
  | { kind: "raise"; cpu: Size; memory: boolean }
  /** There is no more for it now. */
  | { kind: "wait" }
  /** It may keep at most this much. `to` names whom the rest is for. */
  | { kind: "yield"; cpu: Size; to: string }
  /** Its yield has not helped, so it may borrow again. */
  | { kind: "restore" };

/** What the node and quota reconcilers want stored in a pod's status. */
export type Notes = Pick<Status, "yields" | "roomAt">;

/** After someone else has resized a pod, the updater either takes that as its new steady size, or undoes it. */
export const ON_FOREIGN_RESIZE = ["adopt", "restore"] as const;

/** What `decide` needs to know that is not on the pod. A new leader works all of it out again. */
export interface Facts {
  max?: Caps | undefined;
  onForeignResize?: (typeof ON_FOREIGN_RESIZE)[number] | undefined;
  /** End every boost now. */
  drain?: boolean | undefined;
  /** Nothing is raised. With `now`, every boost ends too. */
  pause?: Pause | undefined;
  /** The version of the pod's kubelet. An unknown one counts as old. */
  kubelet?: Version | undefined;
  vpas?: ReadonlyMap<string, Vpa> | undefined;
  /** The pod's namespace has a quota of CPU or memory. */
  hasQuota?: boolean | undefined;
  /** A quota has just refused a raise that it had room for. */
  owesRecount?: boolean | undefined;
  grant?: Grant | undefined;
  /** Set once the pod has a container that is warming up. */
  usage?: Usage | undefined;
  notes?: Notes | undefined;
  /** By the key of the resize. */
  refusals?: ReadonlyMap<string, Refusal> | undefined;
  /** The last write of status in the pod's namespace has failed, or the pod's own is in back-off. */
  statusFails?: boolean | undefined;
  /** When this process first saw the pod's present spec. */
  seenAt?: number | undefined;
}
