/**
 * The objects that a pod is planned from. `KINDS` says which kinds those are, and what is kept of each. A `ClusterView`
 * holds them, whether they have come from watches, from lists or from files.
 */
import type * as z from "zod";
import { daemonSetSchema } from "../kube/daemon-sets.ts";
import { failedCreateSchema } from "../kube/failed-create.ts";
import { limitRangeSchema } from "../kube/limit-range.ts";
import { nodeSchema, placer, topologySchema } from "../kube/nodes.ts";
import { priorityClassSchema } from "../kube/priority.ts";
import { quotaSchema } from "../kube/quota.ts";
import type { Selector } from "../kube/selector.ts";
import { troubleSchema } from "../kube/troubles.ts";
import { ENABLED_LABEL, FIELD_MANAGER } from "../names.ts";
import { ObjectStore } from "../object-store.ts";
import { namespaceSchema } from "../policy/namespace.ts";
import { vpaSchema } from "../policy/vpa.ts";
import type { Cluster } from "./cluster.ts";

export interface Kind {
  kind: string;
  group: string;
  plural: string;
  /** Trims an object to what is kept. */
  schema: z.ZodType;
  query?: Record<string, string>;
  isClusterScoped?: true;
  /** Only those in a pod's own namespace bear on it. */
  isLocal?: true;
  /** Where the cluster does not have it, or does not show it, it counts as empty. */
  optional?: true;
}

const EVENTS = { kind: "Event", group: "/api/v1", plural: "events", optional: true } as const;

/** The keys are the values of the metric label `watch`. */
export const KINDS = {
  nodes: { kind: "Node", group: "/api/v1", plural: "nodes", schema: nodeSchema, isClusterScoped: true },
  topologies: {
    kind: "NodeResourceTopology",
    group: "/apis/topology.node.k8s.io/v1alpha2",
    plural: "noderesourcetopologies",
    schema: topologySchema,
    isClusterScoped: true,
    optional: true,
  },
  daemonsets: { kind: "DaemonSet", group: "/apis/apps/v1", plural: "daemonsets", schema: daemonSetSchema },
  priorityclasses: {
    kind: "PriorityClass",
    group: "/apis/scheduling.k8s.io/v1",
    plural: "priorityclasses",
    schema: priorityClassSchema,
    isClusterScoped: true,
  },
  namespaces: {
    kind: "Namespace",
    group: "/api/v1",
    plural: "namespaces",
    schema: namespaceSchema,
    isClusterScoped: true,
    query: { labelSelector: ENABLED_LABEL },
  },
  limitranges: { kind: "LimitRange", group: "/api/v1", plural: "limitranges", schema: limitRangeSchema, isLocal: true },
  resourcequotas: {
    kind: "ResourceQuota",
    group: "/api/v1",
    plural: "resourcequotas",
    schema: quotaSchema,
    isLocal: true,
  },
  vpas: {
    kind: "VerticalPodAutoscaler",
    group: "/apis/autoscaling.k8s.io/v1",
    plural: "verticalpodautoscalers",
    schema: vpaSchema,
    isLocal: true,
    optional: true,
  },
  "failed-creates": {
    ...EVENTS,
    schema: failedCreateSchema,
    query: { fieldSelector: "reason=FailedCreate" },
    isLocal: true,
  },
  troubles: { ...EVENTS, schema: troubleSchema, query: { fieldSelector: `source=${FIELD_MANAGER},type=Warning` } },
} as const satisfies Record<string, Kind>;

export type KindName = keyof typeof KINDS;
export type Kept<Name extends KindName> = z.infer<(typeof KINDS)[Name]["schema"]>;

/** The flags that say how the objects are read. */
export interface ViewOptions {
  vpa?: boolean | undefined;
  pinnedNodeSelector?: Selector | undefined;
}

export const kindsFor = ({ vpa }: ViewOptions): KindName[] =>
  (Object.keys(KINDS) as KindName[]).filter((name) => name !== "vpas" || vpa);

type Stores = { [Name in KindName]: ObjectStore<Kept<Name>> };

export class ClusterView {
  readonly objects = Object.fromEntries(Object.keys(KINDS).map((name) => [name, new ObjectStore()])) as Stores;
  /** Undefined where there is no API server, or it has not answered yet. */
  server: Pick<Cluster, "version" | "canResize"> | undefined;
  readonly #options: ViewOptions;
  /** These outlast the events that named them, since a node does not stop pinning. */
  readonly #foundPinned = new Map<string, boolean>();
  #place: Cluster["place"];

  constructor(options: ViewOptions) {
    this.#options = options;
  }

  /** Stores an object under `namespace/name`, or under its name alone. Undefined removes it. */
  set<Name extends KindName>(name: Name, key: string, kept: Kept<Name> | undefined): void {
    this.objects[name].set(key, kept);
    const pinnedNode = name === "troubles" && (kept as Kept<"troubles">)?.pinnedNode;
    if (pinnedNode) this.#foundPinned.set(pinnedNode, true);
    if (name === "nodes" && !kept) this.#foundPinned.delete(key);
    if (pinnedNode || ["nodes", "topologies", "daemonsets"].includes(name)) this.#place = undefined;
  }

  /** All that `admit` needs to know for a pod in this namespace. */
  clusterOf(namespace: string): Cluster {
    const { objects } = this;
    const { vpa, pinnedNodeSelector: selector } = this.#options;
    const local = <T>(store: ObjectStore<T>) => [...store.in(namespace).values()];
    this.#place ??= placer(
      objects.nodes.in(""),
      { selector, topologies: new Map([...objects.topologies.in(""), ...this.#foundPinned]) },
      objects.daemonsets.all(),
    );
    return {
      version: this.server?.version,
      canResize: this.server?.canResize,
      place: this.#place,
      priorityClasses: objects.priorityclasses.all(),
      namespace: objects.namespaces.in("").get(namespace),
      limitRanges: local(objects.limitranges).flat(),
      quotas: local(objects.resourcequotas),
      vpas: vpa ? local(objects.vpas) : undefined,
      failedCreates: [
        ...local(objects["failed-creates"]),
        ...local(objects.troubles).flatMap((each) => each?.refusal ?? []),
      ],
    };
  }
}
