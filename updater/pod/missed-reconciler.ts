// Finds the pods that admission has missed, and writes their plans. From there on they are managed like any other.
import type { V1Pod } from "@kubernetes/client-node";
import { DOMAIN, MANAGED_LABEL } from "../../shared/names.ts";
import { keyOf, partsOf } from "../../shared/object-store.ts";
import { type ApiObject, codeOf, collection, pages } from "../../shared/runtime/api.ts";
import { discover } from "../../shared/runtime/discovery.ts";
import { causeOf } from "../../shared/runtime/retry.ts";
import type { Watch } from "../../shared/runtime/watch.ts";
import { writePlan } from "../../shared/stored/plan.ts";
import { messageOf } from "../../shared/text.ts";
import { ALL_NAMESPACES, type Cache, UNFINISHED } from "../cache/cache.ts";
import type { Dependencies } from "../dependencies.ts";
import type { Reconciler, Request, WorkQueue } from "../runtime/work-queue.ts";
import { planForMissedPod } from "./decide/missed.ts";
import { patchPlan } from "./patches.ts";

/** As in the webhook's configuration, our own pods are left out. */
const UNMANAGED = {
  labelSelector: `${MANAGED_LABEL}!=true,app.kubernetes.io/name!=${DOMAIN}`,
  fieldSelector: UNFINISHED,
};

const SYNC_POLL_MS = 200;

export function missedPodReconcilers(dependencies: Dependencies, cache: Cache, queue: WorkQueue) {
  const { api, startWatch, clock, log, metrics, settings } = dependencies;
  /** The plans that are yet to be written, each with the version of the pod that it was made from. */
  const unwritten = new Map<string, { plan: string; resourceVersion: string }>();
  let watch: Watch | undefined;

  function consider(key: string, object: ApiObject | undefined): void {
    if (!object) return void unwritten.delete(key);
    const { namespace = "", resourceVersion } = object.metadata;
    // A list may be behind the watch.
    if (Number(resourceVersion) < Number(unwritten.get(key)?.resourceVersion)) return;
    unwritten.delete(key);
    if (!cache.takesOnPods || !settings.serves(namespace)) return;
    const plan = planForMissedPod(object as V1Pod, settings, cache.view.clusterOf(namespace), clock.now());
    if (!plan) return;
    unwritten.set(key, { plan: writePlan(plan), resourceVersion });
    queue.add("missed", key);
  }

  /** The watch shows a pod whenever it changes. After a change to the settings, the pods have to be listed again. */
  async function search({ key: namespace }: Request) {
    if (!cache.hasWholeView) return { requeueAfter: SYNC_POLL_MS };
    if (!cache.takesOnPods) return {};
    cache.view.server = await discover(api);
    if (!watch) {
      watch = startWatch({
        name: "unmanaged-pods",
        path: "/api/v1/pods",
        query: UNMANAGED,
        keepsNoKeys: true,
        onObject: consider,
      });
      return {};
    }
    const target = collection("/api/v1", "pods", namespace === ALL_NAMESPACES ? undefined : namespace);
    for await (const { items } of pages(api, target, { query: UNMANAGED }))
      for (const pod of items ?? []) consider(keyOf(pod.metadata), pod);
    return {};
  }

  async function takeOn({ key, failing }: Request) {
    const due = unwritten.get(key);
    try {
      if (due && cache.takesOnPods) {
        await patchPlan(api, partsOf(key), due);
        metrics.takenOn.inc();
        log.info({ pod: key }, "taken on late");
      }
    } catch (error) {
      // The watch brings the change that has caused either.
      const isOutdated = causeOf(error) === "conflict" || codeOf(error) === 404;
      if (!isOutdated && !failing?.persistent) throw error;
      if (!isOutdated)
        log.warn({ pod: key, error: messageOf(error) }, "cannot write its plan; trying again when it next changes");
    }
    if (unwritten.get(key) === due) unwritten.delete(key);
    return {};
  }

  return {
    search: { lane: "read", reconcile: search } satisfies Reconciler,
    takeOn: { lane: "status", reconcile: takeOn } satisfies Reconciler,
  };
}
