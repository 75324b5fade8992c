// The little that is kept of nodes and of other pods, to tell what is free and who needs it.
import type { V1Node, V1Pod } from "@kubernetes/client-node";
import * as z from "zod";
import { type Constraint, constraintOf, type Node, nodeSchema } from "../../../shared/kube/nodes.ts";
import type { PodSpec } from "../../../shared/kube/pod.ts";
import { conditionsOf, isUnschedulable } from "../../pod/observe/conditions.ts";
import { type Amounts, amountsOf, cpuAboveInit, heldBy, requestsOf } from "./requests.ts";

/** With all that it has to give: a pod that needs a GPU has no use for CPU on a node without one. */
export type LendingNode = Node & { capacity: Amounts };

export const lendingNodeSchema = z
  .custom<V1Node>()
  .transform((node): LendingNode => ({ ...nodeSchema.parse(node), capacity: amountsOf(node.status?.allocatable) }));

/** A pod on a node. */
export interface BoundPod {
  uid: string;
  held: Amounts;
  /** What it will hold once the kubelet has caught up. */
  requests: Amounts;
  cpuAboveInit: bigint;
  /** It is being deleted, and may be gone at any moment. */
  leaving: boolean;
}

export const toBoundPod = (pod: V1Pod): BoundPod => ({
  uid: pod.metadata?.uid ?? "",
  held: heldBy(pod),
  requests: requestsOf(pod),
  cpuAboveInit: cpuAboveInit(pod),
  leaving: !!pod.metadata?.deletionTimestamp,
});

/** A pod that waits for a node. */
export interface WaitingPod {
  uid: string;
  namespace: string;
  name: string;
  /** The uid of its controller, or else its own. The pods of one owner wait for the same cause. */
  owner: string;
  priority: number;
  /** A scheduler has found it no node. Until then it may land anywhere at any moment. */
  tried: boolean;
  /** The node on which others are being preempted for it. */
  nominatedFor: string | undefined;
  constraint: Constraint;
  requests: Amounts;
}

/** Nothing for a pod that no scheduler will place: one that is gated, or on its way out. */
export function toWaitingPod(pod: V1Pod): WaitingPod | undefined {
  const { uid = "", namespace = "", name = "", ownerReferences, deletionTimestamp } = pod.metadata ?? {};
  if (!pod.spec || pod.spec.schedulingGates?.length || deletionTimestamp) return undefined;
  return {
    uid,
    namespace,
    name,
    owner: ownerReferences?.find(({ controller }) => controller)?.uid ?? uid,
    priority: pod.spec.priority ?? 0,
    tried: isUnschedulable({ conditions: conditionsOf(pod) }),
    nominatedFor: pod.status?.nominatedNodeName,
    constraint: constraintOf(pod.spec as PodSpec),
    requests: requestsOf(pod),
  };
}
