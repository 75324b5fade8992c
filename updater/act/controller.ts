import type { V1Pod } from "@kubernetes/client-node";
import { MANAGED_LABEL } from "../../shared/names.ts";
import type { Vpa } from "../../shared/policy/vpa.ts";
import type { Reason } from "../../shared/reasons.ts";
import { LONGEST_TIMER_MS } from "../../shared/runtime/sleep.ts";
import { messageOf } from "../../shared/text.ts";
import { decideWithLoan, type ResizeStep, type Step } from "../pod/decide/decide.ts";
import type { Report } from "../pod/decide/report.ts";
import { earliest } from "../pod/decide/situation.ts";
import type { Facts, Grant } from "../pod/observe/facts.ts";
import { type ManagedPod, toManagedPod } from "../pod/observe/managed-pod.ts";
import { hasOnlyOurRecords } from "../pod/observe/owners.ts";
import type { AnnouncerOptions } from "./announcer.ts";
import type { FairQueue } from "./fair-queue.ts";
import type { Lending } from "./lending.ts";
import { stuckReason, type TrackedPod } from "./tracked-pod.ts";
import { podWriter } from "./writer.ts";

export interface ControllerOptions extends AnnouncerOptions {
  facts: Pick<Facts, "max" | "onForeignResize" | "drain">;
  /** In other namespaces pods are only lowered, and only from a boost of ours. */
  serves(namespace: string): boolean;
  /** A drain lends nothing, and has none. */
  lending: Lending | undefined;
  /** A namespace's VPAs, or a promise while they are being loaded. */
  vpasIn?: ((namespace: string) => ReadonlyMap<string, Vpa> | Promise<void>) | undefined;
}

/** Holds the managed pods, and performs the steps that `decide` gives. */
export class Controller {
  readonly #tracked = new Map<string, TrackedPod>();
  readonly #options: ControllerOptions;
  readonly #writer: ReturnType<typeof podWriter>;

  constructor(options: ControllerOptions) {
    this.#options = options;
    this.#writer = podWriter(options);
    options.signal.addEventListener("abort", () => {
      for (const key of this.#tracked.keys()) this.#forget(key);
    });
  }

  *pods(): Iterable<ManagedPod> {
    for (const { pod } of this.#tracked.values()) yield pod;
  }

  /** One reason for each pod that is stuck. */
  stuck(): Reason[] {
    const now = Date.now();
    return [...this.#tracked.values()].flatMap((tracked) => stuckReason(tracked, now) ?? []);
  }

  /** Takes a pod's newest state. Unless `listed`, one older than the answer to our own write is ignored. */
  observe(key: string, raw: V1Pod | undefined, listed = false): void {
    let tracked = this.#tracked.get(key);
    if (!listed && raw && tracked && Number(raw.metadata?.resourceVersion) <= Number(tracked.pod.resourceVersion))
      return;
    if (tracked) this.#writer.announce(tracked, raw);
    const pod = raw && this.#toManaged(key, raw);
    if (tracked?.pod.uid !== pod?.uid) this.#forget(key);
    if (!pod) return;
    if (tracked?.pod.uid !== pod.uid) {
      tracked = { key, pod, seenAt: Date.now() };
      this.#tracked.set(key, tracked);
    }
    if (tracked.pod.generation !== pod.generation) tracked.seenAt = Date.now();
    tracked.pod = pod;
    this.#schedule(tracked);
  }

  /** Nothing for a pod that is to be left alone. */
  #toManaged(key: string, raw: V1Pod): ManagedPod | undefined {
    const { signal, serves, log } = this.#options;
    if (raw.metadata?.labels?.[MANAGED_LABEL] !== "true" || signal.aborted) return undefined;
    if (serves(raw.metadata.namespace ?? "")) return toManagedPod(raw);
    if (hasOnlyOurRecords(raw)) return { ...toManagedPod(raw), neverRaised: true };
    log.warn({ pod: key }, "left alone: its namespace is not served, and someone else wrote its plan or status");
    return undefined;
  }

  #forget(key: string): void {
    const tracked = this.#tracked.get(key);
    if (!tracked) return;
    clearTimeout(tracked.timer);
    this.#tracked.delete(key);
    this.#options.lending?.onLoan(tracked.pod, undefined);
  }

  /** Takes the steps that a grant leads to. After a raise that failed, gives the time for another grant. */
  async rule({ namespace, name, uid }: ManagedPod, grant: Grant, isSafe = () => true): Promise<number | undefined> {
    const tracked = this.#tracked.get(`${namespace}/${name}`);
    if (tracked?.pod.uid !== uid || (grant.kind === "wait" && tracked.grant)) return undefined;
    const began = Date.now();
    if (grant.kind === "wait") tracked.grant = grant;
    // Another pod may be waiting for these, so they do not queue behind the namespace's unboosts.
    else await this.#options.queues.resize.run(`${namespace}/loans`, () => this.#obey(tracked, grant, isSafe));
    this.#schedule(tracked);
    return grant.kind === "raise" ? tracked.failures?.nextRaiseAt(began) : undefined;
  }

  async #obey(tracked: TrackedPod, grant: Grant, isSafe: () => boolean): Promise<void> {
    while (tracked.busy) await tracked.busy;
    const before = tracked.grant;
    if (grant.kind === "raise" && before?.kind === "yield") return;
    tracked.grant = grant;
    const done = await this.#carryOut(tracked, isSafe);
    // What is free changes, so leave to raise is used up at once.
    if (grant.kind === "raise" && tracked.grant === grant) tracked.grant = done ? { kind: "wait" } : before;
  }

