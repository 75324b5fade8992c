// What doctor says of the HPA of a workload that holds its boost.
import t from "tap";
import { findingsOnAutoscaler } from "../../../cli/doctor/autoscalers.ts";
import { hpaSchema } from "../../../shared/kube/hpa.ts";
import { AVERAGE_VALUE, hpaFor } from "../../harness/workloads/service-load.js";

const window = (direction, seconds) => ({ behavior: { [direction]: { stabilizationWindowSeconds: seconds } } });
const keda = (name) => ({ metrics: [AVERAGE_VALUE], ownerReferences: [{ kind: "ScaledObject", name }] });
const patch = (object, spec) => `kubectl -n shop patch ${object} --type merge -p '${JSON.stringify({ spec })}'`;
const UP = window("scaleUp", 180);
const GIVE_UP = "a scale-up stabilization window of 180 s";

t.test("it advises a window only where one is needed, and says how long and where", async (t) => {
  const rows = [
    ["a Utilization target", {}, false, undefined],
    ["a pod that had no room", {}, true, `Give it ${GIVE_UP}: ${patch("hpa web", UP)}`],
    [
      "a window that is too short",
      window("scaleUp", 30),
      true,
      `Give it ${GIVE_UP}, in place of 30 s: ${patch("hpa web", UP)}`,
    ],
    ["a window that is long enough", UP, true, undefined],
    ["an AverageValue target", { metrics: [AVERAGE_VALUE] }, false, `Give it ${GIVE_UP}: ${patch("hpa web", UP)}`],
    [
      "a quick scale-down",
      window("scaleDown", 0),
      false,
      `Give it a scale-down stabilization window of 120 s: ${patch("hpa web", window("scaleDown", 120))}`,
    ],
    [
      "KEDA's",
      keda("shop"),
      false,
      `Give ScaledObject shop ${GIVE_UP}: ${patch("scaledobject shop", { advanced: { horizontalPodAutoscalerConfig: UP } })}`,
    ],
    ["an owner whose name is no name", keda("a; rm"), false, `Give ScaledObject a; rm ${GIVE_UP}.`],
  ];
  for (const [name, spec, lackedRoom, cure] of rows) {
    const findings = findingsOnAutoscaler("Deployment shop/web", hpaSchema.parse(hpaFor("shop", spec)), { lackedRoom });
    t.equal(findings[0]?.cure, cure, name);
  }
});

t.test("auto on a container with no limit is a fault only where no HPA scales it", async (t) => {
  const findingsWith = (hpa) => findingsOnAutoscaler("Deployment shop/web", hpa, { needsHpa: true });
  t.match(findingsWith(undefined), [{ result: "fail", message: /no CPU limit to raise, and no HPA/, cure: /factor/ }]);
  t.strictSame(findingsWith(hpaSchema.parse(hpaFor("shop"))), []);
});
