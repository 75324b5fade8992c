// Short ways to begin a simulated history, and to read how it went. The pod is 200m/1 with `cpu: 3x` and no hold.
import t from "tap";
import { pod, sizeIn, statusIn } from "../workloads/workloads.js";
import { NO_HOLD, review } from "./planning.js";
import { Simulation } from "./simulation.js";

export const start = (given, inputs, cluster) =>
  new Simulation(
    review(pod({ cpu: "200m/1", ...given, boost: { cpu: "3x", ...given?.boost } }), NO_HOLD, cluster).pod,
    inputs,
  );
export const unboosted = (given, inputs) => start(given, inputs).startAndSettle();
export const silent = () => {};
export const resizes = ({ writes }) => writes.filter((write) => write !== "status");
export const summary = (sim, name) => [
  sizeIn(sim.pod, "cpu", name),
  statusIn(sim.pod, name)?.phase,
  statusIn(sim.pod, name)?.reason,
];
export const reasons = ({ events }) => events.map(({ reason }) => reason);
export const test = (name, body) => t.test(name, async (t) => body(t));
