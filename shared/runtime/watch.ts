import type { Logger } from "pino";
import { messageOf } from "../text.ts";
import { type Api, codeOf, type Page, pages } from "./api.ts";
import type { Failing } from "./retry.ts";
import { sleepUntil } from "./sleep.ts";
import { eventsIn, streamedList } from "./watch-events.ts";
import { WatchHealth } from "./watch-health.ts";
import { type OnObject, WatchStore } from "./watch-store.ts";

type BookmarkSource = { path: string; query: Record<string, string> };

export interface WatchOptions {
  /** The metric label. */
  name: string;
  path: string;
  query?: Record<string, string>;
  /** A custom resource, which the cluster may not have. It then counts as empty. */
  optional?: boolean;
  /** List in pages only. The server has an index for those, where a streamed list goes through every object. */
  paged?: boolean;
  /**
   * For a kind whose watches get no bookmarks: a cheap list, whose resourceVersion serves as one. Without that, each
   * renewal would have the API server read again every object that the selector has left out since the last match.
   */
  bookmarkFrom?: BookmarkSource;
  /** For a watch that comes and goes: it ends with this signal, and does not count for readiness. */
  until?: AbortSignal;
  /** For a caller that keeps nothing of the objects: it is not told of those that a new list lacks. */
  keepsNoKeys?: boolean;
  onObject: OnObject;
}

export interface Watch {
  /** A list has been read to its end. */
  readonly synced: boolean;
  /** It has synced, or it is optional and has been tried. */
  readonly ready: boolean;
  /** Known to be current: false from the first failure until a watch is accepted again. */
  readonly healthy: boolean;
  /** Changes may have been missed for some seconds. */
  readonly stale: boolean;
}

/** Where watches report how they are doing. */
export interface WatchObserver {
  log: Logger;
  /** Those that are running, by name. */
  watches: Map<string, Watch>;
  watchFailed(name: string): void;
}

/** The server ends each watch after this long, so a longer silence is a dead connection. */
const WATCH_SECONDS = 20;
const SILENCE_MS = (WATCH_SECONDS + 5) * 1000;
/** A stream that stays open this long has been accepted. */
const ACCEPTED_MS = 1000;
/** However long a refusal has lasted, its end is to be noticed soon. */
const LONGEST_REFUSED_WAIT_MS = 10_000;

/** A bookmark is asked for this long before a watch ends, which gives the watch time to deliver all that is older. */
const BOOKMARK_LEAD_MS = 2000;

const isThrottled = (error: unknown) => codeOf(error) === 429;
const isUnavailable = (error: unknown) => [403, 404].includes(codeOf(error));

/** Lists, then watches from there until the signal aborts. It outlives errors, 410s and silence. */
export function watch(api: Api, observer: WatchObserver, signal: AbortSignal, options: WatchOptions): Watch {
  const { name, path, query, optional, paged, bookmarkFrom } = options;
  const log = observer.log.child({ watch: name });
  const health = new WatchHealth();
  const store = new WatchStore((key, object, listed) => {
    try {
      options.onObject(key, object, listed);
    } catch (error) {
      log.error({ key, error: messageOf(error) }, "cannot handle an object");
    }
  }, !options.keepsNoKeys);

  async function list(): Promise<void> {
    if (!paged) {
      try {
        return await store.replace(streamedList(api, path, { query, signal }));
      } catch (error) {
        if (signal.aborted || isThrottled(error)) throw error;
        log.debug({ error: messageOf(error) }, "no streamed list; reading pages");
      }
    }
    return store.replace(pages(api, path, { query, signal, once: optional }));
  }

  /** Follows one stream of events to its end. */
  async function follow(): Promise<void> {
    const dueToEndAt = Date.now() + WATCH_SECONDS * 1000;
    const stream = await api.open("GET", path, {
      query: {
        ...query,
        watch: "true",
        resourceVersion: store.version,
        allowWatchBookmarks: "true",
        timeoutSeconds: WATCH_SECONDS,
      },
      signal,
      silenceMs: SILENCE_MS,
    });
    const accepted = setTimeout(() => health.accepted(), ACCEPTED_MS);
    let bookmark: string | undefined;
    const askForBookmark = async (from: BookmarkSource) => {
      const version = await currentVersion(from);
      if (Date.now() < dueToEndAt - BOOKMARK_LEAD_MS / 2) bookmark = version;
    };
    const asking = bookmarkFrom && setTimeout(askForBookmark, dueToEndAt - BOOKMARK_LEAD_MS - Date.now(), bookmarkFrom);
    let events = 0;
    try {
      for await (const event of eventsIn(stream)) {
        store.apply(event);
        health.accepted();
        events++;
      }
    } finally {
      clearTimeout(accepted);
      clearTimeout(asking);
    }
    // The server also ends a watch whose reader is too slow, and a new list would only make that worse.
    if (events === 0 && Date.now() < dueToEndAt - ACCEPTED_MS) throw new Error("the watch was ended early");
    if (bookmark && Date.now() >= dueToEndAt) store.skipTo(bookmark);
    health.completed();
  }

  async function currentVersion(from: BookmarkSource): Promise<string | undefined> {
    const call = { query: from.query, signal, once: true };
    const page = await api.send<Page<unknown>>("GET", from.path, call).catch(() => undefined);
    return page?.metadata.resourceVersion;
  }

  function continueWithout(error: unknown): void {
    const forbidden = codeOf(error) === 403;
    if (!store.synced || !store.isEmpty)
      log[forbidden ? "warn" : "info"]({ error: messageOf(error) }, "not available; going on without it");
    store.clear();
    health.absent(forbidden);
  }

  function noteFailure(error: unknown): Failing {
    const failing = health.failed(error);
    if (optional && isUnavailable(error) && (store.isEmpty || failing.persistent)) {
      continueWithout(error);
      return failing;
    }
    // etcd may come out of an outage restored from a backup. A watch from our version would then hear nothing.
    if (!isThrottled(error)) store.expire();
    observer.watchFailed(name);
    log.warn({ code: codeOf(error), error: messageOf(error) }, "watch failed; retrying");
    return failing;
  }

  async function run(): Promise<void> {
    while (!signal.aborted) {
      try {
        if (store.version === undefined) await list();
        await follow();
      } catch (error) {
        if (signal.aborted) break;
        const { retryAt, persistent } = noteFailure(error);
        await sleepUntil(persistent ? Math.min(retryAt, Date.now() + LONGEST_REFUSED_WAIT_MS) : retryAt, signal);
      }
    }
    observer.watches.delete(name);
  }

  const state: Watch = {
    get synced() {
      return store.synced;
    },
    get ready() {
      return store.synced || (!!optional && !health.current);
    },
    get healthy() {
      return store.synced && health.current;
    },
    get stale() {
      return health.stale;
    },
  };
  observer.watches.set(name, state);
  void run();
  return state;
}

export type StartWatch = (options: WatchOptions) => Watch;

/** Returns a function that starts watches, which end once the signal aborts. */
export const watcher =
  (api: Api, observer: WatchObserver, signal: AbortSignal): StartWatch =>
  (options) =>
    options.until
      ? watch(api, { ...observer, watches: new Map() }, AbortSignal.any([signal, options.until]), options)
      : watch(api, observer, signal, options);
