import t from "tap";
import { quotaSchema } from "../../../shared/index.ts";
import { Ledger } from "../../../webhook/ledger.ts";

const quota = (used) =>
  quotaSchema.parse({ metadata: { name: "q" }, status: { hard: { cpu: "10" }, used: { cpu: used } } });

t.test("an admission counts until the quota shows it, it is admitted again, or it expires", async (t) => {
  const ledger = new Ledger();
  const used = (given, now = 0) => ledger.projected("shop", given, now).hardLimits[0].used;
  const [first, second] = [quota("1"), quota("3")];
  for (const plan of ["a", "b", "c"]) ledger.add("shop", first, { cpu: { requests: 2000n } }, plan, 0);
  t.equal(used(first), 7000n);
  ledger.settle("shop", first, second);
  t.equal(used(second), 7000n, "the first is not counted twice");
  ledger.withdraw("shop", second, "c");
  t.equal(used(second), 5000n);
  t.equal(used(second, 6000), 3000n);
});

t.test("the pods of a rollout each count, and each from its own time", async (t) => {
  const [ledger, given, totals] = [new Ledger(), quota("1"), { cpu: { requests: 2000n } }];
  const used = (now) => ledger.projected("shop", given, now).hardLimits[0].used;
  for (const now of [0, 10, 20, 1000]) ledger.add("shop", given, totals, "a", now);
  t.equal(used(1000), 9000n);
  for (const _ of [1, 2]) ledger.withdraw("shop", given, "a");
  t.equal(used(1000), 5000n);
  ledger.add("shop", given, totals, "a", 1010);
  t.strictSame([used(1010), used(5500), used(6500)], [7000n, 3000n, 1000n]);
});

t.test("reservations belong to one quota of one namespace, and go with it", async (t) => {
  const ledger = new Ledger();
  const used = (namespace, given) => ledger.projected(namespace, given, 0).hardLimits[0].used;
  ledger.add("shop", quota("1"), { cpu: { requests: 2000n } }, "a", 0);
  t.strictSame(
    [used("shop", quota("1")), used("bank", quota("1")), used("shop", { ...quota("1"), name: "r" })],
    [3000n, 1000n, 1000n],
  );
  ledger.forget("shop", quota("1"));
  t.equal(used("shop", quota("1")), 1000n);
});

t.test("a quota that names CPU requests in both ways counts a pod once", async (t) => {
  const both = (cpu) => ({ cpu, "requests.cpu": cpu });
  const twice = (used) =>
    quotaSchema.parse({ metadata: { name: "q" }, status: { hard: both("10"), used: both(used) } });
  const ledger = new Ledger();
  ledger.add("shop", twice("1"), { cpu: { requests: 2000n } }, "a", 0);
  ledger.settle("shop", twice("1"), twice("1500m"));
  t.strictSame(
    ledger.projected("shop", twice("1500m"), 0).hardLimits.map(({ used }) => used),
    [3000n, 3000n],
  );
});
