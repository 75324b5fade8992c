// What the webhook makes of the events that the updater emits.
import t from "tap";
import { failedCreateSchema } from "../../../shared/kube/failed-create.ts";
import { troubleSchema } from "../../../shared/kube/troubles.ts";
import { startWorld } from "../../harness/simulated/controller.js";
import { review } from "../../harness/simulated/planning.js";
import { OF_REPLICA_SET, pod, reasonsIn } from "../../harness/workloads/workloads.js";

async function troubleAfter(given, change) {
  const world = await startWorld();
  world.confirms = false;
  await change(world.addPod("app", given, { qosClass: "Guaranteed", owner: "1" }), world);
  await world.wait(5);
  return troubleSchema.parse(world.events.find(({ type }) => type === "Warning"));
}
const GUARANTEED = { cpu: "100m/100m", memory: "64Mi/64Mi" };

t.test("only a node whose static manager refuses an unboost counts as pinned", async (t) => {
  const refusing = (message) =>
    troubleAfter({ ...GUARANTEED, boost: { cpu: "3x" } }, async (app, world) => {
      app.change((sim) => sim.ready());
      await world.wait(1);
      app.change((sim) => sim.condition("PodResizePending", { reason: "Infeasible", message }));
    });
  t.strictSame(await refusing('Resize is infeasible alongside CPU Manager policy "static"'), { pinnedNode: "node" });
  t.equal(await refusing("Node didn't have enough capacity: memory"), undefined);
});

t.test("after a container has failed to start for pin, its controller's pods get no boost", async (t) => {
  const given = { ...GUARANTEED, boost: { memory: "2x" } };
  const terminated = { reason: "StartError", exitCode: 128, message: 'mounting at "/sys/fs/cgroup/memory.max"' };
  const { refusal } = await troubleAfter(given, (app) =>
    app.change((sim) => Object.assign(sim.state(), { state: { terminated } })),
  );
  const next = review(pod({ ...given, ...OF_REPLICA_SET }), {}, { failedCreates: [refusal] }).pod;
  t.strictSame([reasonsIn(next), next.spec.volumes], [["Refused"], undefined]);
});

t.test("little is kept of a huge event", async (t) => {
  const text = "denied ".repeat(150_000);
  const kept = failedCreateSchema.parse({ involvedObject: { kind: text, name: text, uid: text }, message: text });
  t.strictSame([JSON.stringify(kept).length < 1000, kept.mayBeForABoost], [true, true]);
});
