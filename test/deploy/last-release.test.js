// During an upgrade and after a rollback, each release meets the other's pods.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import t from "tap";
import { podLevelWithDefaults } from "../../shared/kube/defaults.ts";
import { describeSize, RESOURCES, sizeOf } from "../../shared/kube/size.ts";
import { writeStatus } from "../../shared/stored/status.ts";
import { anyPod } from "../harness/arbitraries.js";
import { lastRelease } from "../harness/last-release.js";
import { atPostStartup, defaulted, review } from "../harness/planning.js";
import { ROOMY, Simulation } from "../harness/simulation.js";
import { pod, sizeIn, statusIn } from "../harness/workloads.js";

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

t.test("the last release reads a status with records of yields", { skip: !last && "no git history" }, async (t) => {
  const { readStatus } = await import(join(last, "shared/index.ts"));
  const text = readFileSync(new URL("../fixtures/formats/status-1-yields.json", import.meta.url), "utf8");
  t.has(readStatus(text).containers, [{ reason: "Yielded", loan: { state: "restored" }, startupSeconds: 12 }]);
});

t.test("the last release reads a status with a corrected resize", { skip: !last && "no git history" }, async (t) => {
  const { readStatus } = await import(join(last, "shared/index.ts"));
  const text = readFileSync(new URL("../fixtures/formats/status-1-corrected.json", import.meta.url), "utf8");
  t.has(readStatus(text).containers, [{ postStartup: { requests: { cpu: "430m" }, limits: { cpu: "2150m" } } }]);
});

t.test("to the last release, hold: auto is a hold of 5 minutes", { skip: !last && "no git history" }, async (t) => {
  const { decide } = await import(join(last, "updater/decide/decide.ts"));
  const { toManagedPod } = await import(join(last, "updater/observe/managed-pod.ts"));
  const sim = new Simulation(review(pod({ cpu: "200m/1", boost: { cpu: "auto", hold: "auto" } })).pod).startAndSettle();
  sim.facts.usage = { since: sim.now, samples: [{ from: sim.now, to: sim.now + 15_000, cpu: { app: 1700 } }] };
  t.equal(statusIn(sim.wait(15).settle().pod).warmUp.peakMillicores, 1700);
  sim.decide = (seen) => decide(toManagedPod(seen), sim.now, sim.facts);
  t.strictSame([sizeIn(sim.wait(284).settle().pod), sizeIn(sim.wait(1).settle().pod)], ["200m/4", "200m/1"]);
});

t.test("the last release reads all that is written, and undoes it", { skip: !last && "no git history" }, async (t) => {
  const { decide } = await import(join(last, "updater/decide/decide.ts"));
  const { toManagedPod } = await import(join(last, "updater/observe/managed-pod.ts"));
  const pods = fc
    .sample(anyPod, { seed: 7, numRuns: 500 })
    .map((pod, index) => review(asStored(pod, index % 7 < 3 ? 1 : 0)));
  const boosted = pods.filter(({ outcome }) => outcome === "boosted").map(({ pod }) => pod);
  t.ok(boosted.length > 200);
  const ruled = (sim, grant) => Object.assign(sim.facts, { grant }) && sim.settle();
  const beforeRollback = [
    (sim) => sim,
    (sim, name) => sim.run(name).settle(),
    (sim, name) => ruled(sim.run(name), { kind: "wait" }),
    (sim, name) => ruled(sim.run(name), { kind: "raise", cpu: { requests: 50n, limits: 500n }, memory: false }),
    (sim, name) => ruled(sim.run(name).settle(), { kind: "yield", cpu: { requests: 0n, limits: 500n }, to: "a pod" }),
    (sim, name) => sim.startAndSettle().exit("OOMKilled", name).settle(),
  ];
  const wrong = boosted.filter((pod, index) => {
    const sim = beforeRollback[index % beforeRollback.length](new Simulation(pod), pod.spec.containers[0].name);
    const { plan, status, statusText } = toManagedPod(sim.pod);
    // A rollback starts a new updater, which has only the pod to go by.
    sim.decide = (seen) => decide(toManagedPod(seen), sim.now, { ...sim.facts, ruling: { ...ROOMY, kind: "lend" } });
    const after = sizesOf(sim.startAndSettle().wait(60).settle().pod);
    return !plan || !status !== !statusText || after !== sizesOf(atPostStartup(pod));
  });
  t.strictSame(wrong.slice(0, 1), []);
});
