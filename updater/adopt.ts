import type { V1Pod } from "@kubernetes/client-node";
import { admit } from "../shared/boost/admit.ts";
import { podSchema } from "../shared/kube/pod.ts";
import type { Caps } from "../shared/kube/size.ts";
import { CSA_LABEL, MANAGED_LABEL, PLAN_ANNOTATION, STATUS_ANNOTATION } from "../shared/names.ts";
import type { ApiObject } from "../shared/runtime/api.ts";
import { discover, type Server } from "../shared/runtime/discovery.ts";
import { writePlan } from "../shared/stored/plan.ts";
import { UNFINISHED } from "./cache/cache.ts";
import type { Dependencies } from "./dependencies.ts";
import { notStored, podPath } from "./pod/patches.ts";
import type { Reconciler, Request, WorkQueue } from "./runtime/work-queue.ts";

/** The label and the plan that make a CSA pod ours, whichever of its two sizes it has now. */
function adoption(object: ApiObject, max: Caps | undefined, server: Server) {
  const { plan } = admit(podSchema.parse(object), { max }, server);
  if (!plan) return undefined;
  return {
    resourceVersion: object.metadata.resourceVersion,
    labels: { [MANAGED_LABEL]: "true" },
    annotations: {
      [PLAN_ANNOTATION]: writePlan(plan),
      [STATUS_ANNOTATION]: null,
    },
  };
}

/** Adopts pods with CSA's label that the webhook never saw, such as those running before the install. */
export function adoptionReconciler({ api, startWatch, log, settings }: Dependencies, queue: WorkQueue): Reconciler {
  const unadopted = new Map<string, ApiObject>();
  let server: Server | undefined;

  startWatch({
    name: "csa-pods",
    path: "/api/v1/pods",
    query: { labelSelector: `${CSA_LABEL}=true,!${MANAGED_LABEL}`, fieldSelector: UNFINISHED },
    onObject(key, object) {
      if (!object || "deletionTimestamp" in object.metadata) return void unadopted.delete(key);
      if (!settings.serves(object.metadata.namespace ?? "")) return;
      unadopted.set(key, { ...object, metadata: { ...object.metadata, managedFields: undefined } } as ApiObject);
      queue.add("adoption", key);
    },
  });

  async function reconcile({ key }: Request) {
    server ??= await discover(api);
    const object = unadopted.get(key);
    if (!object) return {};
    const { namespace = "", name } = object.metadata;
    // The pod is on its node already, so a resize up can only be deferred, never fail it.
    const spec = { ...(object as { spec?: object }).spec, nodeName: undefined };
    const metadata = adoption({ ...object, spec } as ApiObject, settings.max, server);
    if (metadata) {
      const written = await api.send<V1Pod>("PATCH", podPath({ namespace, name }), { body: { metadata }, once: true });
      if (!written.metadata?.labels?.[MANAGED_LABEL]) throw notStored("label");
      log.info({ pod: key }, "adopted");
    }
    unadopted.delete(key);
    return {};
  }

  return { lane: "status", reconcile };
}
