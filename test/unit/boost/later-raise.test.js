// A raise that no policy on `pods` sees stays within what the admin has set.
import t from "tap";
import { parseRules } from "../../../shared/index.ts";
import { review } from "../../harness/simulated/planning.js";
import {
  OF_REPLICA_SET,
  planIn,
  pod,
  reasonsIn,
  resources,
  show,
  sizeIn,
  startupIn,
} from "../../harness/workloads/workloads.js";

const GUARANTEED = { cpu: "500m/500m", memory: "1Gi/1Gi" };
const WITH_PRIORITY = { spec: { priority: 1000 } };
const ruleOf = (boost) => ({ rules: parseRules(JSON.stringify({ rules: [{ boost }] })) });

t.test("its size", async (t) => {
  const X100 = { ...WITH_PRIORITY, boost: { cpu: "100x" } };
  const rows = [
    [{ ...GUARANTEED, ...X100 }, {}, ["500m/500m", "4/4", "Capped"]],
    [{ ...GUARANTEED, ...X100 }, { autoCpu: 2000n }, ["500m/500m", "2/2", "Capped"]],
    [{ ...GUARANTEED, ...X100 }, { max: { cpu: 8000n } }, ["500m/500m", "8/8", "Capped"]],
    [{ ...GUARANTEED, ...WITH_PRIORITY }, ruleOf({ cpu: "20x" }), ["500m/500m", "10/10"]],
    [{ ...GUARANTEED, boost: { cpu: "20x" } }, {}, ["10/10", "10/10"]],
    [{ cpu: "100m/200m", ...X100 }, {}, ["100m/20", "4/20", "Capped"]],
    [{ cpu: "200m/1", boost: { cpu: "auto", "cpu-limit": "64" } }, {}, ["200m/64", "200m/64"]],
    [{ cpu: "1/3", boost: { cpu: "auto" } }, {}, ["1/3", "1/6"]],
  ];
  for (const [given, options, wanted] of rows) {
    const result = review(pod({ ...OF_REPLICA_SET, ...given }), options).pod;
    t.strictSame([sizeIn(result), startupIn(result), ...reasonsIn(result)], wanted);
    t.strictSame(review(result, options).patch, [], "a second admission changes nothing");
  }
});

t.test("and that of a spec.resources which only covers its container", async (t) => {
  const spec = { priority: 1000, resources: resources(GUARANTEED) };
  const { containers } = planIn(review(pod({ ...GUARANTEED, boost: { "app.cpu": "100x" }, spec })).pod);
  t.strictSame(
    containers.map(({ startup }) => show(startup)),
    ["4/4", "4/4"],
  );
});

t.test("its timeout", async (t) => {
  const rows = [
    [{ cpu: "auto", timeout: "never" }, {}, 3600],
    [{ cpu: "auto", timeout: "2h" }, {}, 3600],
    [{ cpu: "auto", hold: "2h" }, {}, 3600],
    [{ cpu: "auto", timeout: "30m" }, {}, 1800],
    [{ cpu: "auto" }, ruleOf({ timeout: "2h" }), 7200],
    [{ cpu: "auto" }, { defaults: { timeout: null } }, null],
    [{ cpu: "2x", timeout: "never" }, {}, null],
  ];
  for (const [boost, options, timeout] of rows)
    t.equal(planIn(review(pod({ ...OF_REPLICA_SET, boost }), options).pod).containers[0].timeout, timeout);
});
