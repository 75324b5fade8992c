import type * as z from "zod";
import type { Cluster } from "../../shared/boost/cluster.ts";
import { limitRangeSchema } from "../../shared/kube/limit-range.ts";
import { type Node, nodeSchema, placer } from "../../shared/kube/nodes.ts";
import { priorityClassSchema } from "../../shared/kube/priority.ts";
import { quotaSchema } from "../../shared/kube/quota.ts";
import type { Selector } from "../../shared/kube/selector.ts";
import { memo } from "../../shared/memo.ts";
import { namespaceSchema } from "../../shared/policy/namespace.ts";
import { vpaSchema } from "../../shared/policy/vpa.ts";
import { type Manifest, namespaceIn, parseAt } from "./manifests/manifests.ts";
import { CLUSTER_KINDS } from "./manifests/text.ts";

/** The Namespaces, LimitRanges, quotas, nodes, PriorityClasses and VPAs among the manifests, which stand in for a cluster. */
export class OfflineCluster {
  /** Nodes are many and large, so only what planning reads of each is kept. */
  readonly #nodes = new Map<string, Node>();
  readonly #others: Manifest[] = [];

  add(manifest: Manifest): void {
    if (manifest.kind === "Node") {
      const node = parseAt(manifest, [], nodeSchema);
      this.#nodes.set(node.name, node);
    } else if (CLUSTER_KINDS.includes(manifest.kind)) {
      this.#others.push(manifest);
    }
  }

  /** Returns a function that builds the cluster state for a namespace. */
  byNamespace(fallbackNamespace: string, pinned: Selector | undefined): (namespace: string) => Cluster {
    const read = <T>(kind: string, schema: z.ZodType<T>, namespace?: string) =>
      this.#others
        .filter((each) => each.kind === kind && (!namespace || namespaceIn(each, fallbackNamespace) === namespace))
        .map((each) => parseAt(each, [], schema));
    const place = placer(this.#nodes, { selector: pinned });
    const namespaces = new Map(read("Namespace", namespaceSchema).map((each) => [each.name, each]));
    return memo((namespace: string) => ({
      place,
      namespace: namespaces.get(namespace),
      priorityClasses: read("PriorityClass", priorityClassSchema),
      limitRanges: read("LimitRange", limitRangeSchema, namespace).flat(),
      quotas: read("ResourceQuota", quotaSchema, namespace),
      vpas: read("VerticalPodAutoscaler", vpaSchema, namespace),
    }));
  }
}
