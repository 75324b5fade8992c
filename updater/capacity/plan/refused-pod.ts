import type { CoreV1Event } from "@kubernetes/client-node";
import { parseQuantity } from "../../../shared/kube/quantity.ts";
import type { Size } from "../../../shared/kube/size.ts";
import { printable } from "../../../shared/text.ts";
import { timeOf } from "../../pod/observe/instance.ts";

/** A pod that a controller failed to create. Only the quota's own status can show whether a loan is to blame. */
export interface RefusedPod {
  namespace: string;
  /** Such as `ReplicaSet web-5d8f`. */
  owner: string;
  ownerUid: string | undefined;
  at: number;
  /** The quota, and the CPU that it would not give, where the event repeats the API server's words. */
  exceeded: { quota: string; cpu: Size } | undefined;
}

/** A controller that keeps failing repeats its event at least this often. */
const REFUSAL_LASTS_MS = 300_000;

export const expiryOf = ({ at }: RefusedPod): number => at + REFUSAL_LASTS_MS;

export const isRecent = (refused: RefusedPod, now: number): boolean => now < expiryOf(refused);

function exceededIn(message: string): RefusedPod["exceeded"] {
  const [, quota, requested = ""] = /exceeded quota: ([a-z0-9.-]+), requested: (\S+), used: /.exec(message) ?? [];
  if (!quota) return undefined;
  const amounts = new Map(requested.split(",").map((pair) => pair.split("=", 2) as [string, string]));
  const amount = (...keys: string[]) =>
    parseQuantity(keys.map((key) => amounts.get(key)).find(Boolean) ?? "")?.milli ?? 0n;
  return { quota, cpu: { requests: amount("requests.cpu", "cpu"), limits: amount("limits.cpu") } };
}

/** Reads a `FailedCreate` event. */
export function toRefusedPod(event: CoreV1Event): RefusedPod {
  const { metadata, involvedObject, series, lastTimestamp, eventTime, message = "" } = event;
  return {
    namespace: metadata.namespace ?? "",
    owner: printable(`${involvedObject.kind} ${involvedObject.name}`, 100),
    ownerUid: involvedObject.uid,
    at: timeOf(series?.lastObservedTime ?? lastTimestamp ?? eventTime ?? metadata.creationTimestamp) ?? 0,
    exceeded: exceededIn(message),
  };
}
