/**
 * `hold: auto` keeps the boost until the container has had real traffic, and its CPU use fits its post-startup size. To
 * end late costs little, and to end early can kill the pod, so whatever is unclear means later. Times are in
 * milliseconds, and CPU in millicores.
 */
import { formatMilli } from "../../../shared/kube/quantity.ts";
import { countsScopes } from "../../../shared/kube/quota.ts";
import { FIELDS, RESOURCES, sizeOf } from "../../../shared/kube/size.ts";
import { isFresh, STALE_AFTER_MS, type Usage } from "../observe/usage.ts";
import { byOurClock, type ContainerState, type Ending, type Start } from "./boost.ts";
import { wouldMisleadHpa } from "./hpa.ts";
import { postStartupOf, presentStartup } from "./sizes.ts";

/** Use fits when it is at most this share of the post-startup size. */
const FITTING_SHARE = 4 / 5;
/** Less use than this is no sign of a warm service. Probes or a canary's traffic explain it, and warm nothing up. */
const TRAFFIC_SHARE = 1 / 4;
/** Use that is under this share of what it was a minute before is still falling, and may end up light. */
const STEADY_SHARE = 3 / 4;
const MINUTE_MS = 60_000;
/** Use may have been high during a longer gap between two samples. */
const LONGEST_GAP_MS = 30_000;
/** A new leader has no samples yet, and does not conclude that there are none before it has asked for this long. */
const FIRST_SAMPLE_MS = 60_000;

interface Reading {
  from: number;
  to: number;
  seenAt: number;
  cpu: number;
  isThrottled: boolean;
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
  return (inputs.usage?.samples ?? []).flatMap(({ from, to, seenAt, cpu, throttled = [] }) =>
    from >= start.at && Object.hasOwn(cpu, name)
      ? { from, to, seenAt, cpu: cpu[name] ?? 0, isThrottled: throttled.includes(name) }
      : [],
  );
}

export const peakOf = (state: ContainerState, start: Start): number | undefined =>
  readingsOf(state, start).reduce((peak, { cpu }) => Math.max(peak ?? 0, cpu), start.warmUp?.peakMillicores);

/** The latest readings that cover a minute, if there are at least two and they follow one another closely. */
function lastMinuteOf(readings: readonly Reading[]): Reading[] | undefined {
  const end = readings.at(-1)?.to ?? 0;
  const first = readings.slice(0, -1).findLastIndex(({ from }) => end - from >= MINUTE_MS);
  const minute = readings.slice(first);
  const hasGap = minute.some(({ to }, index) => (minute[index + 1]?.from ?? to) - to > LONGEST_GAP_MS);
  return first < 0 || hasGap ? undefined : minute;
}

/** While no sample counts: the time until which one may still come. */
function lastChanceOfSample({ since, samples }: Usage, name: string, start: Start): number {
  // Some adapters average over five minutes, so their windows take that long to lie after the start.
  const latest = samples.findLast(({ cpu }) => Object.hasOwn(cpu, name));
  if (latest && latest.to > start.at) return latest.seenAt + STALE_AFTER_MS;
  return since + (start.warmUp?.peakMillicores ? STALE_AFTER_MS : FIRST_SAMPLE_MS);
}

/** A boost of only limits, which no quota counts, costs nobody anything however long it lasts. */
function reservesSomething(state: ContainerState): boolean {
  const { pod, inputs } = state;
  const counted = (inputs.quotas ?? []).flatMap((quota) => (countsScopes(quota, pod.scopes) ? quota.hardLimits : []));
  return RESOURCES.some((resource) =>
    FIELDS.some((field) => {
      const takesRoom =
        field === "requests" || counted.some((each) => each.resource === resource && each.field === field);
      return takesRoom && presentStartup(state, resource)[field] > postStartupOf(state, resource)[field];
    }),
  );
}

function settled(state: ContainerState, start: Start, minute: readonly Reading[]): Ending | undefined {
  const size = sizeToFit(state);
  const [first, last] = [minute[0], minute.at(-1)];
  const fitsUnderTraffic = minute.every(({ cpu }) => cpu > size * TRAFFIC_SHARE && cpu <= size * FITTING_SHARE);
  if (!first || !last || !fitsUnderTraffic || last.cpu < first.cpu * STEADY_SHARE) return undefined;
  const seconds = Math.round((first.from - start.at) / 1000);
  return { reason: "Settled", at: state.now, warmUp: { seconds, outcome: `it uses ${millicores(last.cpu)}` } };
}

/**
 * How and when a warm-up ends, unless a further sample or the timeout comes first. Returns undefined where only the
 * timeout is in sight, and where nobody asks for samples, as in the `status` command.
 */
export function endOfWarmUp(state: ContainerState, start: Start): Ending | undefined {
  const { inputs, container, boost, now } = state;
  const { usage } = inputs;
  if (!usage || wouldMisleadHpa(state)) return undefined;
  const [size, readings] = [sizeToFit(state), readingsOf(state, start)];
  const last = readings.at(-1);
  const minute = last && isFresh(last, now) ? lastMinuteOf(readings) : undefined;
  const warm = minute && settled(state, start, minute);
  if (warm || !reservesSomething(state)) return warm;

  // A boost that reserves something does not wait for its traffic for longer than the plan's hold.
  const holdEndsAt = byOurClock(boost, start.at) + container.plan.hold * 1000;
  const passes = (at: number, outcome: string): Ending => ({
    reason: "HoldPassed",
    at: Math.max(at, holdEndsAt),
    warmUp: { outcome },
  });
  if (size === 0) return passes(now, "it has no CPU request or limit for its use to fit");
  if (!last)
    return passes(lastChanceOfSample(usage, container.name, start), usage.problem ?? "the metrics API gave no sample");
  if (minute?.every(({ cpu }) => cpu <= size * FITTING_SHARE))
    return passes(now, `it has shown no steady traffic, and uses ${millicores(last.cpu)}`);
  return passes(last.seenAt + STALE_AFTER_MS, usage.problem ?? "the samples of the metrics API are stale");
}

/** How a warm-up ends that is still going on at the timeout. */
export function endOfWarmUpAtTimeout(state: ContainerState, start: Start, at: number): Ending {
  const { container, inputs, now } = state;
  const size = sizeToFit(state);
  const fresh = readingsOf(state, start).filter((each) => isFresh(each, now));
  const recent = fresh.filter(({ to }) => to > (fresh.at(-1)?.to ?? 0) - MINUTE_MS);
  const most = Math.max(0, ...recent.map(({ cpu }) => cpu));
  const passed = (outcome: string): Ending => ({ reason: "HoldPassed", at, warmUp: { outcome } });
  if (recent.length === 0) return passed(inputs.usage?.problem ?? "the metrics API gave no sample");
  if (size === 0 || most <= size * FITTING_SHARE)
    return passed(`the timeout came first, and it uses ${millicores(most)}`);
  const field = sizeOf(container.spec, "cpu").limits > 0n ? "limit" : "request";
  const fitting = `a CPU ${field} of ${millicores(Math.ceil(most / FITTING_SHARE / 10) * 10)} would fit`;
  const advice = recent.some(({ isThrottled }) => isThrottled) ? "that is all that it could get" : fitting;
  return {
    reason: "NeverSettled",
    at,
    warmUp: { outcome: `in its last minute it used up to ${millicores(most)}; ${advice}` },
  };
}
