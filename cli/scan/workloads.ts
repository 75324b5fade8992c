/** Groups pods by the workload that owns them. It keeps a few numbers for each pod, and one spec for each workload. */

import { guessController, nameOf } from "../../shared/kube/controller-name.ts";
import { isSidecar, type Pod, podSchema } from "../../shared/kube/pod.ts";
import { sameSize, sizeOf } from "../../shared/kube/size.ts";
import { memo } from "../../shared/memo.ts";
import { PLAN_ANNOTATION, POD_LEVEL, STATUS_ANNOTATION } from "../../shared/names.ts";
import { boosts, readPlan } from "../../shared/stored/plan.ts";
import { readStatus } from "../../shared/stored/status.ts";
import { type LiveContainer, type LivePod, livePodSchema, type Owner } from "./live-pod.ts";
import { killedStartOf, type Start, startOf } from "./start-time.ts";

/** One container in one pod. */
export interface Replica {
  pod: string;
  node: string | undefined;
  createdAt: number;
  start: Start | undefined;
  /** Its present instance started with a CPU boost. */
  isBoosted: boolean;
  /** Known once `hold: auto` has seen its use settle. */
  warmUpSeconds: number | undefined;
}

export interface WorkloadContainer {
  spec: LiveContainer;
  isPlainInit: boolean;
  replicas: Replica[];
}

export interface Workload {
  namespace: string;
  kind: string;
  name: string;
  /** The newest pod, which best predicts the next one. `controller` is its direct owner. */
  template: Pod;
  controller: Owner | undefined;
  createdAt: number;
  /** A container that has had several sizes, as in a rollout, is here once for each. */
  containers: WorkloadContainer[];
}

/** The controller of each ReplicaSet and Job, by `nameOf`. It is null for one that has none. */
export type Controllers = ReadonlyMap<string, Owner | null>;

type Named = Pick<Workload, "namespace" | "kind" | "name">;

export const controllerAmong = (owners: Owner[]): Owner | undefined => owners.find(({ controller }) => controller);

function workloadOf(pod: LivePod, controllers: Controllers): Named {
  const { namespace, name, ownerReferences } = pod.metadata;
  const direct = controllerAmong(ownerReferences);
  // A static pod is owned by its node.
  if (!direct || direct.kind === "Node") return { namespace, kind: "Pod", name };
  const known = controllers.get(nameOf({ namespace, ...direct }));
  const top = (known === undefined ? guessController(direct, pod.metadata.labels) : known) ?? direct;
  return { namespace, kind: top.kind, name: top.name };
}

const SIZES_A_HEAP = /RAM(Percentage|Fraction)|-Xm[sx]|Heap|max-old-space/;
const READ_BY_PLANNING = /startup-?(cpu-)?boost|^csa\.|config\.mirror$/i;

/**
 * Returns the pod as the webhook would receive it again. Fields that do not affect its size are dropped to save memory.
 */
function templateOf(object: unknown): Pod | undefined {
  const { data: pod } = podSchema.safeParse(object);
  if (!pod) return undefined;
  for (const container of [...pod.spec.containers, ...(pod.spec.initContainers ?? [])]) {
    if (!SIZES_A_HEAP.test(`${container.command} ${container.args}`)) container.command = container.args = undefined;
    container.env = container.env?.filter(
      ({ name, value, valueFrom }) => valueFrom?.resourceFieldRef || SIZES_A_HEAP.test(`${name} ${value}`),
    );
  }
  const annotations = Object.entries(pod.metadata?.annotations ?? {}).filter(([key]) => READ_BY_PLANNING.test(key));
  pod.metadata = { ...pod.metadata, annotations: Object.fromEntries(annotations) };
  pod.spec.nodeName = undefined;
  return pod;
}

export const hasSameCpu = (a: Pick<Pod["spec"], "resources">, b: Pick<Pod["spec"], "resources">): boolean =>
  sameSize(sizeOf(a.resources, "cpu"), sizeOf(b.resources, "cpu"));

/** The pods of one workload carry the same plan. */
const sharedPlan = memo(readPlan, 1000);

function boostOf(
  { metadata: { annotations }, status }: LivePod,
  name: string,
): Pick<Replica, "isBoosted" | "warmUpSeconds"> {
  const plans = sharedPlan(annotations[PLAN_ANNOTATION])?.containers;
  const plan = plans?.find((each) => each.name === name) ?? plans?.find((each) => each.name === POD_LEVEL);
  if (!plan || !boosts(plan, "cpu")) return { isBoosted: false, warmUpSeconds: undefined };
  const stored = readStatus(annotations[STATUS_ANNOTATION])?.containers.find((each) => each.name === name);
  const restarts =
    [...status.containerStatuses, ...status.initContainerStatuses].find((each) => each.name === name)?.restartCount ??
    0;
  // Status follows each instance that has a boost, and stays behind with `reboost: false` or during a pause.
  const isBoosted = !stored?.endedAt || (stored.instance >= restarts && stored.endedBy !== "AlreadyWarm");
  return { isBoosted, warmUpSeconds: isBoosted ? stored?.warmUp?.seconds : undefined };
}

function addReplicas({ containers, createdAt: newestAt }: Workload, pod: LivePod): void {
  const { name, creationTimestamp: createdAt = 0 } = pod.metadata;
  for (const spec of [...pod.spec.initContainers, ...pod.spec.containers]) {
    const replica = {
      pod: name,
      node: pod.spec.nodeName,
      createdAt,
      start: startOf(pod, spec) ?? killedStartOf(pod, spec),
      ...boostOf(pod, spec.name),
    };
    const known = containers.find((each) => each.spec.name === spec.name && hasSameCpu(each.spec, spec));
    const isPlainInit = pod.spec.initContainers.includes(spec) && !isSidecar(spec);
    if (!known) containers.push({ spec, isPlainInit, replicas: [replica] });
    else known.replicas.push(replica);
    if (known && createdAt === newestAt) known.spec = spec;
  }
}

/** Adds a pod from the API server to its workload. Returns false if the pod cannot be parsed. */
export function addPod(workloads: Map<string, Workload>, object: unknown, controllers: Controllers): boolean {
  const { data: pod } = livePodSchema.safeParse(object);
  if (!pod) return false;
  if (pod.metadata.deletionTimestamp) return true;
  const named = workloadOf(pod, controllers);
  const createdAt = pod.metadata.creationTimestamp ?? 0;
  let workload = workloads.get(nameOf(named));
  if (!workload || createdAt > workload.createdAt) {
    const template = templateOf(object);
    if (!template) return false;
    const controller = controllerAmong(pod.metadata.ownerReferences);
    workload = { ...named, template, controller, createdAt, containers: workload?.containers ?? [] };
    workloads.set(nameOf(named), workload);
  }
  addReplicas(workload, pod);
  return true;
}
