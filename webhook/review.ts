import type { V1Pod } from "@kubernetes/client-node";
import jsonPatch from "fast-json-patch";
import * as z from "zod";
import type { Admission } from "../shared/boost/admit.ts";
import { type Pod, podSchema } from "../shared/kube/pod.ts";
import { DOMAIN } from "../shared/names.ts";
import { skipOf, type Warning } from "../shared/reasons.ts";
import { firstIssue, InputError, messageOf, printable } from "../shared/text.ts";

export const reviewSchema = z.compile(
  z.object({
    request: z.object({
      uid: z.string().max(256),
      kind: z.object({ kind: z.string() }).nullish(),
      subResource: z.string().nullish(),
      operation: z.string().nullish(),
      namespace: z.string().nullish(),
      dryRun: z.boolean().nullish(),
      object: z.unknown().optional(),
    }),
  }),
);
export type Request = z.infer<typeof reviewSchema>["request"];

export interface ReviewResult {
  outcome: "boosted" | "skipped" | "ignored" | "error";
  /** A JSON Patch in base64, if anything changes. */
  patch?: string | undefined;
  warnings: Warning[];
}

export type Admit = (pod: Pod, dryRun: boolean) => ReviewResult;

export function resultOf(given: Pod, { pod, plan, warnings }: Admission): ReviewResult {
  // Both sides lack the fields that the schema dropped, so the patch cannot touch them.
  const operations = jsonPatch.compare(given, pod);
  return {
    outcome: plan?.containers.length ? "boosted" : warnings.length > 0 ? "skipped" : "ignored",
    patch: operations.length > 0 ? Buffer.from(JSON.stringify(operations)).toString("base64") : undefined,
    warnings,
  };
}

export const unchanged = (reason: Warning["reason"], why: string): ReviewResult => ({
  outcome: "error",
  warnings: [skipOf(reason, printable(why, 200))],
});

const isPodCreation = ({ kind, subResource, operation }: Request): boolean =>
  (kind?.kind ?? "Pod") === "Pod" && !subResource && (operation ?? "CREATE") === "CREATE";

/** For the log. A pod of a controller has only the beginning of its name so far. */
export function nameIn({ namespace, object }: Request): string {
  const { name, generateName } = (object as V1Pod | undefined)?.metadata ?? {};
  const own = name || generateName;
  return `${namespace}/${typeof own === "string" ? own : ""}`.slice(0, 320);
}

const compiledPodSchema = z.compile(podSchema);

/** Never throws: whatever goes wrong, the pod is admitted unchanged. */
export function handleReview(request: Request, admit: Admit): ReviewResult {
  if (!isPodCreation(request)) return { outcome: "ignored", warnings: [] };
  try {
    const { data: pod, error } = compiledPodSchema.safeParse(request.object);
    if (error) throw new InputError(firstIssue(error));
    if (!pod.metadata) throw new InputError("the pod has no metadata");
    pod.metadata.namespace = request.namespace || pod.metadata.namespace;
    return admit(pod, !!request.dryRun);
  } catch (error) {
    return unchanged("Unreadable", messageOf(error));
  }
}

/** The AdmissionReview to send back. It always allows. */
export function allow(uid: string, { patch, warnings }: ReviewResult) {
  return {
    apiVersion: "admission.k8s.io/v1",
    kind: "AdmissionReview",
    response: {
      uid,
      allowed: true,
      patchType: patch ? "JSONPatch" : undefined,
      patch,
      warnings: warnings.length > 0 ? warnings.map(({ message }) => `${DOMAIN}: ${message}`) : undefined,
    },
  };
}
