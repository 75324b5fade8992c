import * as z from "zod";
import { memo } from "../memo.ts";
import { labelsSchema, metadataSchema, type PodSpec } from "./pod.ts";
import { toMilli } from "./quantity.ts";
import { type Labels, labelOf, meetsRequirement, type Selector, selects } from "./selector.ts";
import { RESOURCES, type Resource, resourceListSchema } from "./size.ts";
import { parseVersion, type Version } from "./version.ts";

const taintSchema = z.object({ key: z.string(), value: z.string().optional(), effect: z.string() });
type Taint = z.infer<typeof taintSchema>;

export const nodeSchema = z
  .object({
    metadata: metadataSchema.extend({ labels: labelsSchema.nullish() }),
    spec: z
      .object({ taints: z.array(taintSchema).nullish(), unschedulable: z.stringbool().or(z.boolean()).optional() })
      .nullish(),
    status: z
      .object({
        // A pod that needs a GPU has no use for CPU on a node without one, so every resource is kept.
        allocatable: resourceListSchema.catchall(resourceListSchema.shape.cpu).nullish(),
        nodeInfo: z
          .object({
            kubeletVersion: z.string().optional(),
            swap: z.object({ capacity: z.coerce.number().nullish() }).nullish(),
          })
          .nullish(),
        declaredFeatures: z.array(z.string()).nullish(),
      })
      .nullish(),
  })
  .transform(({ metadata, spec, status }) => ({
    name: metadata.name,
    labels: metadata.labels,
    taints: [
      ...(spec?.taints?.filter(({ effect }) => effect !== "PreferNoSchedule") ?? []),
      ...(spec?.unschedulable ? [{ key: "node.kubernetes.io/unschedulable", effect: "NoSchedule" }] : []),
    ],
    allocatable: status?.allocatable,
    kubelet: parseVersion(status?.nodeInfo?.kubeletVersion),
    hasSwap: !!status?.nodeInfo?.swap?.capacity,
    resizesInitContainers: !!status?.declaredFeatures?.includes("InPlacePodVerticalScalingInitContainers"),
  }));
export type Node = z.infer<typeof nodeSchema>;

/** Parses a NodeResourceTopology into whether its node pins CPUs or memory. */
export const topologySchema = z
  .object({
    topologyPolicies: z.array(z.string()).nullish(),
    attributes: z.array(z.object({ name: z.string(), value: z.string() })).nullish(),
  })
  .transform(({ topologyPolicies, attributes }) => {
    const policies = attributes?.filter(({ name }) => name.endsWith("ManagerPolicy")).map(({ value }) => value);
    return [...(topologyPolicies ?? []), ...(policies ?? [])].some((policy) => !/^(none)?$/i.test(policy));
  });

export type Room = Record<Resource, bigint>;

/** What is known of the nodes that a pod may be scheduled to. */
export interface Placement {
  /** The nodes' allocatable resources. A node is omitted if another is at least as large in both CPU and memory. */
  rooms: Room[];
  /**
   * The same, minus the requests of DaemonSets. `own` is the key of the pod's own DaemonSet, which is not subtracted.
   */
  roomsBesideDaemonSets(own?: string): Room[];
  oldestKubelet: Version | undefined;
  /** The name of a node that pins CPUs or memory. */
  pinned: string | undefined;
  /** The name of a node that has swap. */
  swaps: string | undefined;
  /** The name of a node that cannot resize a plain init container. */
  fixesInitContainers: string | undefined;
  /** The name of a virtual kubelet. */
  virtual: string | undefined;
  windows: boolean;
  everyNode(selector: Selector): boolean;
}

/** A pod's scheduling constraints, other than resources. */
export type Constraint = Pick<PodSpec, "nodeName" | "nodeSelector" | "tolerations"> & {
  terms: ReturnType<typeof termsOf>;
};

export interface DaemonSet {
  /** Its namespace and name. */
  key: string;
  constraint: Constraint;
  requests: Room;
}

const termsOf = ({ affinity }: PodSpec) =>
  affinity?.nodeAffinity?.requiredDuringSchedulingIgnoredDuringExecution?.nodeSelectorTerms;

export function constraintOf(spec: PodSpec): Constraint {
  const { nodeName, nodeSelector, tolerations } = spec;
  return { nodeName, nodeSelector, tolerations, terms: termsOf(spec) };
}

function tolerates({ tolerations }: Constraint, taint: Taint): boolean {
  return !!tolerations?.some(({ key, operator, value, effect }) => {
    if ((effect && effect !== taint.effect) || (key && key !== taint.key)) return false;
    if (!operator || operator === "Equal") return (value ?? "") === (taint.value ?? "");
    return operator === "Exists" || meetsRequirement({ key: taint.key, operator, values: [value ?? ""] }, taint.value);
  });
}

/** Kubernetes sets these taints while a node is joining, unhealthy or cordoned. A pod may still land there later. */
const isTransient = ({ key }: Taint): boolean => /^node\.(cloudprovider\.)?kubernetes\.io\//.test(key);

function allows(constraint: Constraint, node: Node): boolean {
  const { nodeSelector, terms } = constraint;
  for (const key in nodeSelector) if (labelOf(node.labels, key) !== nodeSelector[key]) return false;
  // Terms are alternatives, and an empty one matches nothing.
  const affine = terms?.some(
    ({ matchExpressions, matchFields }) =>
      (matchExpressions?.length || matchFields?.length) &&
      selects(matchExpressions ?? [], node.labels) &&
      selects(matchFields ?? [], { "metadata.name": node.name }),
  );
  return affine !== false && node.taints.every((taint) => isTransient(taint) || tolerates(constraint, taint));
}

