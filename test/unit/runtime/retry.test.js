import t from "tap";
import { ApiError } from "../../../shared/runtime/api.ts";
import { causeOf, failedAgain, retrying } from "../../../shared/runtime/retry.ts";
import { sleep } from "../../../shared/runtime/sleep.ts";

const answer = (code, retryAfterMs) => new ApiError(code, "no", retryAfterMs);

/** Fails at each retry for so many seconds. Gives the last failure, and the wait after it. */
function failFor(seconds, error, { failing, now = 0 } = {}) {
  for (const end = now + seconds * 1000; ; now = failing.retryAt) {
    failing = failedAgain(failing, error, now);
    if (now >= end) return { failing, now, wait: failing.retryAt - now };
  }
}

t.test("the cause of a failure", async (t) => {
  const rows = [
    [answer(409), "conflict"],
    [new ApiError(422, "the server rejected our request due to an error in our request"), "conflict"],
    [new ApiError(422, "denied: testing value 3 is not allowed"), "refused"],
    [answer(403), "refused"],
    [answer(401), "transient"],
    [answer(429), "transient"],
    [answer(503), "transient"],
    [new Error("socket hang up"), "transient"],
  ];
  for (const [error, cause] of rows) t.equal(causeOf(error), cause, `${error.code} ${error.message}`);
});

t.test("waits go from short to long, and only a refusal that lasts is persistent", async (t) => {
  const rows = [
    [0, 403, 100, false],
    [4, 403, 5000, false],
    [10, 403, 5000, true],
    [600, 403, 67_000, true],
    [7200, 403, 300_000, true],
    [7200, 503, 5000, false],
  ];
  for (const [seconds, code, longest, persistent] of rows) {
    const { failing, wait } = failFor(seconds, answer(code));
    t.ok(wait <= longest && wait >= longest / 4, `${code} for ${seconds} s: ${wait} ms`);
    t.equal(failing.persistent, persistent);
  }
});

t.test("a refusal that follows a long outage is new", async (t) => {
  const { failing, wait } = failFor(0, answer(403), failFor(3600, new Error("refused to connect")));
  t.strictSame([failing.persistent, wait <= 5000], [false, true]);
});

t.test("Retry-After is honoured, up to the longest wait", async (t) => {
  t.strictSame([failFor(0, answer(429, 45_000)).wait, failFor(0, answer(429, 1e12)).wait], [45_000, 300_000]);
});

t.test("retrying ends with a success, or with the error that is not to be retried", async (t) => {
  const callsOf = (errors) => async () => (errors.length > 0 ? Promise.reject(errors.shift()) : "done");
  const mayRetry = ({ code }) => code >= 500;
  t.equal(await retrying(callsOf([answer(500), answer(503)]), { mayRetry }), "done");
  await t.rejects(retrying(callsOf([answer(500), answer(403)]), { mayRetry }), { code: 403 });
  await t.rejects(retrying(callsOf([answer(500)]), { mayRetry, signal: AbortSignal.abort() }), { code: 500 });
});

t.test("a sleep of 30 days outlasts a short one", async (t) => {
  const stop = new AbortController();
  const long = sleep(30 * 86_400_000, stop.signal).then(() => "long");
  t.equal(await Promise.race([long, sleep(20).then(() => "short")]), "short");
  stop.abort();
  await long;
});
