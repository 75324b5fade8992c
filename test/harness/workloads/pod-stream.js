import { until } from "../run.js";
import { confirmResizes, play } from "./played.js";
import { podsIn } from "./pods.js";
import { planIn, pod, sizeIn, statusIn } from "./workloads.js";

const boosted = pod({ boost: { cpu: "3x" } });

/** Creates pods and turns them Ready while `change` runs. The test fails if one is refused, misses its boost or keeps it. */
export async function underLoad(t, cluster, change) {
  const namespace = await cluster.namespace();
  t.teardown(confirmResizes(cluster, namespace));
  let changed = false;
  const load = until(
    "the change",
    async () => {
      await play(undefined, cluster, boosted, namespace).then(
        (app) => app.turnReady(),
        (error) => t.fail(error.message),
      );
      return changed;
    },
    { seconds: 600, every: 250 },
  );
  await change().finally(() => {
    changed = true;
  });
  await load;
  let left = [];
  const pods = await until(
    () => `every boost to end; ${left.length} have not, such as ${JSON.stringify(left[0])}`,
    async () => {
      const all = await podsIn(cluster, namespace);
      left = all.filter((each) => planIn(each) && statusIn(each)?.phase !== "unboosted");
      return left.length === 0 && all;
    },
    { every: 500 },
  );
  t.strictSame([...new Set(pods.map((each) => sizeIn(each)))], ["50m/200m"], `all ${pods.length} came down`);
  t.equal(pods.filter((each) => !planIn(each)).length, 0, "and none missed its boost");
  await cluster.api.send("DELETE", `/api/v1/namespaces/${namespace}/pods`, { query: { gracePeriodSeconds: 0 } });
}
