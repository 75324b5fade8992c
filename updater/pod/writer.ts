// Carries out a pod's step, and records how it went: in the cache, the pod's history, the log, metrics and events.
import type { V1Pod } from "@kubernetes/client-node";
import { ApiError, METRICS_API, path } from "../../shared/runtime/api.ts";
import { causeOf } from "../../shared/runtime/retry.ts";
import { messageOf } from "../../shared/text.ts";
import type { Cache } from "../cache/cache.ts";
import type { CachedPod } from "../cache/pods.ts";
import type { Dependencies } from "../dependencies.ts";
import { type Lane, type Result, requeueAt } from "../runtime/work-queue.ts";
import { type PodEvent, type Report, reasonEvent } from "./decide/report.ts";
import { earliest, type Resize, type ResizeStep, type Step } from "./decide/step.ts";
import type { Emit } from "./events.ts";
import {
  addedValues,
  describeAdded,
  isMemoryLimit,
  type MemoryUse,
  mayGetDefaults,
  memoryUseSchema,
  whyNotToAdd,
} from "./limit-range-defaults.ts";
import type { ManagedPod } from "./observe/managed-pod.ts";
import { dryRunResize, isOverQuota, patchResize, patchStatus } from "./patches.ts";
import { type Write, WriteHistory } from "./write-history.ts";

/** A write for a loan does not wait behind the unboosts of its namespace, since another pod may be waiting for it. */
function laneOf(write: Write, { borrowing }: CachedPod): Lane {
  if (write.kind === "report" && !write.urgent) return "status";
  return borrowing?.raise || borrowing?.allowance?.yieldsTo || borrowing?.shrinkTo ? "urgent" : "resize";
}

