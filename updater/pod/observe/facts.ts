import type { Caps, Size } from "../../../shared/kube/size.ts";
import type { Version } from "../../../shared/kube/version.ts";
import type { Vpa } from "../../../shared/policy/vpa.ts";

/** A resize that the API server has refused. Times are in milliseconds. */
export interface Refusal {
  since: number;
  /** Undefined for a resize that is not worth another try. */
  retryAt: number | undefined;
  message: string;
  /** It has not lasted yet. Other sizes are tried meanwhile, but nothing is given up or told. */
  doubted?: boolean | undefined;
}

/** What has been decided of a pod's loan, in view of its node and its quotas. A CPU loan is counted from the floor. */
export type Grant =
  /** Raise it now, to this much CPU in all, and if so to the whole memory request. It holds for this moment only. */
  | { kind: "raise"; cpu: Size; memory: boolean }
  /** There is nothing more for it now. */
  | { kind: "wait" }
  /** Keep at most this much. */
  | { kind: "yield"; cpu: Size; to: string }
  /** Its yield has not helped. */
  | { kind: "restore" };

/** What `decide` needs to know that is not on the pod. Losing any of it costs at most a retry. */
export interface Facts {
  max?: Caps | undefined;
  onForeignResize?: "adopt" | "restore" | undefined;
  /** End every boost now. */
  drain?: boolean | undefined;
  /** Unknown counts as old. */
  kubelet?: Version | undefined;
  vpas?: ReadonlyMap<string, Vpa> | undefined;
  /** Its namespace has a quota of CPU or memory. */
  hasQuota?: boolean | undefined;
  /** A quota has just refused a raise that it had room for. */
  owesRecount?: boolean | undefined;
  grant?: Grant | undefined;
  /** By the key of the resize. */
  refusals?: ReadonlyMap<string, Refusal> | undefined;
  /** When this process first saw the pod's present spec. */
  seenAt?: number | undefined;
}

/** The same facts with no VPA's recommendation among them, or nothing if there is none. */
export const withoutRecommendations = (facts: Facts): Facts | undefined => facts.vpas && { ...facts, vpas: undefined };
