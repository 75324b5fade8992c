import type { V1Pod } from "@kubernetes/client-node";
import { guessController, nameOf } from "../../../shared/kube/controller-name.ts";
import type { PodSpec } from "../../../shared/kube/pod.ts";
import { SYSTEM_CRITICAL_PRIORITY } from "../../../shared/kube/priority.ts";
import { type Scopes, scopesOf } from "../../../shared/kube/quota.ts";
import { FIELDS, type Field, RESOURCES, type Resource } from "../../../shared/kube/size.ts";
import { memo } from "../../../shared/memo.ts";
import {
  CSA_LABEL,
  CSA_PREFIX,
  CSA_STATUS_ANNOTATION,
  PLAN_ANNOTATION,
  STATUS_ANNOTATION,
} from "../../../shared/names.ts";
import { type Plan, readPlan } from "../../../shared/stored/plan.ts";
import { readStatus, type Status } from "../../../shared/stored/status.ts";
import { type Condition, conditionsOf, kubeletLagOf } from "./conditions.ts";
import {
  type Containers,
  containersOf,
  type ManagedContainer,
  managedContainersOf,
  type PodContainer,
} from "./container.ts";
import { timeOf } from "./instance.ts";
import { timeOfOurResize } from "./owners.ts";
import { type Stage, stagesOf } from "./stages.ts";

/** All that the updater keeps of a pod. */
export interface ManagedPod {
  uid: string;
  namespace: string;
  name: string;
  resourceVersion: string;
  generation: number | undefined;
  kubeletIsBehind: boolean;
  mayReportEarlierSize: boolean;
  createdAt: number;
  /** The uid of its controller. */
  owner: string | undefined;
  /** The name of its Deployment, CronJob or other controller. It is empty for a pod that has none. */
  workload: string;
  /** Its controller, and the workload that owns that, as in `Deployment shop/web`. An HPA may target either. */
  scaleTargets: readonly string[];
  node: string | undefined;
  /** It has finished, or is being deleted. */
  over: boolean;
  guaranteed: boolean;
  /** The kubelet would evict others to raise a system-critical pod. Nor is one raised outside the served namespaces. */
  neverRaised: boolean;
  /** Its operator, Strimzi, recreates a pod that shows a resize which has failed. */
  rolledOnFailedResize: boolean;
  /** The kubelet has admitted it. Until then a raise could get it rejected. */
  admitted: boolean;
  /** It has a pod-level CPU request, which nodes and quotas count in place of its containers'. */
  countsAsPod: boolean;
  scopes: Scopes;
  /** When it got its plan from the updater, if admission had missed it. */
  takenOnAt: number | undefined;
  /** When we last wrote to `pods/resize`. */
  resizedAt: number | undefined;
  /** By how much the times in its status are behind the API server's clock, at the most. */
  clockLag: number;
  conditions: Condition[];
  plan: Plan | undefined;
  status: Status | undefined;
  statusText: string | undefined;
  /** Set for a pod that keeps CSA's status annotation. */
  csa: { statusText: string | undefined; resources: Resource[] } | undefined;
  containers: ManagedContainer[];
  /** Only for a pod that has a plain init container, `spec.resources`, or a container with no plan. */
  stages: Stage[] | undefined;
  /** The requests and limits that its containers lack, with a plan or without. A LimitRange may fill them in. */
  unsetValues: readonly UnsetValue[];
}

export interface UnsetValue {
  name: string;
  resource: Resource;
  field: Field;
}

/** The pods of one workload have the same lists, and share one copy. */
const sharedList = memo((json: string): unknown[] => JSON.parse(json), 2000);

function unsetValuesOf({ longRunning, inits }: Containers): UnsetValue[] {
  const unset = [...longRunning, ...inits].flatMap(({ container: { name, resources } }) =>
    RESOURCES.flatMap((resource) =>
      FIELDS.filter((field) => resources?.[field]?.[resource] === undefined).map((field) => ({
        name,
        resource,
        field,
      })),
    ),
  );
  return sharedList(JSON.stringify(unset)) as UnsetValue[];
}

/** The pods of one workload carry the same plan, and share one parsed copy. */
const sharedPlan = memo(readPlan, 1000);
const LONGEST_SHARED_PLAN = 8192;

