// What a release stored must open, whole, in every later one. Add fixtures here; never change one.
import { readFileSync } from "node:fs";
import t from "tap";
import { issue } from "../../../certs/issue.ts";
import { secretSchema } from "../../../certs/keeper.ts";
import { caBundle, certificatesIn, renewalTime } from "../../../certs/trust.ts";
import { REASONS, readPlan, readStatus } from "../../../shared/index.ts";
import { pauseSchema } from "../../../shared/stored/pause.ts";
import { writePlan } from "../../../shared/stored/plan.ts";
import { MESSAGE_LENGTH, STATUS_BYTES, writeStatus } from "../../../shared/stored/status.ts";

const fixture = (name) => readFileSync(new URL(`../../fixtures/formats/${name}`, import.meta.url), "utf8");
const HOST = "startup-boost-webhook.startup-boost.svc";
const DAY = 86_400_000;

/** Release a2bf623 stored a stand-in for some reasons, with the real one beside it. Nothing else may change. */
const withoutStandIns = (text) =>
  JSON.parse(text, (_, value) => {
    if (!value?.exactReason) return value;
    const { exactReason, ...rest } = value;
    return { ...rest, reason: exactReason };
  });

t.test("version 1", async (t) => {
  t.strictSame(readPlan(fixture("plan-1.json")), JSON.parse(fixture("plan-1.json")));
  t.strictSame(readStatus(fixture("status-1.json")), JSON.parse(fixture("status-1.json")));
  const { data } = secretSchema.parse(JSON.parse(fixture("secret-1.json")));
  t.equal(
    new Date(renewalTime(data, HOST)).toISOString().slice(0, 10),
    "2026-09-01",
    "the Secret is kept until its time",
  );
});

t.test("version 1 with amounts and exact reasons", async (t) => {
  const plan = readPlan(fixture("plan-1-amounts.json"));
  const status = readStatus(fixture("status-1-exact.json"));
  t.strictSame(plan.containers[0].amounts, { cpu: "3x", "cpu-limit": "request*2" });
  t.strictSame([plan.warnings[0].reason, status.containers[0].reason], ["RaisedByAnother", "RaisedByAnother"]);
  t.strictSame(JSON.parse(writePlan(plan)), withoutStandIns(fixture("plan-1-amounts.json")));
  t.strictSame(JSON.parse(writeStatus(status)), withoutStandIns(fixture("status-1-exact.json")));
});

t.test("version 1 of a pod that was taken on late", async (t) => {
  const text = fixture("plan-1-late.json");
  t.strictSame(JSON.parse(writePlan(readPlan(text))), JSON.parse(text));
});

t.test("version 1 of a restored backup", async (t) => {
  const text = fixture("plan-1-restored.json");
  t.strictSame(JSON.parse(writePlan(readPlan(text))), withoutStandIns(text));
});

t.test("version 1 with a request held back, and a loan yielded", async (t) => {
  const [plan, status] = [fixture("plan-1-held-back.json"), fixture("status-1-loan.json")];
  t.strictSame(JSON.parse(writePlan(readPlan(plan))), withoutStandIns(plan));
  t.strictSame(JSON.parse(writeStatus(readStatus(status))), withoutStandIns(status));
  t.equal(readStatus(status).containers[0].reason, "Yielded");
});

t.test("version 1 with records of yields, and the instance's own start", async (t) => {
  const text = fixture("status-1-yields.json");
  t.strictSame(JSON.parse(writeStatus(readStatus(text))), JSON.parse(text));
});

t.test("version 1 with a request that has been short", async (t) => {
  const text = fixture("status-1-was-short.json");
  t.strictSame(JSON.parse(writeStatus(readStatus(text))), JSON.parse(text));
});

t.test("version 1 with a corrected resize", async (t) => {
  const text = fixture("status-1-corrected.json");
  t.strictSame(JSON.parse(writeStatus(readStatus(text))), JSON.parse(text));
});

t.test(
  "version 1 with a blocked memory limit, a withdrawn unboost and a value that someone else has set",
  async (t) => {
    const text = fixture("status-1-obstacles.json");
    t.strictSame(JSON.parse(writeStatus(readStatus(text))), JSON.parse(text));
  },
);

t.test("a container's status with every field fits the room that admission leaves for it", async (t) => {
  const time = "2026-01-01T00:00:00.000Z";
  const size = { requests: { cpu: "12345m", memory: "12345678901" }, limits: { cpu: "12345m", memory: "12345678901" } };
  const [reason] = Object.keys(REASONS).sort((a, b) => b.length - a.length);
  const outcome = "in its last minute it used up to 12345m; a CPU request of 12345m would fit";
  const container = {
    ...{ name: "c".repeat(63), phase: "unboosted", reason, message: "m".repeat(MESSAGE_LENGTH), instance: 10_000 },
    ...{ cause: "Reboosted", gaveBack: "StartError", wasShort: true, oom: { kills: 10, instance: 10_000 } },
    loan: { state: "restored", to: `pod ${"p".repeat(253)}` },
    ...{ ranAt: time, startedAt: time, runningSince: time, endedAt: time, endedBy: reason, startupSeconds: 3599.999 },
    ...{ warmUp: { peakMillicores: 12_345, seconds: 3599.999, outcome }, postStartup: size, correctedFrom: size },
    ...{ lowersMemory: true, memoryRetryAt: time, withdrawn: true, clockLag: 100_000 },
    hpa: { name: "h".repeat(253), since: time, trafficAt: time, lackedRoom: true },
    setByOthers: ["requests.cpu", "limits.cpu", "requests.memory", "limits.memory"],
  };
  const text = writeStatus({ version: 1, containers: [container] });
  t.strictSame(readStatus(text).containers, [container]);
  t.ok(text.length <= STATUS_BYTES, `${text.length} bytes`);
});

