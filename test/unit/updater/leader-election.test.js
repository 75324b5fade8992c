import t from "tap";
import { ApiError } from "../../../shared/runtime/api.ts";
import { whenAborted } from "../../../shared/runtime/service.ts";
import { elect } from "../../../updater/leader-election.ts";
import { fakeClock } from "../../harness/simulated/fake-clock.js";

/** One Lease with optimistic concurrency. `history` has each start and end of a term, with its second. */
function election() {
  const clock = fakeClock(0);
  const self = { clock, history: [], lease: undefined };
  let version = 0;
  function serve(method, body) {
    if (method !== "POST" && !self.lease) throw new ApiError(404, "not found");
    if (method === "GET") return self.lease;
    if (body.metadata.resourceVersion !== self.lease?.metadata.resourceVersion) throw new ApiError(409, "conflict");
    self.lease = { ...body, metadata: { ...body.metadata, resourceVersion: String(++version) } };
    return self.lease;
  }
  self.stand = (who, delayMs = 0) => {
    const candidate = { stop: new AbortController(), isCutOff: false };
    async function send(method, _, { body, silenceMs }) {
      await clock.sleep(candidate.isCutOff ? silenceMs : delayMs);
      if (candidate.isCutOff) throw new Error("the API server was silent");
      return serve(method, body);
    }
    const log = { info() {}, warn() {} };
    const note = (what) => self.history.push(`${who} ${what} at ${Math.floor(clock.now() / 1000)}`);
    void elect(
      { api: { send }, clock, log, namespace: "a", name: "b", stopping: candidate.stop.signal },
      async (signal) => {
        note("leads");
        await whenAborted(signal);
        note("stops");
      },
    );
    return candidate;
  };
  return self;
}

t.test("of two that stand at once one leads and goes on leading, even with slow calls", async (t) => {
  for (const delayMs of [0, 3500]) {
    const { clock, stand, history } = election();
    for (const who of ["one", "another"]) stand(who, delayMs);
    await clock.advance(120_000);
    t.strictSame(history, [`one leads at ${(2 * delayMs) / 1000}`]);
  }
});

async function withStandby() {
  const self = election();
  const first = self.stand("first");
  await self.clock.advance(500);
  self.stand("second");
  await self.clock.advance(3500);
  return [self, first];
}

t.test("a leader that stops hands the Lease over at once", async (t) => {
  const [self, first] = await withStandby();
  first.stop.abort();
  await self.clock.advance(60_000);
  t.strictSame(self.history, ["first leads at 0", "first stops at 4", "second leads at 4"]);
  t.equal(self.lease.spec.leaseTransitions, 1);
});

t.test("a leader that is cut off stops before another takes over, even if the Lease is deleted", async (t) => {
  for (const isDeleted of [false, true]) {
    const [self, first] = await withStandby();
    first.isCutOff = true;
    if (isDeleted) self.lease = undefined;
    await self.clock.advance(60_000);
    t.strictSame(self.history, ["first leads at 0", "first stops at 13", `second leads at ${isDeleted ? 19 : 18}`]);
  }
});

t.test("a leader whose Lease has been taken stops at its next renewal, and may lead again", async (t) => {
  const self = election();
  self.stand("first");
  await self.clock.advance(1000);
  self.lease = { metadata: { resourceVersion: "taken" }, spec: { holderIdentity: "other", leaseDurationSeconds: 15 } };
  await self.clock.advance(60_000);
  t.strictSame(self.history, ["first leads at 0", "first stops at 3", "first leads at 18"]);
});
