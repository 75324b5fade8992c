import { reasons, resizes, silent, start, summary, test } from "../../harness/simulated/histories.js";
import { conditionIn, container, resources, show, sizeIn, statusIn } from "../../harness/workloads/workloads.js";

test("a blocked memory limit is put back between tries, and its request is not", (t) => {
  const blocked = (given, inputs, refuses = silent) => {
    const sim = Object.assign(start({ memory: "64Mi/64Mi", boost: { memory: "4x" }, ...given }, inputs), { refuses });
    sim.kubelet = () =>
      sizeIn(sim.pod, "memory").endsWith("/64Mi")
        ? sim.condition("PodResizeInProgress", { reason: "Error", message: "cannot decrease memory limits" })
        : sim.confirm();
    return sim.run().ready().settle(sim.kubelet);
  };
  const inForce = (sim) => [show(sim.state().resources, "memory"), conditionIn(sim.pod, "PodResizeInProgress")];
  const sim = blocked();
  const waits = [];
  for (let round = 0; round < 8; round++) {
    t.strictSame(inForce(sim), ["64Mi/256Mi", undefined]);
    waits.push((sim.decide().until - sim.now) / 1000);
    sim.wait(waits.at(-1)).settle(sim.kubelet);
  }
  t.strictSame([waits, reasons(sim)], [[10, 10, 20, 40, 80, 160, 300, 300], ["MemoryInUse"]]);
  t.strictSame([sizeIn(sim.wait(300).settle().pod, "memory"), statusIn(sim.pod).phase], ["64Mi/64Mi", "unboosted"]);

  t.strictSame(inForce(blocked({ cpu: "1/1" }, { qosClass: "Guaranteed" })), ["256Mi/256Mi", undefined]);
  const ratio = ({ direction, key }) => direction === "retry" && !key.includes("requests") && "ratio";
  t.strictSame(inForce(blocked({}, {}, ratio)), ["256Mi/256Mi", undefined]);

  const drained = blocked();
  drained.inputs.drain = true;
  t.strictSame(
    [sizeIn(drained.settle(drained.kubelet).pod, "memory"), drained.pod.metadata.labels["startup-boost/managed"]],
    ["64Mi/64Mi", "false"],
    "a drain leaves it down, for the kubelet to try",
  );
});

test("blocked memory holds up nothing else", (t) => {
  const sim = start({ boost: { memory: "2x" }, spec: { containers: [container(), container({ name: "other" })] } })
    .run()
    .run("other");
  let inUse = true;
  const kubelet = () => {
    if (inUse && sizeIn(sim.pod, "memory").endsWith("/64Mi"))
      sim.condition("PodResizeInProgress", { reason: "Error", message: "cannot decrease memory limits" });
    else sim.confirm();
  };
  sim.ready().settle(kubelet);
  t.strictSame(summary(sim), ["50m/200m", "waiting", "MemoryInUse"]);
  sim.wait(100).ready(true, "other").settle(kubelet);
  t.strictSame(
    [summary(sim, "other"), sim.state("other").resources],
    [["50m/200m", "unboosted", "StartupComplete"], container().resources],
  );
  t.strictSame(
    [sizeIn(sim.pod, "memory"), statusIn(sim.pod).reason],
    ["32Mi/128Mi", "MemoryInUse"],
    "its own limit waits for the next try",
  );
  inUse = false;
  t.strictSame(reasons(sim.confirm().wait(300).settle()), ["MemoryInUse", "StartupComplete", "StartupComplete"]);
});

test("a pod-level memory limit waits for a container's that is blocked", (t) => {
  const spec = { resources: resources({ cpu: "200m/1", memory: "32Mi/64Mi" }) };
  const blocked = { reason: "Error", message: "cannot decrease memory limits" };
  const sim = start({ boost: { cpu: "1x", memory: "2x" }, spec }).run();
  const podLevel = () => show(sim.pod.spec.resources, "memory");
  sim.ready().settle(() => sim.condition("PodResizeInProgress", blocked));
  t.strictSame(
    [statusIn(sim.pod).reason, podLevel(), resizes(sim)],
    ["MemoryInUse", "32Mi/128Mi", ["down", "retry", "down"]],
  );
  t.strictSame([statusIn(sim.confirm().wait(10).settle().pod, "(pod)").phase, podLevel()], ["unboosted", "32Mi/64Mi"]);
});

test("a limit that fails for want of a usage is tried every 2 s at first", (t) => {
  const sim = start({ boost: { memory: "2x" } })
    .run()
    .ready();
  const message = 'cannot decrease memory limits: missing container "app" memory usage';
  const kubelet = () =>
    sizeIn(sim.pod, "memory") === "32Mi/64Mi"
      ? sim.condition("PodResizeInProgress", { reason: "Error", message })
      : sim.confirm();
  const nextWait = () => (sim.settle(kubelet).decide().until - sim.now) / 1000;
  const waits = [0, 2, 2, 2, 524, 200].map((seconds) => sim.wait(seconds) && nextWait());
  t.strictSame(waits, [2, 2, 2, 2, 2, 130]);
});