t.test("version 1 with hold: auto", async (t) => {
  const [plan, status] = [fixture("plan-1-auto.json"), fixture("status-1-warm-up.json")];
  t.strictSame(JSON.parse(writePlan(readPlan(plan))), JSON.parse(plan));
  t.strictSame(JSON.parse(writeStatus(readStatus(status))), JSON.parse(status));
});

t.test("version 1 with a request that follows an HPA", async (t) => {
  const [plan, status] = [fixture("plan-1-hpa.json"), fixture("status-1-hpa.json")];
  t.strictSame(JSON.parse(writePlan(readPlan(plan))), JSON.parse(plan));
  t.strictSame(JSON.parse(writeStatus(readStatus(status))), JSON.parse(status));
});

t.test("every reason is stored as itself, and none that was released is gone", async (t) => {
  for (const reason of JSON.parse(fixture("reasons-1.json"))) t.ok(REASONS[reason], reason);
  for (const reason of Object.keys(REASONS)) {
    const plan = { version: 1, containers: [], warnings: [{ reason, message: "why" }] };
    const status = { version: 1, containers: [{ name: "app", phase: "stuck", reason, instance: 0, endedBy: reason }] };
    t.strictSame([JSON.parse(writePlan(plan)), JSON.parse(writeStatus(status))], [plan, status], reason);
    t.strictSame([readPlan(writePlan(plan)), readStatus(writeStatus(status))], [plan, status], reason);
  }
});

t.test("a value from a later release is passed over", async (t) => {
  const plan = JSON.parse(fixture("plan-1.json"));
  Object.assign(plan.containers[0], { until: "warm", whenFull: "borrow", news: 1 });
  plan.warnings = [
    { reason: "Later", message: "left out" },
    { reason: "Quota", exactReason: "Later", message: "kept" },
  ];
  const read = readPlan(JSON.stringify(plan));
  t.has(read.containers[0], { until: "started", whenFull: "shrink" });
  t.strictSame(read.warnings, [{ reason: "Quota", message: "kept" }]);

  const statusWith = (fields) =>
    readStatus(JSON.stringify({ version: 1, containers: [{ name: "app", instance: 0, ...fields }] }))?.containers[0];
  t.strictSame(statusWith({ phase: "later", reason: "Later", cause: "Later", gaveBack: "Later", endedBy: "Later" }), {
    name: "app",
    instance: 0,
    phase: "boosted",
    reason: "Starting",
    cause: "Reboosted",
    gaveBack: "NoRoom",
  });
  t.equal(statusWith({ phase: "unboosted", reason: "Later" }).reason, "StartupComplete");
  t.equal(statusWith({ phase: "boosted", reason: "NoRoom", exactReason: "Later" }).reason, "NoRoom");
  t.equal(statusWith({ phase: 1, reason: "Starting" }), undefined, "but a value of another type is damage");
});

t.test("a certificate that cannot serve is renewed at once", async (t) => {
  const [good, other] = [await issue([HOST], DAY), await issue([HOST], DAY)];
  t.ok(renewalTime(good, HOST) > Date.now() + DAY / 2);
  t.equal(renewalTime(good, "another.svc"), 0);
  for (const key of Object.keys(good))
    for (const text of ["", "junk", other[key]]) t.equal(renewalTime({ ...good, [key]: text }, HOST), 0, key);
});

t.test("the bundle keeps earlier CAs until they expire", async (t) => {
  const [fresh, earlier, expired] = (
    await Promise.all([0, 0, -2].map((days) => issue([HOST], DAY, Date.now() + days * DAY)))
  ).map((each) => each["ca.crt"]);
  const bundle = caBundle(fresh, expired + earlier + fresh, Date.now());
  t.strictSame(certificatesIn(bundle).map(String), certificatesIn(fresh + earlier).map(String));
  t.equal(caBundle(fresh, bundle, Date.now()), bundle);
});

t.test("the state of a pause", async (t) => {
  const stored = JSON.parse(fixture("pause-1.json"));
  t.strictSame(pauseSchema.parse(stored), { pause: "now", changedAt: Date.parse("2026-12-25T00:00:00Z") });
  const pauseOf = (state) => pauseSchema.parse({ ...stored, data: { state } }).pause;
  t.strictSame(["paused", "Resumed\n", "until-noon", undefined].map(pauseOf), [
    "paused",
    undefined,
    "paused",
    "paused",
  ]);
});

t.test("version 1 of a pod that is created as it was written", async (t) => {
  const text = fixture("plan-1-as-written.json");
  t.strictSame(JSON.parse(writePlan(readPlan(text))), JSON.parse(text));
  t.match(readPlan(text).containers, [{ raisedWhenRunning: true, keepsRequest: true }]);
});
