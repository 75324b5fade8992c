// Watches, against a server that answers as each test says. The suite `watches` has the real API server.
import { once } from "node:events";
import { createServer } from "node:http";
import t from "tap";
import { apiAt } from "../../../shared/runtime/api.ts";
import { watch } from "../../../shared/runtime/watch.ts";
import { until } from "../../harness/run.js";

const quiet = { child: () => quiet, debug() {}, info() {}, warn() {} };
const object = (name, resourceVersion) => ({ metadata: { name, resourceVersion } });
const line = (type, given) => `${JSON.stringify({ type, object: given })}\n`;

const page = (names, resourceVersion, next) => (response) =>
  response.end(
    JSON.stringify({ metadata: { resourceVersion, continue: next }, items: names.map((name) => object(name)) }),
  );
/** A stream that stays open after these lines. */
const stream =
  (...lines) =>
  (response) => {
    response.flushHeaders();
    for (const each of lines) response.write(each);
  };

/** Gives each request the next of `answers`. `silenceMs` replaces the watch's own, which is many seconds. */
async function watchAgainst(t, answers, silenceMs = 60_000) {
  const seen = { requests: [], times: [], keys: new Set(), failures: 0 };
  const server = createServer((request, response) => {
    const query = new URL(request.url, "http://any").searchParams;
    const from = query.get("watch") ? `watch ${query.get("resourceVersion")}` : `list ${query.get("continue") ?? ""}`;
    seen.requests.push(from.trim());
    seen.times.push(Date.now());
    (answers[seen.requests.length - 1] ?? stream())(response);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const api = apiAt({ server: new URL(`http://127.0.0.1:${server.address().port}`), options: async () => ({}) });
  const open = (method, path, call) => api.open(method, path, { ...call, silenceMs });
  const stop = new AbortController();
  t.teardown(() => [stop.abort(), server.close().closeAllConnections()]);
  const observer = { log: quiet, watches: new Map(), watchFailed: () => seen.failures++ };
  seen.state = watch({ ...api, open }, observer, stop.signal, {
    name: "things",
    path: "/things",
    paged: true,
    onObject: (key, given) => (given ? seen.keys.add(key) : seen.keys.delete(key)),
  });
  await until("every answer", () => seen.requests.length >= answers.length, { every: 10 });
  return seen;
}

t.test("a list is read page by page, and then followed from its version", async (t) => {
  const added = line("ADDED", object("d", "8"));
  const inPieces = stream(added.slice(0, 20), added.slice(20) + line("DELETED", object("a", "9")));
  const seen = await watchAgainst(t, [page(["a", "b"], "7", "more"), page(["c"], "7"), inPieces]);
  await until("the changes", () => !seen.keys.has("a"), { every: 10 });
  t.strictSame(
    [seen.requests, [...seen.keys]],
    [
      ["list", "list more", "watch 7"],
      ["b", "c", "d"],
    ],
  );
});

t.test("a list whose next page has expired begins again", async (t) => {
  const expired = (response) => response.writeHead(410).end("{}");
  const seen = await watchAgainst(t, [page(["a"], "7", "more"), expired, page(["b"], "9"), stream()]);
  t.strictSame([seen.requests, [...seen.keys]], [["list", "list more", "list", "watch 9"], ["b"]]);
});

t.test("after an expired version, a new list shows what has gone meanwhile", async (t) => {
  const expired = stream(line("ERROR", { code: 410, message: "too old resource version" }));
  const seen = await watchAgainst(t, [page(["a", "b"], "7"), expired, page(["b", "c"], "20"), stream()]);
  t.strictSame(
    [seen.requests, [...seen.keys]],
    [
      ["list", "watch 7", "list", "watch 20"],
      ["b", "c"],
    ],
  );
});

t.test("after a 429 it waits as it is told, and goes on from its version with no new list", async (t) => {
  const throttled = (response) => response.writeHead(429, { "retry-after": "1" }).end("{}");
  const seen = await watchAgainst(t, [page(["a"], "7"), throttled, stream()]);
  t.strictSame([seen.requests, seen.failures], [["list", "watch 7", "watch 7"], 1]);
  t.ok(seen.times[2] - seen.times[1] >= 990);
});

t.test("a stream that stalls is given up, and counts as a failure until another is accepted", async (t) => {
  const stalls = stream(line("ADDED", object("b", "8")), '{"type":"ADD');
  const seen = await watchAgainst(t, [page(["a"], "7"), stalls, page(["a", "b", "c"], "9"), stream()], 500);
  t.strictSame(seen.requests.slice(0, 4), ["list", "watch 7", "list", "watch 9"]);
  t.strictSame([[...seen.keys], seen.failures > 0, seen.state.healthy], [["a", "b", "c"], true, false]);
});
