import { createHash } from "node:crypto";
import type { V1Pod } from "@kubernetes/client-node";
import { parseQuantity } from "../../shared/kube/quantity.ts";
import { CSA_STATUS_ANNOTATION, FIELD_MANAGER, MANAGED_LABEL, STATUS_ANNOTATION } from "../../shared/names.ts";
import { type Api, ApiError, codeOf, path } from "../../shared/runtime/api.ts";
import { writeStatus } from "../../shared/stored/status.ts";
import { messageOf } from "../../shared/text.ts";
import type { PodEvent } from "../pod/decide/event.ts";
import type { Report } from "../pod/decide/report.ts";
import type { Resize } from "../pod/decide/resize.ts";
import type { ManagedPod } from "../pod/observe/managed-pod.ts";

const pointer = (map: "labels" | "annotations", key: string) => `/metadata/${map}/${key.replaceAll("/", "~1")}`;
const test = (path: string, value: unknown) => ({ op: "test", path, value });
const set = (path: string, value: string) => ({ op: "add", path, value });

export const podPath = ({ namespace, name }: { namespace: string; name: string }) =>
  path`/api/v1/namespaces/${namespace}/pods/${name}`;

/** The server compares a tested value with its own JSON, byte by byte. It escapes other characters in its own way. */
const isComparable = (text: string) => /^[ -~]*$/.test(text) && !/[<>&]/.test(text);

/**
 * The same pod, with the spec and the status annotation that the step was decided from.
 * The resourceVersion covers both, but each of the kubelet's status updates then costs a retry.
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

const patch = (api: Api, pod: ManagedPod, subresource: string, values: Values) =>
  api.send<V1Pod>("PATCH", podPath(pod) + subresource, {
    body: [...guards(pod), ...Object.entries(values).map(([path, value]) => set(path, value))],
    once: true,
  });

const valueAt = (pod: V1Pod, path: string): unknown =>
  path
    .split("/")
    .slice(1)
    .reduce<unknown>((at, key) => (at as Record<string, unknown> | undefined)?.[key.replaceAll("~1", "/")], pod);

/** A webhook or a policy that undoes a write would otherwise have us send it for ever. */
export const notStored = (what: string) =>
  new ApiError(422, `the ${what} was accepted, but a webhook or a policy kept it from being stored`);

export async function writeResize(api: Api, pod: ManagedPod, { values }: Resize): Promise<V1Pod> {
  const written = await patch(api, pod, "/resize", values);
  const isStored = ([path, value]: [string, string]) =>
    parseQuantity(String(valueAt(written, path)))?.milli === parseQuantity(value)?.milli;
  if (!Object.entries(values).every(isStored)) throw notStored("resize");
  return written;
}

export async function writeReport(api: Api, pod: ManagedPod, { status, csaStatus, release }: Report): Promise<V1Pod> {
  const values: Values = { [pointer("annotations", STATUS_ANNOTATION)]: writeStatus(status) };
  if (csaStatus) values[pointer("annotations", CSA_STATUS_ANNOTATION)] = csaStatus;
  if (release) values[pointer("labels", MANAGED_LABEL)] = "false";
  const written = await patch(api, pod, "", values);
  if (Object.entries(values).some(([path, value]) => valueAt(written, path) !== value)) throw notStored("status");
  return written;
}

export function writeRoomAt(api: Api, pod: ManagedPod): Promise<V1Pod> {
  const status = writeStatus({ version: 1, containers: [], ...pod.status, roomAt: new Date().toISOString() });
  return patch(api, pod, "", { [pointer("annotations", STATUS_ANNOTATION)]: status });
}

/** Named after what it tells, so that a retry cannot tell it twice. */
export async function writeEvent(api: Api, pod: ManagedPod, event: PodEvent, occasion: string): Promise<void> {
  const { namespace, name, uid } = pod;
  const hash = createHash("sha256").update(`${uid}${event.reason}${occasion}`).digest("hex").slice(0, 16);
  const now = new Date().toISOString();
  const body = {
    metadata: { name: `${name.slice(0, 200).replace(/[.-]+$/, "")}.${hash}` },
    involvedObject: { apiVersion: "v1", kind: "Pod", namespace, name, uid },
    source: { component: FIELD_MANAGER },
    reportingComponent: FIELD_MANAGER,
    firstTimestamp: now,
    lastTimestamp: now,
    count: 1,
    ...event,
  };
  await api.send("POST", path`/api/v1/namespaces/${namespace}/events`, { body, once: true }).catch((error) => {
    if (codeOf(error) !== 409) throw error;
  });
}

export const isOverQuota = (error: unknown): boolean =>
  codeOf(error) === 403 && /exceeded quota/.test(messageOf(error));
