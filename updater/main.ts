import { setMaxListeners } from "node:events";
import type { V1Pod } from "@kubernetes/client-node";
import { keepCertificate } from "../certs/keeper.ts";
import type { Caps } from "../shared/kube/size.ts";
import { MANAGED_LABEL } from "../shared/names.ts";
import { vpaSchema } from "../shared/policy/vpa.ts";
import type { Access } from "../shared/runtime/access/kubeconfig.ts";
import { type Api, connect } from "../shared/runtime/api.ts";
import { collectAfterLoading } from "../shared/runtime/heap.ts";
import { VPAS, view } from "../shared/runtime/informer.ts";
import { type Service, type ServiceOptions, startService, whenAborted } from "../shared/runtime/service.ts";
import { sleep } from "../shared/runtime/sleep.ts";
import { watch } from "../shared/runtime/watch.ts";
import { Controller, type ControllerOptions } from "./act/controller.ts";
import { startLending } from "./act/lending.ts";
import { type Metrics, updaterMetrics } from "./act/metrics.ts";
import { Queues } from "./act/queues.ts";
import { UNFINISHED } from "./act/surroundings.ts";
import { adoptCsaPods } from "./adopt.ts";
import { drained, stopAdmissions } from "./drain.ts";
import { elect } from "./leader-election.ts";
import type { Facts } from "./pod/observe/facts.ts";

export interface UpdaterFlags extends Access, ServiceOptions, Pick<Facts, "onForeignResize" | "drain"> {
  max: Caps;
  leaderElect: boolean;
  leaseName: string;
  namespace?: string | undefined;
  concurrency: number;
  events: boolean;
  csa: boolean;
  vpa?: boolean | undefined;
  /** Outside these lists, pods are only lowered, and only from a boost of ours. */
  includeNamespaces?: string[] | undefined;
  excludeNamespaces?: string[] | undefined;
  drainTimeout: number;
  shutdownTimeout: number;
  webhookConfiguration?: string | undefined;
  tlsSecret?: string | undefined;
}

/** How long a pod that follows a VPA waits for the first list of them. */
const VPA_PATIENCE_MS = 10_000;

function watchVpas(api: Api, service: Service, signal: AbortSignal): ControllerOptions["vpasIn"] {
  const vpas = view(api, service, signal, { ...VPAS, schema: vpaSchema });
  const patience = Date.now() + VPA_PATIENCE_MS;
  return (namespace) => (vpas.watch.synced || Date.now() > patience ? vpas.in(namespace) : sleep(100));
}

function start(api: Api, service: Service, metrics: Metrics, flags: UpdaterFlags, signal: AbortSignal) {
  setMaxListeners(0, signal);
  const { max, onForeignResize, drain, events } = flags;
  const queues = new Queues(flags.concurrency);
  const serves = (namespace: string) =>
    (flags.includeNamespaces?.includes(namespace) ?? true) && !flags.excludeNamespaces?.includes(namespace);
  const vpasIn = flags.vpa ? watchVpas(api, service, signal) : undefined;
  const rule: Controller["rule"] = (...args) => controller.rule(...args);
  const managedPods = () => controller.pods();
  const lending = drain
    ? undefined
    : startLending(api, service, signal, { metrics, rule, pods: managedPods, concurrency: flags.concurrency });
  const controller: Controller = new Controller({
    lending,
    api,
    log: service.log,
    metrics,
    queues,
    serves,
    signal,
    events,
    vpasIn,
    facts: { max, onForeignResize, drain },
  });
  const pods = watch(api, service, signal, {
    name: "pods",
    path: "/api/v1/pods",
    query: { labelSelector: `${MANAGED_LABEL}=true`, fieldSelector: UNFINISHED },
    onObject: (key, object, listed) => controller.observe(key, object as V1Pod | undefined, listed),
  });
  if (flags.csa && !drain) adoptCsaPods(api, service, signal, { max, serves, queue: queues.report });
  Object.assign(metrics.state, { pods: managedPods, stuck: () => controller.stuck(), queued: () => queues.waiting });
  return { queues, pods: managedPods, isQuiet: () => pods.synced && queues.idle };
}

/** Returns the exit code. */
export async function runUpdater(flags: UpdaterFlags): Promise<number> {
  const api = await connect(flags, "startup-boost-updater");
  const service = await startService("updater", flags);
  const { log, stopping } = service;
  const metrics = updaterMetrics(service.registry);
  const { webhookConfiguration, tlsSecret, namespace = api.namespace } = flags;

  if (flags.drain) {
    const patience = new AbortController();
    void sleep(flags.drainTimeout * 1000, stopping).then(() => patience.abort());
    if (webhookConfiguration) await stopAdmissions(api, webhookConfiguration, patience.signal);
    const done = await drained(start(api, service, metrics, flags, new AbortController().signal), log, patience.signal);
    log[done ? "info" : "error"](done ? "drained" : "could not drain every pod");
    return done ? 0 : 1;
  }

  async function lead(signal: AbortSignal): Promise<void> {
    metrics.leader.set(1);
    const { queues } = start(api, service, metrics, flags, signal);
    if (tlsSecret && webhookConfiguration)
      keepCertificate(api, service, signal, { namespace, tlsSecret, webhookConfiguration });
    await whenAborted(signal);
    metrics.leader.set(0);
    const deadline = Date.now() + flags.shutdownTimeout * 1000;
    while (!queues.idle && Date.now() < deadline) await sleep(20);
  }
  collectAfterLoading();
  await (flags.leaderElect ? elect({ api, log, namespace, name: flags.leaseName, stopping }, lead) : lead(stopping));
  log.info("stopped");
  return 0;
}
