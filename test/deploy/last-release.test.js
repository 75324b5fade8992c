// During an upgrade and after a rollback, each release meets the other's pods.
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import t from "tap";
import { podLevelWithDefaults } from "../../shared/kube/defaults.ts";
import { describeSize, RESOURCES, sizeOf } from "../../shared/kube/size.ts";
import { writeStatus } from "../../shared/stored/status.ts";
import { lastRelease } from "../harness/product/last-release.js";
import { AutoscaledService } from "../harness/simulated/autoscaled.js";
import { startWorld } from "../harness/simulated/controller.js";
import { atPostStartup, defaulted, review } from "../harness/simulated/planning.js";
import { kept, lent, NO_MORE, ROOMY, Simulation } from "../harness/simulated/simulation.js";
import { anyPod } from "../harness/workloads/arbitraries.js";

const sizesOf = ({ spec }) =>
  [spec, ...(spec.initContainers ?? []), ...spec.containers]
    .flatMap(({ resources }) => RESOURCES.map((resource) => describeSize(sizeOf(resources, resource))))
    .join();

t.test("pods as the first release admitted them come down", async (t) => {
  const pods = JSON.parse(readFileSync(new URL("../fixtures/formats/pods-1.json", import.meta.url), "utf8"));
  t.ok(pods.length > 3);
  for (const { qosClass, pod } of pods) {
    const sim = new Simulation(pod, { qosClass }).startAndSettle().wait(60).settle();
    t.strictSame(sizesOf(sim.pod), sizesOf(atPostStartup(pod)));
    t.strictNotSame(sizesOf(sim.pod), sizesOf(pod));
  }
});

/** With the pod-level defaults too, which the API server fills in. */
function asStored(given, priority) {
  const pod = defaulted(given);
  pod.spec.priority = priority;
  if (pod.spec.resources) pod.spec.resources = podLevelWithDefaults(pod.spec, Number.POSITIVE_INFINITY);
  return pod;
}

const last = await lastRelease();

t.test("the last release reads each of its reasons as itself", { skip: !last && "no git history" }, async (t) => {
  const { REASONS, readStatus } = await import(join(last, "shared/index.ts"));
  for (const reason of Object.keys(REASONS)) {
    const status = { version: 1, containers: [{ name: "app", phase: "stuck", reason, instance: 0, endedBy: reason }] };
    t.strictSame(readStatus(writeStatus(status)), status, reason);
  }
});

t.test("the last release reads every status that is stored", { skip: !last && "no git history" }, async (t) => {
  const { readStatus } = await import(join(last, "shared/index.ts"));
  const folder = new URL("../fixtures/formats/", import.meta.url);
  for (const file of readdirSync(folder).filter((name) => name.startsWith("status-"))) {
    const text = readFileSync(new URL(file, folder), "utf8");
    const states = ({ containers }) =>
      containers.map(({ name, phase, endedAt, postStartup }) => [name, phase, endedAt, postStartup]);
    t.strictSame(states(readStatus(text)), states(JSON.parse(text)), file);
  }
});

/** From now on the last release's updater decides. It is a new process, which has only the pod to go by. */
async function rollBack() {
  const { decide } = await import(join(last, "updater/pod/decide/decide.ts"));
  const { toManagedPod } = await import(join(last, "updater/pod/observe/managed-pod.ts"));
  return (sim) => {
    const { node, refusals, usage } = sim.inputs;
    const inputs = { kubelet: node.kubelet, refusals, usage, grant: { ...ROOMY, kind: "raise" } };
    sim.decide = (seen) => ({ events: [], ...decide(toManagedPod(seen), sim.now, inputs) });
    return toManagedPod(sim.pod);
  };
}

