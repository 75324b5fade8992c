/**
 * The work queue that drives every reconciler. It has the contract of client-go's: a key is queued once however often it
 * is added, it is never reconciled twice at once, and a key that is added while it is being reconciled is queued again
 * afterwards. A reconcile that throws is retried with back-off.
 */
import type { Logger } from "pino";
import { causeOf, type Failing, failedAgain } from "../../shared/runtime/retry.ts";
import { messageOf } from "../../shared/text.ts";
import type { Clock } from "./clock.ts";
import { WorkerPool } from "./worker-pool.ts";

/**
 * The kind of call that a reconcile may make to the API server. Each has its own workers, so that one kind which hangs
 * holds up no other. `decide` makes no call. `urgent` is a write that another pod may be waiting for: it shares the
 * workers of `resize`, but does not queue behind its namespace's unboosts.
 */
export type Lane = "decide" | "read" | "urgent" | "resize" | "status" | "event";

export interface Request {
  /** `namespace/name`, or a name alone. Workers are shared fairly among the parts before the slash. */
  key: string;
  lane: Lane;
  /** Set if the last reconcile of this key threw. */
  failing: Failing | undefined;
}

export interface Result {
  /** Reconcile the key again after so many milliseconds, unless it is added sooner. */
  requeueAfter?: number | undefined;
  /** Reconcile the key again as soon as this lane has a worker for it. */
  moveToLane?: Lane;
}

export interface Reconciler {
  /** Where its keys are queued when they are added. */
  lane: Lane;
  reconcile(request: Request): Promise<Result>;
}

export type Kind = "pod" | "node" | "quota" | "usage" | "event" | "search" | "missed" | "certificate";

/** A key that is queued, being reconciled, or waiting for its timer. */
interface Item {
  id: string;
  kind: Kind;
  key: string;
  queuedIn?: Lane | undefined;
  isRunning?: boolean;
  /** It was added while it was being reconciled. */
  isDirty?: boolean;
  timer?: { at: number; cancel(): void } | undefined;
  failing?: Failing | undefined;
}

function poolsFor(concurrency: number): Record<Lane, WorkerPool<Item>> {
  const [statuses, events] = [Math.ceil(concurrency / 5), Math.ceil(concurrency / 8)];
  const resize = new WorkerPool<Item>(Math.max(1, concurrency - statuses - events));
  // In a burst the API server is the bottleneck, and resizes matter most.
  const hasResizesWaiting = (group: string) => resize.hasWaiting(group);
  return {
    // These make no call. But one poll of the metrics API queues thousands, which must not all be in memory at once.
    decide: new WorkerPool(64),
    read: new WorkerPool(concurrency),
    urgent: resize,
    resize,
    status: new WorkerPool(statuses, hasResizesWaiting),
    event: new WorkerPool(events, hasResizesWaiting),
  };
}

function groupOf({ key }: Item, lane: Lane): string {
  // Nothing waits for long in this lane, so there is nothing to share.
  if (lane === "decide") return "";
  const [namespace = ""] = key.split("/", 1);
  return lane === "urgent" ? `${namespace}/urgent` : namespace;
}

export class WorkQueue {
  readonly #clock: Clock;
  readonly #log: Logger;
  readonly #pools: Record<Lane, WorkerPool<Item>>;
  readonly #reconcilers = new Map<Kind, Reconciler>();
  readonly #items = new Map<string, Item>();
  #isDispatchDue = false;
  #isShutDown = false;

  /** `concurrency` is the most writes under way at once. */
  constructor(clock: Clock, log: Logger, concurrency: number) {
    this.#clock = clock;
    this.#log = log;
    this.#pools = poolsFor(concurrency);
  }

  /** Keys of a kind that has no reconciler are ignored. */
  register(kind: Kind, reconciler: Reconciler): void {
    this.#reconcilers.set(kind, reconciler);
  }

