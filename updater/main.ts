import { setMaxListeners } from "node:events";
import type { Options } from "../shared/boost/plan-pod.ts";
import type { Access } from "../shared/runtime/credentials.ts";
import { connectDirectly } from "../shared/runtime/credentials.ts";
import { collectAfterBursts, collectAfterLoading } from "../shared/runtime/heap.ts";
import { followRules, type RulesFlags, reloader } from "../shared/runtime/reload.ts";
import { type ServiceOptions, startService, whenAborted } from "../shared/runtime/service.ts";
import { watcher } from "../shared/runtime/watch.ts";
import { messageOf } from "../shared/text.ts";
import { startController } from "./controller.ts";
import type { Settings } from "./dependencies.ts";
import { drain, removeLease } from "./drain.ts";
import { elect } from "./leader-election.ts";
import { updaterMetrics } from "./metrics.ts";
import { systemClock as clock } from "./runtime/clock.ts";

export interface UpdaterFlags
  extends Access,
    ServiceOptions,
    RulesFlags,
    Omit<Settings, "serves" | "namespace" | keyof Options> {
  leaderElect: boolean;
  leaseName: string;
  namespace?: string | undefined;
  includeNamespaces?: string[] | undefined;
  excludeNamespaces?: string[] | undefined;
  workloadLabels?: boolean | undefined;
  drainTimeout: number;
  updaterDeployment?: string | undefined;
  shutdownTimeout: number;
  tlsSecret?: string | undefined;
}

const DRAIN_BY_HAND = "kubectl boost updater --drain --bind-address=127.0.0.1 --metrics-port=0";

/** Returns the exit code. */
export async function runUpdater(flags: UpdaterFlags, options: Options): Promise<number> {
  const api = await connectDirectly(flags, "startup-boost-updater");
  const service = await startService("updater", flags);
  const { log, stopping } = service;
  const { webhookConfiguration, tlsSecret, namespace = api.namespace } = flags;
  const serves = (name: string) =>
    (flags.includeNamespaces?.includes(name) ?? true) && !flags.excludeNamespaces?.includes(name);
  const metrics = updaterMetrics(service.registry, flags.workloadLabels);
  const settings: Settings = { ...flags, ...options, rules: undefined, namespace, serves };
  const common = { api, clock, log, metrics, settings };

  if (flags.drain) {
    const draining = { webhookConfiguration, timeoutMs: flags.drainTimeout * 1000, stopping };
    const done = await drain({ ...common, startWatch: watcher(api, service, stopping) }, draining).catch((error) => {
      log.error(messageOf(error));
      return false;
    });
    if (!done) {
      log.error(`could not drain every pod; to try again from your own machine, run: ${DRAIN_BY_HAND}`);
      return 1;
    }
    log.info("drained");
    const { updaterDeployment: deployment, leaseName: lease } = flags;
    if (deployment && !(await removeLease(common, { namespace, deployment, lease }).catch(() => false)))
      log.warn("could not remove the updaters' Lease; it will expire");
    return 0;
  }

  let controller: ReturnType<typeof startController> | undefined;
  await followRules(reloader(service), flags, (rules) => {
    settings.rules = rules;
    controller?.searchForMissedPods();
  });

  async function lead(leading: AbortSignal): Promise<void> {
    setMaxListeners(0, leading);
    metrics.leader.set(1);
    const certificate = tlsSecret && webhookConfiguration ? { namespace, tlsSecret, webhookConfiguration } : undefined;
    controller = startController({ ...common, startWatch: watcher(api, service, leading) }, certificate);
    await whenAborted(leading);
    metrics.leader.set(0);
    await controller.stop(flags.shutdownTimeout * 1000);
    controller = undefined;
  }
  collectAfterLoading();
  collectAfterBursts();
  const election = { ...common, namespace, name: flags.leaseName, stopping };
  await (flags.leaderElect ? elect(election, lead) : lead(stopping));
  log.info("stopped");
  return 0;
}