t.test("the last release reads all that is written, and undoes it", { skip: !last && "no git history" }, async (t) => {
  const handOver = await rollBack();
  const pods = fc
    .sample(anyPod, { seed: 7, numRuns: 500 })
    .map((pod, index) => review(asStored(pod, index % 7 < 3 ? 1 : 0)));
  const boosted = pods.filter(({ outcome }) => outcome === "boosted").map(({ pod }) => pod);
  t.ok(boosted.length > 200);
  const ruled = (sim, allowance) => Object.assign(sim.inputs, { allowance }) && sim.settle();
  const blocksMemory = (sim) => () =>
    sim.condition("PodResizeInProgress", { reason: "Error", message: "memory limit" });
  const beforeRollback = [
    (sim) => sim,
    (sim, name) => sim.run(name).settle(),
    (sim, name) => ruled(sim.run(name), NO_MORE),
    (sim, name) => ruled(sim.run(name), lent(50n, 500n, false)),
    (sim, name) => ruled(sim.run(name).settle(), kept(0n, 500n)),
    (sim, name) => sim.startAndSettle().exit("OOMKilled", name).settle(),
    (sim, name) => sim.run(name).ready(true, name).settle(blocksMemory(sim)).confirm(),
  ];
  const wrong = boosted.filter((pod, index) => {
    const sim = beforeRollback[index % beforeRollback.length](new Simulation(pod), pod.spec.containers[0].name);
    const { plan, status, statusText } = handOver(sim);
    // A memory limit that was refused is tried again some time after the hold has ended.
    const after = sizesOf(sim.startAndSettle().wait(900).settle().wait(300).settle().pod);
    return !plan || !status !== !statusText || after !== sizesOf(atPostStartup(pod));
  });
  t.strictSame(wrong.slice(0, 1), []);
});

t.test("the last release lowers a pod that was taken on late", { skip: !last && "no git history" }, async (t) => {
  const handOver = await rollBack();
  const world = await startWorld();
  const app = world.addPod("app", { cpu: "200m/1", boost: { cpu: "3x", memory: "2x", hold: "0s" } }, { missed: true });
  const asWritten = sizesOf(app.pod);
  await world.wait(5);
  t.not(sizesOf(app.pod), asWritten);
  handOver(app);
  t.equal(sizesOf(app.ready().settle().pod), asWritten);
});

t.test("the last release lowers a request that has followed an HPA", { skip: !last && "no git history" }, async (t) => {
  const handOver = await rollBack();
  for (const [cpu, memory, qosClass] of [["500m/1"], ["500m"], ["500m/500m", "1Gi/1Gi", "Guaranteed"]]) {
    const service = new AutoscaledService({ replicas: 1, cpu: 410, given: { cpu, memory }, qosClass, warmUp: "flat" });
    const [sim] = (await (await service.rollOut()).run(60)).pods;
    t.match(sizesOf(sim.pod), "2563m");
    handOver(sim);
    t.equal(sizesOf(sim.wait(900).settle().pod), sizesOf(service.everyPod[0].pod));
  }
});

t.test("and what the last release has begun is finished", { skip: !last && "no git history" }, async (t) => {
  const handOver = await rollBack();
  const boosted = fc.sample(anyPod, { seed: 8, numRuns: 300 }).map((pod, index) => review(asStored(pod, index % 2)));
  const beforeUpgrade = [
    (sim, name) => sim.run(name).settle(),
    (sim, name) =>
      sim
        .run(name)
        .ready(true, name)
        .settle(() => {})
        .confirm(),
    (sim, name) => sim.startAndSettle().exit("OOMKilled", name).settle(),
  ];
  const wrong = boosted.filter(({ outcome, pod }, index) => {
    if (outcome !== "boosted") return false;
    const sim = new Simulation(pod);
    handOver(sim);
    beforeUpgrade[index % beforeUpgrade.length](sim, pod.spec.containers[0].name);
    delete sim.decide;
    return sizesOf(sim.startAndSettle().wait(900).settle().pod) !== sizesOf(atPostStartup(pod));
  });
  t.strictSame(wrong.slice(0, 1), []);
});
