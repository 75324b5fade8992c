import type { Cluster } from "../shared/boost/cluster.ts";
import { ClusterView, kindsFor, type ViewOptions } from "../shared/boost/view.ts";
import type { Api } from "../shared/runtime/api.ts";
import { discover, type Server } from "../shared/runtime/discovery.ts";
import { watchView } from "../shared/runtime/informer.ts";
import { pauseGauge, watchPause } from "../shared/runtime/pause.ts";
import { retrying } from "../shared/runtime/retry.ts";
import type { Service } from "../shared/runtime/service.ts";
import { sleep } from "../shared/runtime/sleep.ts";
import { watcher } from "../shared/runtime/watch.ts";
import { messageOf } from "../shared/text.ts";
import { Ledger } from "./ledger.ts";

export interface CacheOptions extends ViewOptions {
  /** The installation's. */
  namespace?: string | undefined;
}

export interface ClusterCache {
  ledger: Ledger;
  hasSynced(): boolean;
  clusterOf(namespace: string): Cluster;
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

/** Starts the watches that keep the cluster state which admission needs. */
export function startCache(api: Api, service: Service, signal: AbortSignal, options: CacheOptions): ClusterCache {
  const startWatch = watcher(api, service, signal);
  const [view, ledger] = [new ClusterView(options), new Ledger()];
  const watches = watchView(startWatch, view, kindsFor(options), {
    resourcequotas(namespace, before, after) {
      if (before && after) ledger.settle(namespace, before, after);
      else if (before) ledger.forget(namespace, before);
    },
  });
  const pause = watchPause(startWatch, options.namespace ?? api.namespace);
  pauseGauge(service.registry, pause.current);

  service.checks.set("version", () => !!view.server);
  void followVersion(api, service, signal, (found) => {
    view.server = found;
  });

  const all = [...Object.values(watches), pause.watch];
  const stale = () => ({
    limitRanges: !!watches.limitranges?.stale,
    quotas: !!watches.resourcequotas?.stale,
    nodes: !!(watches.nodes?.stale || watches.topologies?.stale),
  });
  return {
    ledger,
    hasSynced: () => !!view.server && all.every(({ ready }) => ready),
    clusterOf: (namespace) => ({ ...view.clusterOf(namespace), isPaused: !!pause.current(), stale: stale() }),
  };
}
