// The patches that the pod reconciler sends. Each applies only to the pod that it was decided from.
import type { V1Pod } from "@kubernetes/client-node";
import { parseQuantity } from "../../shared/kube/quantity.ts";
import { CSA_STATUS_ANNOTATION, MANAGED_LABEL, PLAN_ANNOTATION, STATUS_ANNOTATION } from "../../shared/names.ts";
import { type Api, ApiError, type Call, codeOf, path } from "../../shared/runtime/api.ts";
import { writeStatus } from "../../shared/stored/status.ts";
import { messageOf } from "../../shared/text.ts";
import type { Report } from "./decide/report.ts";
import type { Resize } from "./decide/step.ts";
import type { ManagedPod } from "./observe/managed-pod.ts";

const pointer = (map: "labels" | "annotations", key: string) => `/metadata/${map}/${key.replaceAll("/", "~1")}`;
const test = (path: string, value: unknown) => ({ op: "test", path, value });
const set = (path: string, value: string) => ({ op: "add", path, value });

const podPath = ({ namespace, name }: { namespace: string; name: string }) =>
  path`/api/v1/namespaces/${namespace}/pods/${name}`;

/** The server compares a tested value with its own JSON, byte by byte. It escapes other characters in its own way. */
const isComparable = (text: string) => /^[ -~]*$/.test(text) && !/[<>&]/.test(text);

/**
 * Tests for the same pod, with the spec and the status annotation that the step was decided from.
 * The resourceVersion covers both, but would cost a retry after each of the kubelet's status updates.
 */
function guards({ uid, generation, resourceVersion, statusText }: ManagedPod) {
  const samePod = test("/metadata/uid", uid);
  if (!generation || !isComparable(statusText ?? ""))
    return [samePod, test("/metadata/resourceVersion", resourceVersion)];
  return [
    samePod,
    test("/metadata/generation", generation),
    test(pointer("annotations", STATUS_ANNOTATION), statusText ?? null),
  ];
}

type Values = Record<string, string>;

const patch = (api: Api, pod: ManagedPod, subresource: string, values: Values, call: Call = {}) =>
  api.send<V1Pod>("PATCH", podPath(pod) + subresource, {
    body: [...guards(pod), ...Object.entries(values).map(([path, value]) => set(path, value))],
    once: true,
    ...call,
  });

const valueAt = (pod: V1Pod, path: string): unknown =>
  path
    .split("/")
    .slice(1)
    .reduce<unknown>((at, key) => (at as Record<string, unknown> | undefined)?.[key.replaceAll("~1", "/")], pod);

/** A webhook or a policy that undoes a write would otherwise have us send it for ever. */
const notStored = (what: string) =>
  new ApiError(422, `the ${what} was accepted, but a webhook or a policy kept it from being stored`);

/** Returns the pod as it would be after the resize, and stores nothing. */
export const dryRunResize = (api: Api, pod: ManagedPod, { values }: Resize): Promise<V1Pod> =>
  patch(api, pod, "/resize", values, { query: { dryRun: "All" } });

export async function patchResize(api: Api, pod: ManagedPod, { values }: Resize): Promise<V1Pod> {
  const written = await patch(api, pod, "/resize", values);
  const isStored = ([path, value]: [string, string]) =>
    parseQuantity(String(valueAt(written, path)))?.milli === parseQuantity(value)?.milli;
  if (!Object.entries(values).every(isStored)) throw notStored("resize");
  return written;
}

export async function patchStatus(api: Api, pod: ManagedPod, report: Report): Promise<V1Pod> {
  const { status, csaStatus, memoryMax = {}, release, timeoutMs } = report;
  const values: Values = { [pointer("annotations", STATUS_ANNOTATION)]: writeStatus(status) };
  if (csaStatus) values[pointer("annotations", CSA_STATUS_ANNOTATION)] = csaStatus;
  for (const [key, bytes] of Object.entries(memoryMax)) values[pointer("annotations", key)] = bytes;
  if (release) values[pointer("labels", MANAGED_LABEL)] = "false";
  const written = await patch(api, pod, "", values, { silenceMs: timeoutMs });
  if (Object.entries(values).some(([path, value]) => valueAt(written, path) !== value)) throw notStored("status");
  return written;
}

/** Makes a pod a managed one. It is a merge patch, since the pod may have no labels or annotations to add to. */
export async function patchPlan(
  api: Api,
  pod: { namespace: string; name: string },
  { plan, resourceVersion }: { plan: string; resourceVersion: string },
): Promise<void> {
  const labels = { [MANAGED_LABEL]: "true" };
  const metadata = { resourceVersion, labels, annotations: { [PLAN_ANNOTATION]: plan, [STATUS_ANNOTATION]: null } };
  const written = await api.send<V1Pod>("PATCH", podPath(pod), { body: { metadata }, once: true });
  if (written.metadata?.labels?.[MANAGED_LABEL] !== "true") throw notStored("plan");
}

export const isOverQuota = (error: unknown): boolean =>
  codeOf(error) === 403 && /exceeded quota/.test(messageOf(error));
