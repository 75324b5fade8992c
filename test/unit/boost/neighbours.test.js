// Admission beside other webhooks, policies and operators.
import t from "tap";
import { atPostStartup, review } from "../../harness/planning.js";
import { pod, resources, sizeIn } from "../../harness/workloads.js";

/** Admits a pod, lets a later webhook change it, and admits it again, as the API server would. */
function reinvoked(t, given, change, options) {
  const first = review(pod(given), options).pod;
  change(first);
  const second = review(first, options).pod;
  t.strictSame(review(second, options).patch, [], "a further admission changes nothing");
  return second;
}

const sizesOf = (result) => [sizeIn(result), sizeIn(atPostStartup(result))];

t.test("a later webhook's size, which it has worked out from the boosted one", async (t) => {
  const [AUTO, X3] = [{ boost: { cpu: "auto" } }, { boost: { cpu: "3x" } }];
  const BY_VPA = { vpaUpdates: "Pod resources updated by web: container 0: cpu request, cpu limit" };
  const rows = [
    [AUTO, "900m/9", BY_VPA, ["900m/4", "900m/1800m"]],
    [AUTO, "200m/2", BY_VPA, ["200m/4", "200m/400m"]],
    [AUTO, "900m/9", {}, ["900m/4", "900m/1800m"]],
    [AUTO, "600m/4", BY_VPA, ["600m/4", "600m/800m"]],
    [AUTO, "900m/4", BY_VPA, ["799m/4", "799m/800m"]],
    [AUTO, "400m/2", {}, ["400m/4", "400m/800m"]],
    [X3, "900m/1800m", BY_VPA, ["2700m/5400m", "900m/1800m"]],
    [X3, "1500m/3", BY_VPA, ["4500m/9", "1500m/3"]],
    [X3, "1250m/2500m", {}, ["1250m/2500m", "400m/800m"]],
    [{ ...X3, spec: { priority: 1 } }, "500m/3", BY_VPA, ["500m/3", "500m/1"]],
  ];
  for (const [given, cpu, annotations, wanted] of rows) {
    const result = reinvoked(t, { cpu: "400m/800m", ...given }, ({ metadata, spec }) => {
      Object.assign(metadata.annotations, annotations);
      spec.containers[0].resources = resources({ cpu, memory: "32Mi/64Mi" });
    });
    t.strictSame(sizesOf(result), wanted, `${given.boost.cpu}, then ${cpu}`);
  }
});