/** Whether the scheduler could put the pod on this node now, as far as selectors, affinity, taints and cordons go. */
export const allowsNow = (constraint: Constraint, node: Node): boolean =>
  allows(constraint, node) && node.taints.every((taint) => tolerates(constraint, taint));

function candidates(constraint: Constraint, nodes: ReadonlyMap<string, Node>): Node[] {
  const named = (name: string) => nodes.get(name) ?? [];
  if (constraint.nodeName) return [constraint.nodeName].flatMap(named);
  // A DaemonSet's pod names its node in its affinity. Looking it up by name avoids scanning all nodes for each pod.
  const names = constraint.terms?.map(({ matchFields }) => matchFields?.find((each) => each.operator === "In")?.values);
  const pool = names?.every(Boolean) ? names.flatMap((list) => list?.flatMap(named) ?? []) : [...nodes.values()];
  return pool.filter((node) => allows(constraint, node));
}

/**
 * A node pool that is scaled to zero has no Node objects. Its labels are inferred from what the pod requires, one set
 * for each affinity term.
 */
function requiredLabels({ nodeSelector, terms }: Constraint): Labels[] {
  const ofTerms = terms?.map(({ matchExpressions }) =>
    (matchExpressions ?? []).flatMap(({ key, operator, values }) =>
      operator === "In" && values?.length === 1 ? [[key, values[0]]] : [],
    ),
  );
  return (ofTerms ?? [[]]).map((entries) => ({ ...nodeSelector, ...Object.fromEntries(entries) }));
}

function roomOn(node: Node, daemonSets: readonly DaemonSet[] = []): Room {
  const here = daemonSets.filter(({ constraint }) => allows(constraint, node));
  const left = (resource: Resource) =>
    here.reduce((room, { requests }) => room - requests[resource], toMilli(node.allocatable?.[resource]));
  return { cpu: left("cpu"), memory: left("memory") };
}

function largestRooms(all: readonly Room[]): Room[] {
  const covers = (a: Room, b: Room) => RESOURCES.every((resource) => a[resource] >= b[resource]);
  let rooms: Room[] = [];
  for (const room of all) {
    if (!rooms.some((other) => covers(other, room))) rooms = [...rooms.filter((other) => !covers(room, other)), room];
  }
  return rooms;
}

const OF_ITS_POOL = "of the pool it selects";

const isVirtualPool = (labels: Node["labels"]): boolean => labelOf(labels, "type") === "virtual-kubelet";

const isVirtual = ({ labels, taints }: Node): boolean =>
  isVirtualPool(labels) || taints.some(({ key }) => key === "virtual-kubelet.io/provider");

export interface Pinning {
  selector?: Selector | undefined;
  /** By node name, from NodeResourceTopology objects and from the pods that have got stuck there. */
  topologies?: ReadonlyMap<string, boolean> | undefined;
}

/** Matches pods to nodes, and caches the result by constraint. Create a new one when a node or a DaemonSet changes. */
export function placer(
  nodes: ReadonlyMap<string, Node>,
  { selector, topologies }: Pinning = {},
  daemonSets: readonly DaemonSet[] = [],
) {
  const place = memo((key: string): Placement => {
    const constraint: Constraint = JSON.parse(key);
    const allowed = candidates(constraint, nodes);
    const pins = (labels: Node["labels"]) => !!selector?.length && selects(selector, labels);
    const known = allowed.length > 0 ? allowed.map(({ labels }) => labels) : requiredLabels(constraint);
    const emptyPool =
      allowed.length === 0 && known.some((labels) => Object.keys(labels ?? {}).length > 0 && pins(labels));
    const usable = allowed.filter(
      ({ taints }) => constraint.nodeName || taints.every((taint) => tolerates(constraint, taint)),
    );
    const kubelets = allowed.flatMap(({ kubelet }) => kubelet ?? []);
    return {
      rooms: largestRooms(usable.map((node) => roomOn(node))),
      roomsBesideDaemonSets: memo((own: string | undefined) => {
        const others = daemonSets.filter(({ key }) => key !== own);
        return largestRooms(usable.map((node) => roomOn(node, others)));
      }),
      oldestKubelet: kubelets.length > 0 ? kubelets.reduce((a, b) => Math.min(a, b)) : undefined,
      pinned: emptyPool ? OF_ITS_POOL : allowed.find((n) => pins(n.labels) || topologies?.get(n.name))?.name,
      swaps: allowed.find(({ hasSwap }) => hasSwap)?.name,
      fixesInitContainers: allowed.find(({ resizesInitContainers }) => !resizesInitContainers)?.name,
      virtual: allowed.length === 0 && known.some(isVirtualPool) ? OF_ITS_POOL : allowed.find(isVirtual)?.name,
      windows: known.length > 0 && known.every((labels) => labelOf(labels, "kubernetes.io/os") === "windows"),
      everyNode: memo(
        (wanted: Selector) => allowed.length > 0 && allowed.every(({ labels }) => selects(wanted, labels)),
      ),
    };
  }, 256);
  return (spec: PodSpec): Placement => place(JSON.stringify(constraintOf(spec)));
}

/** Of the nodes that fit the unboosted pod, returns the one that fits the largest part of the boost. */
export function bestRoom(rooms: readonly Room[], needed: Room, wanted: Room): Room | undefined {
  const kept = (room: Room) =>
    RESOURCES.reduce((sum, resource) => {
      const extra = Number(wanted[resource] - needed[resource]);
      return sum + (extra > 0 ? Math.min(1, Number(room[resource] - needed[resource]) / extra) : 1);
    }, 0);
  return rooms
    .filter((room) => RESOURCES.every((resource) => room[resource] >= needed[resource]))
    .sort((a, b) => kept(b) - kept(a))[0];
}
