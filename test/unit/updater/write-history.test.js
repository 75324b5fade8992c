import t from "tap";
import { ApiError } from "../../../shared/runtime/api.ts";
import { WriteHistory } from "../../../updater/pod/write-history.ts";

const resize = (direction) => ({ kind: "resize", resize: { direction, key: direction, names: [], resources: [] } });

/** Fails once a second. */
function failedFor(seconds, write, error) {
  const failures = new WriteHistory();
  for (let now = 0; now <= seconds * 1000; now += 1000) failures.failed(write, error, now);
  return failures;
}

t.test("what a run of failures comes to", async (t) => {
  const rows = [
    [resize("down"), 403, 5, "maybeTransient", false],
    [resize("down"), 403, 10, "refused", false],
    [resize("down"), 503, 59, undefined, false],
    [resize("down"), 503, 60, "refused", false],
    [resize("up"), 403, 10, "refused", false],
    [resize("up"), 503, 60, undefined, true],
    [{ kind: "report" }, 403, 10, undefined, true],
    [{ kind: "report" }, 409, 59, undefined, false],
    [{ kind: "report" }, 409, 60, undefined, true],
  ];
  for (const [write, code, seconds, ...wanted] of rows) {
    const failures = failedFor(seconds, write, new ApiError(code, "no"));
    const [refusal] = failures.refusals().values();
    const found = [
      refusal && (refusal.maybeTransient ? "maybeTransient" : "refused"),
      !!failures.unreportedFailure(seconds * 1000, true),
    ];
    t.strictSame(found, wanted, `${write.resize?.direction ?? write.kind}: ${code} for ${seconds} s`);
  }
});

t.test("a transient error holds back every resize, and a refusal only its own", async (t) => {
  t.equal(failedFor(0, resize("down"), new ApiError(429, "slow down", 2000)).notBefore.resize, 2000);
  t.equal(failedFor(0, resize("down"), new ApiError(403, "no")).notBefore.resize, 0);
});