const planIn = (text: string | undefined) =>
  (text?.length ?? 0) < LONGEST_SHARED_PLAN ? sharedPlan(text) : readPlan(text);

function isOver({ metadata, status }: V1Pod, longRunning: PodContainer[]): boolean {
  if (metadata?.deletionTimestamp || status?.phase === "Succeeded" || status?.phase === "Failed") return true;
  // Sidecars run on for a moment after the regular containers have finished.
  return longRunning.every(({ list, instance }) => list === "initContainers" || instance.state === "finished");
}

function csaOf({ metadata }: V1Pod): ManagedPod["csa"] {
  if (metadata?.labels?.[CSA_LABEL] !== "true") return undefined;
  return {
    statusText: metadata.annotations?.[CSA_STATUS_ANNOTATION],
    resources: RESOURCES.filter((resource) => metadata.annotations?.[`${CSA_PREFIX}${resource}-startup`]),
  };
}

/** The API server records when the status was last written. The newest time in that status is by the node's clock. */
function clockLagOf({ metadata }: V1Pod, conditions: Condition[], { longRunning, inits }: Containers): number {
  const writes = metadata?.managedFields?.filter(({ subresource }) => subresource === "status") ?? [];
  const writtenAt = Math.max(0, ...writes.map(({ time }) => timeOf(time) ?? 0));
  const times = [
    // The API server sets this one condition.
    ...conditions.map(({ type, since }) => (type === "PodScheduled" ? undefined : since)),
    ...[...longRunning, ...inits].flatMap(({ instance }) => [instance.runningSince, instance.exit?.at]),
  ].filter((time) => time !== undefined);
  return times.length > 0 ? Math.max(0, writtenAt - Math.max(...times)) : 0;
}

export function toManagedPod(pod: V1Pod, plan = planIn(pod.metadata?.annotations?.[PLAN_ANNOTATION])): ManagedPod {
  const { metadata = {}, spec } = pod;
  const statusText = metadata.annotations?.[STATUS_ANNOTATION];
  const status = readStatus(statusText);
  const controller = metadata.ownerReferences?.find((each) => each.controller);
  const owners = controller ? [guessController(controller, metadata.labels) ?? controller, controller] : [];
  const conditions = conditionsOf(pod);
  const { kubeletIsBehind, mayReportEarlierSize } = kubeletLagOf(pod);
  const containers = containersOf(pod, conditions);
  return {
    uid: metadata.uid ?? "",
    namespace: metadata.namespace ?? "",
    name: metadata.name ?? "",
    resourceVersion: metadata.resourceVersion ?? "",
    generation: metadata.generation,
    kubeletIsBehind,
    mayReportEarlierSize,
    createdAt: timeOf(metadata.creationTimestamp) ?? 0,
    owner: controller?.uid,
    workload: owners[0]?.name ?? "",
    scaleTargets: sharedList(
      JSON.stringify(owners.map((each) => nameOf({ ...each, namespace: metadata.namespace ?? "" }))),
    ) as string[],
    node: spec?.nodeName,
    over: isOver(pod, containers.longRunning),
    guaranteed: pod.status?.qosClass === "Guaranteed",
    neverRaised: (spec?.priority ?? 0) >= SYSTEM_CRITICAL_PRIORITY,
    rolledOnFailedResize: !!metadata.labels?.["strimzi.io/cluster"],
    admitted: !!spec?.nodeName && !!pod.status?.containerStatuses,
    countsAsPod: !!spec?.resources?.requests?.cpu,
    scopes: scopesOf((spec ?? {}) as PodSpec),
    takenOnAt: plan?.takenOnAt ? Date.parse(plan.takenOnAt) : undefined,
    resizedAt: timeOfOurResize(pod),
    clockLag: clockLagOf(pod, conditions, containers),
    conditions,
    plan,
    status,
    statusText,
    csa: csaOf(pod),
    containers: managedContainersOf(pod, containers, plan, status),
    stages:
      plan && (containers.inits.length > 0 || spec?.resources || containers.longRunning.length > plan.containers.length)
        ? stagesOf(pod, plan)
        : undefined,
    unsetValues: unsetValuesOf(containers),
  };
}
