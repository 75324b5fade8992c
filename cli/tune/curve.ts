import { describeSize } from "../../shared/kube/size.ts";
import { table } from "../terminal.ts";
import type { Trial } from "./copy.ts";
import type { Outcome } from "./outcome.ts";

export type Point = Trial & Outcome;

/** Returns the smallest size that starts within 20% of the fastest, or within one second, which is a probe's period. */
export function knee(points: readonly Point[]): Point | undefined {
  const best = Math.min(...points.flatMap(({ seconds }) => seconds ?? []));
  return points.find(({ seconds }) => seconds !== undefined && seconds <= Math.max(best * 1.2, best + 1));
}

const WIDEST_BAR = 40;

export function draw(points: readonly Point[]): string {
  const slowest = Math.max(0.1, ...points.flatMap(({ seconds }) => seconds ?? []));
  const chosen = knee(points);
  const rows = points.map((point) => {
    const { amount, size, seconds, problem } = point;
    const bar = problem ?? "█".repeat(Math.max(1, Math.round((seconds / slowest) * WIDEST_BAR)));
    return {
      cells: [amount, describeSize(size), seconds?.toFixed(1) ?? "-", point === chosen ? `${bar} <-` : bar],
      colour: problem ? ("red" as const) : point === chosen ? ("green" as const) : undefined,
    };
  });
  return table(["BOOST", "CPU", "SECONDS", ""], rows);
}
