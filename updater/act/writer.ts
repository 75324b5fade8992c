// Makes one write to a pod, and keeps count of how it went.
import type { V1Pod } from "@kubernetes/client-node";
import { STATUS_ANNOTATION } from "../../shared/names.ts";
import { causeOf } from "../../shared/runtime/retry.ts";
import { messageOf } from "../../shared/text.ts";
import type { ResizeStep } from "../pod/decide/decide.ts";
import { type PodEvent, reasonEvent } from "../pod/decide/event.ts";
import type { Report } from "../pod/decide/report.ts";
import type { ManagedPod } from "../pod/observe/managed-pod.ts";
import { type AnnouncerOptions, announcer } from "./announcer.ts";
import { Failures, type Write } from "./failures.ts";
import type { TrackedPod } from "./tracked-pod.ts";
import { isOverQuota, writeReport, writeResize } from "./writes.ts";

export function podWriter(options: AnnouncerOptions) {
  const { api, log, metrics } = options;
  const { raise, reported } = announcer(options);

  /** Raises an event that no status goes with, once. */
  function alert(tracked: TrackedPod, event: PodEvent): void {
    if (tracked.alerted !== event.reason) raise(tracked.pod, event);
    tracked.alerted = event.reason;
  }

  /** Counts a report and raises its event, once the pod shows it or has left the watch by it. */
  function announce(tracked: TrackedPod, raw: V1Pod | undefined): void {
    if (!tracked.sent) return;
    const { report, from: pod } = tracked.sent;
    const isStored = raw
      ? raw.metadata?.uid === pod.uid && raw.metadata.annotations?.[STATUS_ANNOTATION] !== pod.statusText
      : report.release;
    if (!isStored) return;
    tracked.sent = undefined;
    reported(pod, report);
  }

  async function resize({ pod, key }: TrackedPod, { resize, dueAt }: ResizeStep): Promise<V1Pod> {
    const { direction, values } = resize;
    const written = await writeResize(api, pod, resize);
    metrics.resizes.inc({ direction });
    if (direction === "down" && dueAt) metrics.delay.observe(Math.max(0, Date.now() - dueAt) / 1000);
    log.info({ pod: key, direction, values }, "resized");
    return written;
  }

  async function report(tracked: TrackedPod, report: Report): Promise<V1Pod> {
    const { pod, sent: earlier } = tracked;
    // The first of the reports that have been undone has raised the event.
    const isTold = tracked.last?.report === (pod.statusText ?? "");
    tracked.sent = isTold ? undefined : { report, from: pod };
    const written = await writeReport(api, pod, report).catch((error) => {
      if (causeOf(error) !== "passing") tracked.sent &&= earlier;
      throw error;
    });
    announce(tracked, written);
    return written;
  }

  /** The same resize twice, or two reports over the same status, mean that something has undone the first. */
  function noteStored(tracked: TrackedPod, write: Write, before: ManagedPod, written: V1Pod): void {
    const mark = write.kind === "resize" ? write.resize.key : (before.statusText ?? "");
    if (tracked.last?.[write.kind] === mark) failuresOf(tracked).repeated(write, Date.now());
    else tracked.failures?.stored(write);
    const keptStatus = write.kind === "report" && written.metadata?.annotations?.[STATUS_ANNOTATION] === mark;
    tracked.last = { ...tracked.last, [write.kind]: keptStatus ? undefined : mark };
    tracked.resizeDueSince = undefined;
  }

  function noteFailed(tracked: TrackedPod, write: Write, before: ManagedPod, error: unknown): void {
    const cause = causeOf(error);
    metrics.retries.inc({ write: write.kind, cause });
    log[cause === "conflict" ? "debug" : "warn"](
      { pod: tracked.key, write: write.kind, cause, error: messageOf(error) },
      "write failed",
    );
    // The change that the guard met has been seen since.
    if (cause === "conflict" && tracked.pod !== before) return;
    const now = Date.now();
    failuresOf(tracked).failed(write, error, (cause === "passing" && tracked.resizeDueSince) || now, now);
  }

  /** Gives the pod as it was stored, or nothing after a failure. */
  async function write(tracked: TrackedPod, step: ResizeStep | Report): Promise<V1Pod | undefined> {
    const { pod, grant, owesRecount } = tracked;
    tracked.owesRecount = false;
    let written: V1Pod | undefined;
    try {
      written = await (step.kind === "resize" ? resize(tracked, step) : report(tracked, step));
      noteStored(tracked, step, pod, written);
    } catch (error) {
      tracked.owesRecount = !owesRecount && grant?.kind === "raise" && isOverQuota(error);
      noteFailed(tracked, step, pod, error);
    }
    const untold = tracked.failures?.untold(Date.now(), step.kind === "report");
    if (untold) alert(tracked, reasonEvent("WriteFails", untold));
    return written;
  }

  return { write, announce, alert };
}

function failuresOf(tracked: TrackedPod): Failures {
  tracked.failures ??= new Failures();
  return tracked.failures;
}