  /** Makes the resizes that are due, and then their report. Says whether no raise had to be left out as unsafe. */
  async #carryOut(tracked: TrackedPod, isSafe: () => boolean): Promise<boolean> {
    for (let step = this.#next(tracked); step; step = this.#next(tracked)) {
      if (step.kind === "resize" && step.resize.direction === "up" && !isSafe()) return false;
      await this.#write(tracked, step);
      if (step.kind !== "resize") break;
    }
    return true;
  }

  /** Nothing while a view that the pod needs is being loaded. It is scheduled again after that. */
  #factsOf(tracked: TrackedPod): Facts | undefined {
    const { pod, failures, seenAt, grant, owesRecount } = tracked;
    const { facts, vpasIn, lending, serves } = this.#options;
    const kubelet =
      pod.node && pod.containers.some(({ state }) => state !== "running") ? lending?.kubeletOf(pod.node) : undefined;
    const vpas = pod.containers.some(({ plan }) => plan.vpa) ? vpasIn?.(pod.namespace) : undefined;
    if (kubelet instanceof Promise || vpas instanceof Promise) {
      void Promise.all([kubelet, vpas]).then(() => this.#schedule(tracked));
      return undefined;
    }
    const hasQuota = lending?.hasQuota(pod.namespace);
    const all = { ...facts, kubelet, vpas, hasQuota, refusals: failures?.refusals(), seenAt, grant, owesRecount };
    return serves(pod.namespace) ? all : { ...all, onForeignResize: "adopt", vpas: undefined };
  }

  #decide(tracked: TrackedPod, now: number): Step | undefined {
    const { lending, log } = this.#options;
    const facts = this.#factsOf(tracked);
    if (!facts) return undefined;
    try {
      const { step, loan } = decideWithLoan(tracked.pod, now, facts);
      // A grant is for one boost.
      if (!loan) tracked.grant = undefined;
      lending?.onLoan(tracked.pod, loan);
      const lowers = step.kind === "resize" && step.resize.direction !== "up";
      tracked.resizeDueSince = lowers ? (tracked.resizeDueSince ?? now) : undefined;
      if (step.kind !== "resize") tracked.unwritten = step.kind === "report" ? step.status : undefined;
      return step;
    } catch (error) {
      log.error({ pod: tracked.key, error: messageOf(error) }, "cannot decide");
      return undefined;
    }
  }

  /** The write to make now. It also sets the timer for the next look. */
  #next(tracked: TrackedPod): ResizeStep | Report | undefined {
    if (tracked.busy || this.#tracked.get(tracked.key) !== tracked) return undefined;
    const now = Date.now();
    const step = this.#decide(tracked, now);
    if (step?.kind === "alert") this.#writer.alert(tracked, step.event);
    const write = step?.kind === "resize" || step?.kind === "report" ? step : undefined;
    const notBefore = (write && tracked.failures?.notBefore(write.kind)) ?? 0;
    const until = earliest([step && "until" in step ? step.until : undefined, notBefore > now ? notBefore : undefined]);
    clearTimeout(tracked.timer);
    tracked.timer = until
      ? setTimeout(() => this.#schedule(tracked), Math.min(until - now + 1, LONGEST_TIMER_MS))
      : undefined;
    return notBefore > now ? undefined : write;
  }

  #queueOf(step: ResizeStep | Report): FairQueue {
    const { resize, report } = this.#options.queues;
    return step.kind === "resize" || step.urgent ? resize : report;
  }

  #schedule(tracked: TrackedPod): void {
    const step = this.#next(tracked);
    const queue = step && this.#queueOf(step);
    if (!queue || tracked.waitsIn === queue) return;
    tracked.waitsIn = queue;
    queue.add(tracked.pod.namespace, () => this.#takeTurn(tracked, queue));
  }

  /** Decides again, since the pod may have changed while it waited. */
  async #takeTurn(tracked: TrackedPod, queue: FairQueue): Promise<void> {
    if (tracked.waitsIn !== queue) return;
    tracked.waitsIn = undefined;
    const step = this.#next(tracked);
    if (!step) return;
    if (this.#queueOf(step) === queue) await this.#write(tracked, step);
    this.#schedule(tracked);
  }

  #write(tracked: TrackedPod, step: ResizeStep | Report): Promise<void> {
    tracked.busy = this.#writer
      .write(tracked, step)
      .then((written) => {
        if (written && this.#tracked.get(tracked.key) === tracked) this.observe(tracked.key, written);
      })
      .finally(() => {
        tracked.busy = undefined;
      });
    return tracked.busy;
  }
}
