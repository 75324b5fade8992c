import type { Logger } from "pino";
import type { Api } from "../../shared/runtime/api.ts";
import { causeOf, type Failing, failedAgain } from "../../shared/runtime/retry.ts";
import { sleepUntil } from "../../shared/runtime/sleep.ts";
import type { PodEvent } from "../pod/decide/event.ts";
import type { Report } from "../pod/decide/report.ts";
import type { ManagedPod } from "../pod/observe/managed-pod.ts";
import type { Metrics } from "./metrics.ts";
import type { Queues } from "./queues.ts";
import { writeEvent } from "./writes.ts";

export interface AnnouncerOptions {
  api: Api;
  log: Logger;
  metrics: Metrics;
  queues: Queues;
  signal: AbortSignal;
  events: boolean;
}

/** The log has every event, so one may be dropped to keep memory bounded. */
const EVENT_PATIENCE_MS = 300_000;
const MOST_WAITING_EVENTS = 2000;

/** Tells what has happened to a pod: in the log, in metrics and in an event. */
export function announcer({ api, log, metrics, queues, signal, events }: AnnouncerOptions) {
  const drop = (error: string) => log.warn({ error }, "event dropped");

  function enqueue(namespace: string, write: () => Promise<void>, before?: Failing): void {
    const retry = (error: unknown) => {
      const failing = failedAgain(before, error);
      metrics.retries.inc({ write: "event", cause: causeOf(error) });
      if (failing.believed || Date.now() > failing.since + EVENT_PATIENCE_MS || signal.aborted) drop(failing.message);
      else void sleepUntil(failing.retryAt, signal).then(() => enqueue(namespace, write, failing));
    };
    if (queues.event.waitingIn(namespace) >= MOST_WAITING_EVENTS) drop("too many events wait in its namespace");
    else queues.event.add(namespace, () => write().catch(retry));
  }

  function raise(pod: ManagedPod, event: PodEvent, occasion = ""): void {
    const level = event.type === "Warning" ? "warn" : "info";
    log[level]({ pod: `${pod.namespace}/${pod.name}`, reason: event.reason }, event.message);
    if (events) enqueue(pod.namespace, () => writeEvent(api, pod, event, occasion));
  }

  /** `pod` is as it was before the report was stored. */
  function reported(pod: ManagedPod, { changes, status, event }: Report): void {
    for (const { reason } of changes) metrics.outcomes.inc({ reason });
    for (const { name, startedAt, startupSeconds } of status.containers) {
      const known = pod.status?.containers.some((each) => each.name === name && each.startedAt === startedAt);
      if (!known && startupSeconds !== undefined) metrics.startup.observe(startupSeconds);
    }
    if (event) raise(pod, event, pod.resourceVersion);
  }

  return { raise, reported };
}