export function podWriter({ api, clock, log, metrics }: Dependencies, cache: Cache, emit: Emit) {
  /** By key, a report that got no response and may have been stored all the same, with the pod as it was before. */
  const unanswered = new Map<string, { report: Report; before: ManagedPod }>();
  /** The namespaces in which the last write of status has failed. */
  const statusFailsIn = new Set<string>();

  /** Emits an event that no status goes with, once. */
  function emitOnce({ pod }: CachedPod, history: WriteHistory, event: PodEvent): void {
    if (history.alerted !== event.reason) emit(pod, event);
    history.alerted = event.reason;
  }

  function countAndEmit(before: ManagedPod, { changes, status, events }: Report): void {
    for (const { reason, warmUp } of changes) {
      metrics.outcomes.inc({ reason });
      if (reason === "Settled" && warmUp?.seconds !== undefined) metrics.observeWarmUp(before, warmUp.seconds);
    }
    for (const { name, startedAt, startupSeconds } of status.containers) {
      const isKnown = before.status?.containers.some((each) => each.name === name && each.startedAt === startedAt);
      if (!isKnown && startupSeconds !== undefined) metrics.observeStartup(before, startupSeconds);
    }
    for (const event of events) emit(before, event, before.resourceVersion);
  }

  /** Counts a report that got no response, once the pod shows it or has left the watch by it. */
  function checkUnanswered(key: string, pod: ManagedPod | undefined): void {
    const sent = unanswered.get(key);
    const isSamePod = pod?.uid === sent?.before.uid;
    if (!sent || (isSamePod && pod?.statusText === sent.before.statusText)) return;
    unanswered.delete(key);
    if (isSamePod || sent.report.release) countAndEmit(sent.before, sent.report);
  }

  /** Returns undefined if the metrics API gives no answer, for whatever cause. */
  function memoryUseOf({ namespace, name }: ManagedPod): Promise<MemoryUse | undefined> {
    const url = METRICS_API + path`/namespaces/${namespace}/pods/${name}`;
    return api
      .send("GET", url, { once: true })
      .then(memoryUseSchema.parse)
      .catch(() => undefined);
  }

  /** Such a resize counts as refused, so it is reported and tried again as any other refusal is. */
  async function refuseHarmfulDefaults(pod: ManagedPod, resize: Resize): Promise<void> {
    if (!mayGetDefaults(pod, cache.knowsLimitRanges ? cache.limitRangesIn(pod.namespace) : undefined)) return;
    const added = addedValues(pod, await dryRunResize(api, pod, resize));
    const use = resize.direction !== "up" && added.some(isMemoryLimit) ? await memoryUseOf(pod) : undefined;
    const problem = whyNotToAdd(added, resize.direction, use);
    if (problem) throw new ApiError(422, problem);
  }

  async function resize({ key, pod }: CachedPod, { resize, dueAt }: ResizeStep): Promise<V1Pod> {
    const { direction, changes } = resize;
    await refuseHarmfulDefaults(pod, resize);
    const written = await patchResize(api, pod, resize);
    const added = addedValues(pod, written);
    if (added.length > 0)
      emit(pod, reasonEvent("DefaultsAdded", `It added ${describeAdded(added)}.`), pod.resourceVersion);
    metrics.resizes.inc({ direction });
    if (direction === "down" && dueAt) metrics.delay.observe(Math.max(0, clock.now() - dueAt) / 1000);
    log.info({ pod: key, direction, changes }, "resized");
    return written;
  }

  async function updateStatus({ key, pod: before }: CachedPod, history: WriteHistory, report: Report): Promise<V1Pod> {
    // Of several reports that something keeps undoing, only the first has an event.
    const isNews = !history.repeats(report, before);
    const written = await patchStatus(api, before, report).catch((error) => {
      if (causeOf(error) !== "conflict") statusFailsIn.add(before.namespace);
      if (isNews && causeOf(error) === "transient") unanswered.set(key, { report, before });
      throw error;
    });
    statusFailsIn.delete(before.namespace);
    unanswered.delete(key);
    if (isNews) countAndEmit(before, report);
    return written;
  }

  /** It never throws. After a failure, the history says when to try again. */
  async function write(cached: CachedPod, history: WriteHistory, step: Write): Promise<void> {
    const { key, pod: before, borrowing } = cached;
    const isAllowedRaise = !!borrowing?.raise && !history.owesRecount;
    history.owesRecount = false;
    try {
      const written = await (step.kind === "resize" ? resize(cached, step) : updateStatus(cached, history, step));
      history.stored(step, before, written, clock.now());
      if (cache.pods.get(key) === cached) cache.setPod(key, written);
    } catch (error) {
      const cause = causeOf(error);
      metrics.countRetry(step.kind, cause);
      const level = cause === "conflict" ? "debug" : "warn";
      log[level]({ pod: key, write: step.kind, cause, error: messageOf(error) }, "write failed");
      history.owesRecount = isAllowedRaise && isOverQuota(error);
      // After a conflict with a change that the cache has by now, the next try needs no back-off.
      if (cause !== "conflict" || cached.pod === before) history.failed(step, error, clock.now());
    }
    const failure = history.unreportedFailure(clock.now(), step.kind === "report");
    if (failure) emitOnce(cached, history, reasonEvent("WriteFails", failure));
  }

  /** Makes the step's write if its back-off has passed, and if this worker is one of the write's lane. */
  async function perform(cached: CachedPod, step: Step, lane: Lane, now: number): Promise<Result> {
    if (step.kind === "wait") {
      cached.history?.decided(step, now);
      return requeueAt(step.until, now);
    }
    // Most pods are never written to by this process, and need no history.
    cached.history ??= new WriteHistory();
    const { history } = cached;
    history.decided(step, now);
    if (step.kind === "alert") {
      emitOnce(cached, history, step.event);
      return {};
    }
    const notBefore = history.notBefore[step.kind];
    if (now < notBefore) return requeueAt(earliest([step.until, notBefore]), now);
    if (lane !== laneOf(step, cached)) return { moveToLane: laneOf(step, cached) };
    await write(cached, history, step);
    return { requeueAfter: 0 };
  }

  const statusFails = ({ pod, history }: CachedPod, now: number): boolean =>
    statusFailsIn.has(pod.namespace) || now < (history?.notBefore.report ?? 0);

  return { perform, checkUnanswered, statusFails };
}
