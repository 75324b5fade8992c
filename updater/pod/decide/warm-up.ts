/**
 * `hold: auto` keeps the boost until the container's measured CPU use fits its post-startup size. To end late costs
 * little, and to end early can kill the pod, so whatever is unclear means later. Times are in milliseconds, and CPU in
 * millicores.
 */
import { formatMilli } from "../../../shared/kube/quantity.ts";
import type { Usage } from "../observe/usage.ts";
import type { ContainerState, Ending, Start } from "./boost.ts";
import { postStartupOf } from "./sizes.ts";

/** Use fits when it is at most this share of the post-startup size. */
const FITTING_SHARE = 4 / 5;
/** A container that uses less is idle. Traffic often comes late, and an idle JVM has not warmed up. */
const IDLE_SHARE = 1 / 20;
const SETTLED_AFTER_MS = 60_000;
/** Use may have been high during a longer gap between two samples. */
const LONGEST_GAP_MS = 30_000;
/** Samples may be a minute apart, arrive late, and be asked for only once a minute. */
const STALE_AFTER_MS = 180_000;
/** A new leader has no samples yet, and does not conclude that there are none before it has asked for this long. */
const FIRST_SAMPLE_MS = 60_000;

interface Reading {
  from: number;
  to: number;
  cpu: number;
}

export const isWarmingUp = ({ boost, container }: ContainerState): boolean =>
  boost.state === "Holding" && !!container.plan.autoHold;

const millicores = (cpu: number) => formatMilli(BigInt(Math.ceil(cpu)));

/** The post-startup limit. With no limit, the request stands in. */
function sizeToFit(state: ContainerState): number {
  const { requests, limits } = postStartupOf(state, "cpu");
  return Number(limits || requests);
}

/** A sample counts only if its whole window lies after the start. That also rules out those of an earlier instance. */
function readingsOf({ inputs, container: { name } }: ContainerState, start: Start): Reading[] {
  return (inputs.usage?.samples ?? []).flatMap(({ from, to, cpu }) =>
    from >= start.at && Object.hasOwn(cpu, name) ? { from, to, cpu: cpu[name] ?? 0 } : [],
  );
}

export const peakOf = (state: ContainerState, start: Start): number | undefined =>
  readingsOf(state, start).reduce((peak, { cpu }) => Math.max(peak ?? 0, cpu), start.warmUp?.peakMillicores);

/** The latest readings that all fit, are not idle, and follow one another closely. */
function fittingRun(readings: readonly Reading[], size: number): Reading[] {
  const breaksRun = ({ to, cpu }: Reading, index: number) =>
    cpu > size * FITTING_SHARE || cpu < size * IDLE_SHARE || (readings[index + 1]?.from ?? to) - to > LONGEST_GAP_MS;
  return readings.slice(readings.findLastIndex(breaksRun) + 1);
}

/** While no sample counts: the time until which one may still come. */
function lastChanceOfSample({ since, samples }: Usage, name: string, start: Start): number {
  // Some adapters average over five minutes, so their windows take that long to lie after the start.
  const latest = samples.findLast(({ cpu }) => Object.hasOwn(cpu, name))?.to ?? 0;
  if (latest > start.at) return latest + STALE_AFTER_MS;
  return since + (start.warmUp?.peakMillicores ? STALE_AFTER_MS : FIRST_SAMPLE_MS);
}

/**
 * How and when a warm-up ends, unless a further sample or the timeout comes first. Returns undefined where nobody asks
 * for samples, as in the `status` command.
 */
export function endOfWarmUp(state: ContainerState, start: Start): Ending | undefined {
  const { inputs, container, now } = state;
  const { usage } = inputs;
  if (!usage) return undefined;
  const [size, readings] = [sizeToFit(state), readingsOf(state, start)];
  const holdEndsAt = start.at + container.plan.hold * 1000;
  const passes = (at: number, outcome: string): Ending => ({
    reason: "HoldPassed",
    at: Math.max(at, holdEndsAt),
    warmUp: { outcome },
  });
  if (size === 0) return passes(now, "it has no CPU request or limit for its use to fit");
  const last = readings.at(-1);
  if (!last)
    return passes(lastChanceOfSample(usage, container.name, start), usage.problem ?? "the metrics API gave no sample");

  const run = fittingRun(readings, size);
  const fitsSince = run[0]?.from ?? last.to;
  if (run.length >= 2 && last.to - fitsSince >= SETTLED_AFTER_MS && now < last.to + STALE_AFTER_MS) {
    const seconds = Math.round((fitsSince - start.at) / 1000);
    return { reason: "Settled", at: now, warmUp: { seconds, outcome: `it uses ${millicores(last.cpu)}` } };
  }
  if (last.cpu < size * IDLE_SHARE) return passes(now, `it is idle, at ${millicores(last.cpu)}`);
  return passes(last.to + STALE_AFTER_MS, usage.problem ?? "the samples of the metrics API are stale");
}

/** How a warm-up ends that is still going on at the timeout. */
export function endOfWarmUpAtTimeout(state: ContainerState, start: Start, at: number): Ending {
  const size = sizeToFit(state);
  const fresh = readingsOf(state, start).filter(({ to }) => state.now < to + STALE_AFTER_MS);
  const recent = fresh.filter(({ to }) => to > (fresh.at(-1)?.to ?? 0) - SETTLED_AFTER_MS);
  const most = Math.max(0, ...recent.map(({ cpu }) => cpu));
  if (size === 0 || most <= size * FITTING_SHARE)
    return { reason: "HoldPassed", at, warmUp: { outcome: "the timeout came first" } };
  const field = postStartupOf(state, "cpu").limits > 0n ? "limit" : "request";
  const fitting = millicores(Math.ceil(most / FITTING_SHARE / 10) * 10);
  const outcome = `in its last minute it used up to ${millicores(most)}; a CPU ${field} of ${fitting} would fit`;
  return { reason: "NeverSettled", at, warmUp: { outcome } };
}
