import type { Cluster } from "../shared/boost/cluster.ts";
import { daemonSetSchema } from "../shared/kube/daemon-sets.ts";
import { failedCreateSchema } from "../shared/kube/failed-create.ts";
import { limitRangeSchema } from "../shared/kube/limit-range.ts";
import { nodeSchema, placer, topologySchema } from "../shared/kube/nodes.ts";
import { priorityClassSchema } from "../shared/kube/priority.ts";
import { type Quota, quotaSchema } from "../shared/kube/quota.ts";
import type { Selector } from "../shared/kube/selector.ts";
import { ENABLED_LABEL } from "../shared/names.ts";
import { namespaceSchema } from "../shared/policy/namespace.ts";
import { vpaSchema } from "../shared/policy/vpa.ts";
import type { Api } from "../shared/runtime/api.ts";
import { discover, type Server } from "../shared/runtime/discovery.ts";
import { FAILED_CREATES, informer, VPAS } from "../shared/runtime/informer.ts";
import { pauseGauge, watchPause } from "../shared/runtime/pause.ts";
import { retrying } from "../shared/runtime/retry.ts";
import type { Service } from "../shared/runtime/service.ts";
import { sleep } from "../shared/runtime/sleep.ts";
import { watcher } from "../shared/runtime/watch.ts";
import { messageOf } from "../shared/text.ts";
import { Ledger } from "./ledger.ts";
import { troubleSchema } from "../shared/kube/troubles.ts";
import { FIELD_MANAGER } from "../shared/names.ts";

const TROUBLES = {
  ...FAILED_CREATES,
  name: "troubles",
  query: { fieldSelector: `source=${FIELD_MANAGER},type=Warning` },
  optional: true,
};

export interface CacheOptions {
  /** The installation's. */
  namespace?: string | undefined;
  vpa?: boolean | undefined;
  pinnedNodeSelector?: Selector | undefined;
}

export interface ClusterCache {
  ledger: Ledger;
  hasSynced(): boolean;
  /** Returns which caches are stale, or undefined if none is. */
  stale(): Cluster["stale"];
  /** Returns the cluster's state for a namespace, without the quotas. Their headroom changes with every admission. */
  clusterOf(namespace: string): Cluster;
  quotasOf(namespace: string): Iterable<Quota>;
}

const REDISCOVER_MS = 300_000;

/** Reads the API server's version now and then, since it may be upgraded. */
async function followVersion(api: Api, { log }: Service, signal: AbortSignal, onServer: (server: Server) => void) {
  const mayRetry = (error: unknown) => {
    log.warn({ error: messageOf(error) }, "cannot read the API server's version; retrying");
    return true;
  };
  while (!signal.aborted) {
    await retrying(() => discover(api, signal), { mayRetry, signal }).then(onServer, () => undefined);
    await sleep(REDISCOVER_MS, signal);
  }
}

/** Starts the informers that cache the cluster state which admission needs. */
export function startCache(
  api: Api,
  service: Service,
  signal: AbortSignal,
  { namespace: home = api.namespace, vpa, pinnedNodeSelector }: CacheOptions,
): ClusterCache {
  const startWatch = watcher(api, service, signal);
  const ledger = new Ledger();
  let place: Cluster["place"];
  const onNodeChange = () => {
    place = undefined;
  };
  /** These outlast the events that named them, since a node does not stop pinning. */
  const foundPinned = new Map<string, boolean>();
  const nodes = informer(startWatch, {
    name: "nodes",
    path: "/api/v1/nodes",
    schema: nodeSchema,
    onChange(_, before, after) {
      if (before && !after) foundPinned.delete(before.name);
      onNodeChange();
    },
  });
  const topologies = informer(startWatch, {
    name: "topologies",
    path: "/apis/topology.node.k8s.io/v1alpha2/noderesourcetopologies",
    optional: true,
    schema: topologySchema,
    onChange: onNodeChange,
  });
  const ranges = informer(startWatch, {
    name: "limitranges",
    path: "/api/v1/limitranges",
    schema: limitRangeSchema,
  });
  const quotas = informer(startWatch, {
    name: "resourcequotas",
    path: "/api/v1/resourcequotas",
    schema: quotaSchema,
    onChange(namespace, before, after) {
      if (before && after) ledger.settle(namespace, before, after);
      else if (before) ledger.forget(namespace, before);
    },
  });
  const daemonSets = informer(startWatch, {
    name: "daemonsets",
    path: "/apis/apps/v1/daemonsets",
    schema: daemonSetSchema,
    onChange: onNodeChange,
  });
  const priorityClasses = informer(startWatch, {
    name: "priorityclasses",
    path: "/apis/scheduling.k8s.io/v1/priorityclasses",
    schema: priorityClassSchema,
  });
  const namespaces = informer(startWatch, {
    name: "namespaces",
    path: "/api/v1/namespaces",
    query: { labelSelector: ENABLED_LABEL },
    schema: namespaceSchema,
  });
  const vpas = vpa ? informer(startWatch, { ...VPAS, schema: vpaSchema }) : undefined;
  const failedCreates = informer(startWatch, { ...FAILED_CREATES, optional: true, schema: failedCreateSchema });
  const troubles = informer(startWatch, {
    ...TROUBLES,
    schema: troubleSchema,
    onChange(_namespace, _before, after) {
      if (!after?.pinnedNode) return;
      foundPinned.set(after.pinnedNode, true);
      onNodeChange();
    },
  });

  const pause = watchPause(startWatch, home);
  pauseGauge(service.registry, pause.current);

  let server: Server | undefined;
  service.checks.set("version", () => !!server);
  void followVersion(api, service, signal, (found) => {
    server = found;
  });

  const all = [
    nodes,
    topologies,
    ranges,
    quotas,
    daemonSets,
    priorityClasses,
    namespaces,
    vpas,
    failedCreates,
    troubles,
    pause,
  ];
  return {
    ledger,
    hasSynced: () => !!server && all.every((each) => each?.watch.ready ?? true),
    stale() {
      const stale = {
        limitRanges: ranges.watch.stale,
        quotas: quotas.watch.stale,
        nodes: nodes.watch.stale || topologies.watch.stale,
      };
      return stale.limitRanges || stale.quotas || stale.nodes ? stale : undefined;
    },
    clusterOf(namespace) {
      place ??= placer(
        nodes.in(""),
        { selector: pinnedNodeSelector, topologies: new Map([...topologies.in(""), ...foundPinned]) },
        daemonSets.all(),
      );
      const limitRanges = [...ranges.in(namespace).values()].flat();
      return {
        isPaused: !!pause.current(),
        version: server?.version,
        canResize: server?.canResize,
        namespace: namespaces.in("").get(namespace),
        limitRanges,
        priorityClasses: priorityClasses.all(),
        vpas: vpas?.in(namespace).values(),
        failedCreates: [
          ...failedCreates.in(namespace).values(),
          ...[...troubles.in(namespace).values()].flatMap((each) => each?.refusal ?? []),
        ],
        place,
      };
    },
    quotasOf: (namespace) => quotas.in(namespace).values(),
  };
}
