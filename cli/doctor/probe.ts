/** The pods that doctor submits. Each is a dry run, so nothing is stored. */

import type { V1Pod } from "@kubernetes/client-node";
import type { Container, Pod } from "../../shared/kube/pod.ts";
import { DOMAIN, PLAN_ANNOTATION } from "../../shared/names.ts";
import { type Api, codeOf, collection } from "../../shared/runtime/api.ts";
import { type Plan, readPlan } from "../../shared/stored/plan.ts";
import { messageOf } from "../../shared/text.ts";

const generateName = "startup-boost-doctor-";

/** What the restricted Pod Security level asks of a pod, and of each container. */
const RESTRICTED_POD = { runAsNonRoot: true, seccompProfile: { type: "RuntimeDefault" } };
const RESTRICTED_CONTAINER = { allowPrivilegeEscalation: false, capabilities: { drop: ["ALL"] } };

/** Small enough for most quotas. */
export const ANNOTATED_PROBE = {
  metadata: { generateName, annotations: { [`${DOMAIN}/cpu`]: "2x", [`${DOMAIN}/hold`]: "1s" } },
  spec: {
    securityContext: RESTRICTED_POD,
    containers: [
      {
        name: "probe",
        image: "never-pulled",
        resources: { requests: { cpu: "100m", memory: "64Mi" }, limits: { cpu: "100m", memory: "128Mi" } },
        securityContext: RESTRICTED_CONTAINER,
      },
    ],
  },
};

const containerLike = ({ name, image, resources, restartPolicy }: Container) => ({
  name,
  image,
  restartPolicy,
  resources: { requests: resources?.requests, limits: resources?.limits },
  securityContext: RESTRICTED_CONTAINER,
});

type Owner = NonNullable<NonNullable<Pod["metadata"]>["ownerReferences"]>[number];

/** It is not the real owner's UID, so that no refusal of that owner's pods keeps the probe from its boost. */
const ownerLike = ({ apiVersion, kind, name, controller }: Owner) => ({
  apiVersion: apiVersion ?? (kind === "Job" ? "batch/v1" : "apps/v1"),
  kind,
  name,
  uid: "startup-boost-doctor",
  controller,
});

/**
 * A pod with the same sizes and every field that a rule can match. It has no annotations, so only a rule can send it to
 * the webhook.
 */
export const probeLike = ({ metadata, spec }: Pod) => ({
  metadata: { generateName, labels: metadata?.labels, ownerReferences: metadata?.ownerReferences?.map(ownerLike) },
  spec: {
    securityContext: RESTRICTED_POD,
    containers: spec.containers.map(containerLike),
    initContainers: spec.initContainers?.map(containerLike),
    resources: spec.resources,
    runtimeClassName: spec.runtimeClassName,
    nodeSelector: spec.nodeSelector,
    tolerations: spec.tolerations,
    affinity: { nodeAffinity: spec.affinity?.nodeAffinity },
  },
});

export type Answer =
  { kind: "admitted"; plan: Plan | undefined } | { kind: "forbidden" | "noNamespace" | "refused"; message: string };

export async function submit(api: Api, namespace: string, body: object): Promise<Answer> {
  try {
    const call = { query: { dryRun: "All" }, body, silenceMs: 40_000 };
    const { metadata } = await api.send<V1Pod>("POST", collection("/api/v1", "pods", namespace), call);
    return { kind: "admitted", plan: readPlan(metadata?.annotations?.[PLAN_ANNOTATION]) };
  } catch (error) {
    if (codeOf(error) === 0) throw error;
    const message = messageOf(error);
    if (codeOf(error) === 404) return { kind: "noNamespace", message };
    // Quotas and admission policies also return 403, so only the message distinguishes an RBAC denial.
    return { kind: message.includes("cannot create resource") ? "forbidden" : "refused", message };
  }
}
