// How soon the pods are down is for the benchmark to judge.
import t from "tap";
import { startCluster } from "../harness/cluster/cluster.js";
import { playChaos } from "../harness/workloads/chaos.js";
import { sizeIn, statusIn } from "../harness/workloads/workloads.js";

const cluster = await startCluster({ node: false });

t.test("of 500 pods, all outside the hung namespace come down, and none misses a re-boost", async (t) => {
  const { pods, hung, restarted, seconds } = await playChaos(t, cluster);
  const outcomes = (some) => new Set(some.map((each) => `${sizeIn(each)} ${statusIn(each).reason}`));
  t.strictSame([pods.length, outcomes(pods)], [460, new Set(["200m/1 StartupComplete"])]);
  t.strictSame(new Set(hung.map((each) => sizeIn(each))), new Set(["600m/3"]), "the webhook did hang");
  t.ok(restarted.length >= 30, `${restarted.length} restarted, and were boosted again`);
  t.comment(`down ${seconds.toFixed(1)} s after the last fault`);
});
