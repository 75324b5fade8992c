import jsonPatch from "fast-json-patch";
import t from "tap";
import { limitRangeSchema, podSchema, quotaSchema } from "../../../shared/index.ts";
import { failedCreateSchema } from "../../../shared/kube/failed-create.ts";
import { admitter } from "../../../webhook/admitter.ts";
import { Ledger } from "../../../webhook/ledger.ts";
import { range } from "../../harness/run.js";
import { pod, sizeIn } from "../../harness/workloads/workloads.js";

function start(quotas = []) {
  const known = { limitRanges: [], stale: undefined };
  const cache = {
    ledger: new Ledger(),
    hasSynced: () => true,
    clusterOf: () => ({ ...known, quotas }),
  };
  const admit = admitter(cache, {});
  const sizeOfNext = (cpu = "3x", more) => {
    const given = pod({ cpu: "200m/1", boost: { cpu }, ...more });
    const { patch } = admit(podSchema.parse(given), false);
    return sizeIn(jsonPatch.applyPatch(given, JSON.parse(Buffer.from(patch, "base64"))).newDocument);
  };
  return { known, sizeOfNext };
}

t.test("an answer follows the pod and the cache, and a stale cache stops the boost", async (t) => {
  const { known, sizeOfNext } = start();
  const thrice = () => [...new Set(range(3).map(() => sizeOfNext()))];
  t.strictSame([thrice(), sizeOfNext("2x")], [["600m/3"], "400m/2"]);
  const spec = { limits: [{ type: "Container", max: { cpu: "2" } }] };
  known.limitRanges = limitRangeSchema.parse({ metadata: { name: "r" }, spec });
  t.strictSame(thrice(), ["600m/2"]);
  known.stale = { limitRanges: true };
  t.strictSame(thrice(), ["200m/1"]);
});

t.test("a rollout meets its quota", async (t) => {
  const { sizeOfNext } = start([quotaSchema.parse({ metadata: { name: "q" }, spec: { hard: { cpu: "2200m" } } })]);
  t.strictSame(
    range(4).map(() => sizeOfNext()),
    ["600m/3", "600m/3", "600m/3", "300m/3"],
  );
});

t.test("a StatefulSet's next revision is boosted, unless it is refused too", async (t) => {
  const { known, sizeOfNext } = start();
  const refuse = (count) => {
    known.failedCreates = [failedCreateSchema.parse({ involvedObject: { uid: "1" }, message: "denied", count })];
  };
  const sizeAt = (hash) =>
    sizeOfNext("3x", { owner: { kind: "StatefulSet" }, labels: { "controller-revision-hash": hash } });
  refuse(1);
  t.strictSame([sizeAt("a"), sizeAt("b"), sizeAt("b")], ["200m/1", "600m/3", "600m/3"]);
  refuse(2);
  t.equal(sizeAt("b"), "200m/1");
});
