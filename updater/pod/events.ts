// Events are written through the work queue, with workers of their own, so that they never hold up a pod's other writes.
import { createHash } from "node:crypto";
import { FIELD_MANAGER } from "../../shared/names.ts";
import { codeOf, path } from "../../shared/runtime/api.ts";
import { causeOf } from "../../shared/runtime/retry.ts";
import type { Dependencies } from "../dependencies.ts";
import type { Request, WorkQueue } from "../runtime/work-queue.ts";
import type { PodEvent } from "./decide/report.ts";
import { isOnPinningNode } from "./observe/kubelet.ts";
import type { ManagedPod } from "./observe/managed-pod.ts";

/** The log has every event, so one may be dropped to keep memory bounded. */
const TIMEOUT_MS = 300_000;
const MOST_PER_NAMESPACE = 2000;

/** `occasion` tells apart the events of one pod that have the same reason. */
export type Emit = (pod: ManagedPod, event: PodEvent, occasion?: string) => void;

/** The webhook watches for these two events, and spares the controller's or the node's next pods. */
function relatedTo(pod: ManagedPod, { reason }: PodEvent) {
  if (reason === "PinFailed" && pod.owner) return { uid: pod.owner };
  return reason === "ResizeInfeasible" && isOnPinningNode(pod) ? { kind: "Node", name: pod.node } : undefined;
}

/** An event is named after what it reports, so that a retry cannot create it twice. */
function toEventObject(pod: ManagedPod, event: PodEvent, occasion: string, now: number) {
  const { namespace, name, uid } = pod;
  const hash = createHash("sha256").update(`${uid}${event.reason}${occasion}`).digest("hex").slice(0, 16);
  const time = new Date(now).toISOString();
  return {
    metadata: { name: `${name.slice(0, 200).replace(/[.-]+$/, "")}.${hash}` },
    involvedObject: { apiVersion: "v1", kind: "Pod", namespace, name, uid },
    related: relatedTo(pod, event),
    source: { component: FIELD_MANAGER },
    reportingComponent: FIELD_MANAGER,
    firstTimestamp: time,
    lastTimestamp: time,
    count: 1,
    ...event,
  };
}

export function eventRecorder({ api, clock, log, metrics, settings }: Dependencies, queue: WorkQueue) {
  /** By namespace and name. */
  const unwritten = new Map<string, Map<string, object>>();
  const logDropped = (error: string) => log.warn({ error }, "event dropped");

  const emit: Emit = (pod, event, occasion = "") => {
    const { namespace, name } = pod;
    log[event.type === "Warning" ? "warn" : "info"](
      { pod: `${namespace}/${name}`, reason: event.reason },
      event.message,
    );
    if (!settings.events) return;
    const events = unwritten.get(namespace) ?? new Map<string, object>();
    if (events.size >= MOST_PER_NAMESPACE) return logDropped("too many events wait in its namespace");
    const body = toEventObject(pod, event, occasion, clock.now());
    unwritten.set(namespace, events.set(body.metadata.name, body));
    queue.add("event", `${namespace}/${body.metadata.name}`);
  };

  async function create(namespace: string, body: object): Promise<void> {
    await api.send("POST", path`/api/v1/namespaces/${namespace}/events`, { body, once: true }).catch((error) => {
      if (codeOf(error) === 409) return;
      metrics.countRetry("event", causeOf(error));
      throw error;
    });
  }

  async function reconcile({ key, failing }: Request) {
    const [namespace = "", name = ""] = key.split("/");
    const events = unwritten.get(namespace);
    const body = events?.get(name);
    if (!events || !body) return {};
    if (failing && (failing.persistent || clock.now() > failing.since + TIMEOUT_MS)) logDropped(failing.message);
    else await create(namespace, body);
    events.delete(name);
    if (events.size === 0) unwritten.delete(namespace);
    return {};
  }

  return { lane: "event" as const, reconcile, emit };
}