  /** No key is queued or being reconciled, though some may wait for their timers. */
  get isIdle(): boolean {
    return Object.values(this.#pools).every((pool) => pool.isIdle);
  }

  get queuedWrites(): number {
    const { resize, status, event } = this.#pools;
    return resize.waiting + status.waiting + event.waiting;
  }

  add(kind: Kind, key: string): void {
    const lane = this.#reconcilers.get(kind)?.lane;
    if (lane) this.#enqueue(this.#itemOf(kind, key), lane);
  }

  /** A key has one timer, and the earlier time wins. Any reconcile that begins before then cancels it. */
  addAfter(kind: Kind, key: string, ms: number): void {
    if (ms <= 0) this.add(kind, key);
    else if (this.#reconcilers.has(kind) && !this.#isShutDown) this.#setTimer(this.#itemOf(kind, key), ms);
  }

  /** Stops every reconciler but the one named, which may still finish what is queued or added. No timer fires again. */
  shutDownAllBut(kept: Kind): void {
    this.#isShutDown = true;
    for (const kind of this.#reconcilers.keys()) if (kind !== kept) this.#reconcilers.delete(kind);
    for (const { timer } of this.#items.values()) timer?.cancel();
  }

  #itemOf(kind: Kind, key: string): Item {
    const id = `${kind} ${key}`;
    const item = this.#items.get(id) ?? { id, kind, key };
    this.#items.set(id, item);
    return item;
  }

  #setTimer(item: Item, ms: number): void {
    const at = this.#clock.monotonic() + ms;
    if (item.timer && item.timer.at <= at) return;
    item.timer?.cancel();
    item.timer = { at, cancel: this.#clock.after(ms, () => this.add(item.kind, item.key)) };
  }

  #enqueue(item: Item, lane: Lane): void {
    if (item.isRunning) item.isDirty = true;
    if (item.isRunning || item.queuedIn === lane) return;
    if (item.queuedIn) this.#pools[item.queuedIn].remove(groupOf(item, item.queuedIn), item);
    item.queuedIn = lane;
    this.#pools[lane].add(groupOf(item, lane), item);
    this.#dispatchSoon();
  }

  /** Whoever has added a key finishes first, so that no reconciler runs inside another. */
  #dispatchSoon(): void {
    if (this.#isDispatchDue) return;
    this.#isDispatchDue = true;
    queueMicrotask(() => {
      this.#isDispatchDue = false;
      for (const pool of Object.values(this.#pools)) {
        for (let item = pool.take(); item; item = pool.take()) void this.#process(item, item.queuedIn as Lane);
      }
    });
  }

  async #process(item: Item, lane: Lane): Promise<void> {
    item.timer?.cancel();
    item.timer = item.queuedIn = undefined;
    item.isRunning = true;
    item.isDirty = false;
    const { requeueAfter, moveToLane } = await this.#reconcile(item, lane);
    item.isRunning = false;
    this.#pools[lane].release(groupOf(item, lane));
    if (item.isDirty) this.add(item.kind, item.key);
    else if (moveToLane) this.#enqueue(item, moveToLane);
    else if (requeueAfter !== undefined) this.addAfter(item.kind, item.key, requeueAfter);
    if (!item.queuedIn && !item.timer) this.#items.delete(item.id);
    // A worker has come free.
    this.#dispatchSoon();
  }

  async #reconcile(item: Item, lane: Lane): Promise<Result> {
    const { kind, key, failing } = item;
    try {
      const result = await this.#reconcilers.get(kind)?.reconcile({ key, lane, failing });
      item.failing = undefined;
      return result ?? {};
    } catch (error) {
      const now = this.#clock.now();
      item.failing = failedAgain(failing, error, now);
      const level = causeOf(error) === "conflict" || this.#isShutDown ? "debug" : "warn";
      this.#log[level]({ [kind]: key, error: messageOf(error) }, "cannot reconcile; retrying");
      return { requeueAfter: item.failing.retryAt - now };
    }
  }
}

/** The result that has a key reconciled again at a time, if there is one. */
export const requeueAt = (time: number | undefined, now: number): Result =>
  time === undefined ? {} : { requeueAfter: Math.max(time - now, 1) };
