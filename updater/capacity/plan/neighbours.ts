// The little that is kept of nodes and of other pods, to work out what is free and who needs it.
import type { V1Pod } from "@kubernetes/client-node";
import * as z from "zod";
import { type Constraint, constraintOf, type Node } from "../../../shared/kube/nodes.ts";
import type { PodSpec } from "../../../shared/kube/pod.ts";
import { UID_LENGTH } from "../../../shared/stored/status.ts";
import { conditionsOf, isUnschedulable } from "../../pod/observe/conditions.ts";
import { type Amounts, amountsOf, heldBy, requestsOf } from "./requests.ts";

/** A node, with its allocatable resources as numbers. */
export type LendingNode = Node & { capacity: Amounts };

export const toLendingNode = (node: Node): LendingNode => ({
  ...node,
  capacity: amountsOf(node.allocatable as Record<string, string> | undefined),
});

/** A pod on a node. */
export interface BoundPod {
  uid: string;
  generation: number;
  held: Amounts;
  /** What it will hold once the kubelet has caught up. */
  requests: Amounts;
  /** It is being deleted, and may be gone at any moment. */
  leaving: boolean;
}

export const toBoundPod = (pod: V1Pod): BoundPod => ({
  uid: pod.metadata?.uid ?? "",
  generation: pod.metadata?.generation ?? 0,
  held: heldBy(pod),
  requests: requestsOf(pod),
  leaving: !!pod.metadata?.deletionTimestamp,
});

export const boundPodSchema = z.custom<V1Pod>().transform(toBoundPod);

/** What a pod that waits for a node says of itself. */
export interface PendingSpec {
  uid: string;
  namespace: string;
  name: string;
  /** The UID of its controller, or else its own. The pods of one owner wait for the same cause. */
  owner: string;
  priority: number;
  /** A scheduler has tried it and found no node. Until then it may be bound anywhere at any moment. */
  unschedulable: boolean;
  /** The node on which others are being preempted for it, or on which its volumes are being bound. */
  nominatedFor: string | undefined;
  /** It has PersistentVolumeClaims or ResourceClaims, which the scheduler may have to wait for. */
  hasClaims: boolean;
  constraint: Constraint;
  requests: Amounts;
}

export type PendingPod = PendingSpec & { seenAt: number };

/** Returns undefined for a pod that no scheduler will place: one that is gated, or being deleted. */
function toPendingSpec(pod: V1Pod): PendingSpec | undefined {
  const { uid = "", namespace = "", name = "", ownerReferences, deletionTimestamp } = pod.metadata ?? {};
  if (!pod.spec || pod.spec.schedulingGates?.length || deletionTimestamp) return undefined;
  const { priority = 0, volumes = [], resourceClaims = [] } = pod.spec;
  return {
    uid,
    namespace,
    name,
    // The API server takes any text as an owner's UID, and this one goes into other pods' status.
    owner: ownerReferences?.find(({ controller }) => controller)?.uid.slice(0, UID_LENGTH) ?? uid,
    priority,
    unschedulable: isUnschedulable({ conditions: conditionsOf(pod) }),
    nominatedFor: pod.status?.nominatedNodeName,
    hasClaims: resourceClaims.length > 0 || volumes.some((each) => each.persistentVolumeClaim || each.ephemeral),
    constraint: constraintOf(pod.spec as PodSpec),
    requests: requestsOf(pod),
  };
}

export const pendingPodSchema = z.custom<V1Pod>().transform(toPendingSpec);
