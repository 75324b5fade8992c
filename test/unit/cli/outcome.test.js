import t from "tap";
import { outcomeOf } from "../../../cli/tune/outcome.ts";

const copy = (status, container = {}) => ({ spec: { containers: [{ name: "app", ...container }] }, status });
const withApp = (own, container) => copy({ containerStatuses: [{ name: "app", ...own }] }, container);
const PROBED = { startupProbe: {} };
const sidecar = {
  spec: { containers: [{ name: "main" }], initContainers: [{ name: "app", ...PROBED }] },
  status: { initContainerStatuses: [{ name: "app", started: true }] },
};
const exited = { containerStatuses: [{ name: "app", state: { terminated: { reason: "OOMKilled", exitCode: 137 } } }] };
const unschedulable = copy({ conditions: [{ reason: "Unschedulable", message: "0/1 nodes. No victims." }] });
const pulling = withApp({ state: { waiting: { reason: "ErrImagePull" } } });

const ROWS = [
  ["deleted", undefined, {}, { problem: "was deleted" }],
  ["no status yet", copy(), {}, undefined],
  ["Ready", withApp({ ready: true }), { runningAt: 1000, now: 3460 }, { seconds: 2.5 }],
  ["Ready at the first poll", withApp({ ready: true }), {}, { seconds: 0 }],
  ["started, with no startup probe", withApp({ started: true }), { runningAt: 1000 }, undefined],
  ["started, by its startup probe", withApp({ started: true }, PROBED), { runningAt: 1000 }, { seconds: 1 }],
  ["a sidecar", sidecar, { runningAt: 1000 }, { seconds: 1 }],
  ["another container is Ready", withApp({ name: "other", ready: true }), {}, undefined],
  [
    "an exit says more than the pod's phase",
    copy({ ...exited, phase: "Failed" }),
    {},
    { problem: "never started: OOMKilled, exit code 137" },
  ],
  [
    "the kubelet has no room",
    copy({ phase: "Failed", reason: "OutOfcpu", message: "full" }),
    {},
    { problem: "does not fit: full" },
  ],
  ["failed", copy({ phase: "Failed" }), {}, { problem: "never started: the pod failed" }],
  ["Unschedulable for a moment", unschedulable, { now: 5000 }, undefined],
  ["Unschedulable for longer", unschedulable, { now: 5001 }, { problem: "does not fit: 0/1 nodes" }],
  ["never scheduled", copy(), { now: 60_001 }, { problem: "never started: still pending after 60 s" }],
  ["never pulled", pulling, { now: 60_001 }, { problem: "never started: still ErrImagePull after 60 s" }],
  ["the timeout counts anew once it runs", withApp({}), { runningAt: 30_000, now: 90_000 }, undefined],
  [
    "too slow",
    withApp({}),
    { runningAt: 30_000, now: 90_001 },
    { problem: "never started: still starting after 60 s" },
  ],
  ["a late start still counts", withApp({ ready: true }), { runningAt: 0, now: 61_000 }, { seconds: 61 }],
];

t.test("what one poll of a copy finds", async (t) => {
  for (const [name, pod, times, outcome] of ROWS)
    t.strictSame(
      outcomeOf({ pod, container: "app", createdAt: 0, now: 2000, timeoutSeconds: 60, ...times }),
      outcome,
      name,
    );
});
