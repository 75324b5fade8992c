import type { IncomingMessage } from "node:http";
import { type Api, ApiError, type ApiObject, type Call, type Page } from "./api.ts";

export interface WatchEvent {
  /** A bookmark's object has nothing but a resource version. */
  type: "ADDED" | "MODIFIED" | "DELETED" | "BOOKMARK";
  object: ApiObject;
}

function parseEvent(line: string): WatchEvent {
  const { type, object } = JSON.parse(line);
  if (type !== "ERROR") return { type, object };
  throw new ApiError(object.code, String(object.message), (object.details?.retryAfterSeconds ?? 0) * 1000);
}

/** Reads one event a line until the stream ends. An ERROR event is thrown. */
export async function* eventsIn(stream: IncomingMessage): AsyncGenerator<WatchEvent> {
  let unfinished = "";
  for await (const chunk of stream.setEncoding("utf8")) {
    // Only the new chunk is searched, so that a long line costs no more than its length.
    const lines: string[] = chunk.split("\n");
    lines[0] = unfinished + lines[0];
    unfinished = lines.pop() ?? "";
    for (const line of lines) if (line) yield parseEvent(line);
  }
}

const LIST_SECONDS = 600;
const LIST_SILENCE_MS = 10_000;

const endsTheList = ({ type, object }: WatchEvent): boolean =>
  type === "BOOKMARK" && object.metadata.annotations?.["k8s.io/initial-events-end"] === "true";

/** A list in one request, from the server's cache. Each object is a page, and the last page has the list's version. */
export async function* streamedList(api: Api, path: string, { query, signal }: Call): AsyncGenerator<Page<ApiObject>> {
  const stream = await api.open("GET", path, {
    query: {
      ...query,
      watch: "true",
      sendInitialEvents: "true",
      resourceVersionMatch: "NotOlderThan",
      allowWatchBookmarks: "true",
      timeoutSeconds: LIST_SECONDS,
    },
    signal,
    silenceMs: LIST_SILENCE_MS,
  });
  for await (const event of eventsIn(stream)) {
    if (endsTheList(event)) return yield { metadata: event.object.metadata, items: [] };
    // A server that ignores the request goes on to changes, and never says where the list has ended.
    if (event.type !== "ADDED") break;
    yield { metadata: event.object.metadata, items: [event.object] };
  }
  throw new Error("the streamed list did not come to its end");
}
