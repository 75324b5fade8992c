// The real HPA controller, with pods and a metrics API that the test plays.
import t from "tap";
import { startCluster } from "../harness/cluster.js";
import { playMetricsApi } from "../harness/metrics-api.js";
import { playKubelets, setStatus, statusOf } from "../harness/played.js";
import { cli, startUpdater, startWebhook } from "../harness/product.js";
import { run, until } from "../harness/run.js";
import { startScene } from "../harness/scenes.js";
import { isReady, sizeIn } from "../harness/workloads.js";

const cluster = await startCluster({ node: false, apiServerFlags: { "enable-aggregator-routing": false } });
await Promise.all([startUpdater(), startWebhook(cluster)]);
t.teardown(playKubelets(cluster));
// A pod that is starting uses all that its limit allows.
await playMetricsApi(t, cluster, (pod) => (isReady(pod) ? "900m" : sizeIn(pod).split("/")[1]));

/** Four pods that request 1 CPU, of which three are Ready and at 90%, under an HPA that aims at 60%. */
async function underLoad(boost) {
  const scene = await startScene(cluster, { nodes: ["64"] });
  await scene.deploy("Deployment", "web", { cpu: "1/2", boost }, { replicas: 4 });
  async function turnReady(count, of) {
    for (const pod of (await scene.runs(of)).filter((each) => !isReady(each)).slice(0, count))
      await setStatus(cluster, pod, { ...statusOf(pod, { ready: true }), startTime: new Date().toISOString() });
    await until("the unboosts", async () =>
      (await scene.pods()).every((pod) => !isReady(pod) || sizeIn(pod) === "1/2"),
    );
  }
  await turnReady(3, 4);
  const hpas = `/apis/autoscaling/v1/namespaces/${scene.namespace}/horizontalpodautoscalers`;
  const scaleTargetRef = { apiVersion: "apps/v1", kind: "Deployment", name: "web" };
  await cluster.api.send("POST", hpas, {
    body: { metadata: { name: "web" }, spec: { scaleTargetRef, maxReplicas: 20, targetCPUUtilizationPercentage: 60 } },
  });
  /** The count that it wants, once it has measured, and wants more than `above`. */
  const desired = (above = 0) =>
    until("the HPA", async () => {
      const { status } = await cluster.api.send("GET", `${hpas}/web`);
      return status.currentCPUUtilizationPercentage === 90 && status.desiredReplicas > above && status.desiredReplicas;
    });
  return { scene, turnReady, desired };
}

async function countsOf(boost) {
  const { scene, turnReady, desired } = await underLoad(boost);
  const first = await desired(4);
  const starting = (await scene.runs(first)).filter((pod) => !isReady(pod)).map((pod) => sizeIn(pod));
  await turnReady(1, first);
  return { counts: [first, await desired(first)], starting };
}

t.test("a scale-up with auto reaches the counts of one with no boost, where a factor holds it back", async (t) => {
  const [plain, auto, factor] = await Promise.all([countsOf(), countsOf({ cpu: "auto" }), underLoad({ cpu: "4x" })]);
  t.strictSame(plain, { counts: [5, 6], starting: ["1/2", "1/2"] });
  t.strictSame(auto, { counts: [5, 6], starting: ["1/4", "1/4"] });
  t.equal(await factor.desired(), 4);
});

t.test("doctor warns of a hold beside an HPA with no scale-up window, and its cure works", async (t) => {
  const scene = await startScene(cluster, { nodes: ["64"] });
  const BOOSTS = { held: { cpu: "auto", hold: "auto" }, brief: { cpu: "auto" }, unscaled: { cpu: "auto", hold: "1m" } };
  for (const [name, boost] of Object.entries(BOOSTS)) await scene.deploy("Deployment", name, { cpu: "1/2", boost });
  await scene.runs(3);
  for (const name of ["held", "brief"])
    await cluster.kubectl(["autoscale", "-n", scene.namespace, `deployment/${name}`, "--max=3"]);
  async function warnings() {
    const { findings } = JSON.parse((await cli(["doctor", "-n", scene.namespace, "-o", "json"])).stdout);
    return findings.filter(({ message }) => message.includes("HorizontalPodAutoscaler"));
  }
  const found = await warnings();
  t.match([found.length, found[0]], [1, { result: "warn", message: `Deployment ${scene.namespace}/held holds` }]);
  await run("sh", ["-c", found[0].cure.slice(found[0].cure.indexOf("kubectl"))]);
  t.strictSame(await warnings(), []);
});
