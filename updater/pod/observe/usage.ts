// What the metrics API has shown of a pod's CPU use. Times are in milliseconds, and CPU in millicores.
import * as z from "zod";
import { parseQuantity } from "../../../shared/kube/quantity.ts";
import { sizeOf } from "../../../shared/kube/size.ts";
import { POD_LEVEL } from "../../../shared/names.ts";
import type { ManagedContainer } from "./container.ts";

/** Mean use over a window of time, by container. `spec.resources` has the sum of them all. */
export interface Sample {
  from: number;
  to: number;
  /** When we first got it. The window is by the node's clock, which may be behind ours. */
  seenAt: number;
  cpu: Record<string, number>;
  /** The containers that used all of the limit that they had then, and so may have needed any amount more. */
  throttled?: string[] | undefined;
  /** For a pod whose request follows an HPA, what warm pods of the same controller used meanwhile. */
  warmCpu?: Record<string, number> | undefined;
}

export type Measured = Omit<Sample, "seenAt">;

export interface Usage {
  /** When this process began to ask. */
  since: number;
  /** The latest ones, oldest first. */
  samples: readonly Sample[];
  /** Why the last request brought no sample, if it failed. */
  problem?: string | undefined;
}

/** Samples may be a minute apart, arrive late, and be asked for only once a minute. */
export const STALE_AFTER_MS = 180_000;

export const isFresh = ({ seenAt }: Pick<Sample, "seenAt">, now: number): boolean => now < seenAt + STALE_AFTER_MS;

/** At one sample in 15 s, these cover the minute for which use has to fit. */
const MOST_SAMPLES = 6;
/** A node's clock may be a little ahead of ours. A sample from further in the future would hide all later ones. */
const CLOCK_SKEW_MS = 60_000;

/** A duration as Go writes it, such as `1m0.25s`. */
const windowSchema = z.string().transform((text) => {
  const [, minutes = "0", seconds = "0"] = /^(?:(\d{1,2})m)?(?:(\d{1,3}(?:\.\d{1,9})?)s)?$/.exec(text) ?? [];
  return (Number(minutes) * 60 + Number(seconds)) * 1000;
});

const millicoresSchema = z.string().transform((text) => Number(parseQuantity(text)?.milli));

/** One PodMetrics object. */
export const sampleSchema = z
  .object({
    timestamp: z.iso.datetime({ offset: true }).transform(Date.parse),
    window: windowSchema.pipe(z.number().positive()),
    containers: z
      .array(z.object({ name: z.string(), usage: z.object({ cpu: millicoresSchema.pipe(z.int().min(0)) }) }))
      .min(1),
  })
  .transform(({ timestamp, window, containers }): Measured => {
    const total = containers.reduce((sum, { usage }) => sum + usage.cpu, 0);
    const cpu = Object.fromEntries([...containers.map(({ name, usage }) => [name, usage.cpu]), [POD_LEVEL, total]]);
    return { from: timestamp - window, to: timestamp, cpu };
  });

const THROTTLED_SHARE = 0.95;

export function throttledAmong(containers: readonly ManagedContainer[], { cpu }: Measured): string[] | undefined {
  const throttled = containers.filter(({ name, spec }) => {
    const limit = Number(sizeOf(spec, "cpu").limits);
    return limit > 0 && (cpu[name] ?? 0) >= limit * THROTTLED_SHARE;
  });
  return throttled.length > 0 ? throttled.map(({ name }) => name) : undefined;
}

/** One busy pod says little of a workload, so the least use counts. */
export const leastUseAmong = (samples: readonly Measured[]): Sample["warmCpu"] =>
  samples.toSorted((a, b) => (a.cpu[POD_LEVEL] ?? 0) - (b.cpu[POD_LEVEL] ?? 0))[0]?.cpu;

/** Thousands of pods keep several samples each, and an object that is made by spreading takes more memory. */
const asSeenAt = (seenAt: number, { from, to, cpu, throttled, warmCpu }: Measured): Sample => ({
  from,
  to,
  seenAt,
  cpu,
  throttled,
  warmCpu,
});

/** A sample is kept only if it is newer than the last, so one that is repeated counts once. */
export function withSample(usage: Usage, sample: Measured | undefined, now: number, problem?: string): Usage {
  const isNew = sample && sample.to > (usage.samples.at(-1)?.to ?? 0) && sample.to <= now + CLOCK_SKEW_MS;
  const samples = isNew ? [...usage.samples, asSeenAt(now, sample)].slice(-MOST_SAMPLES) : usage.samples;
  return { since: usage.since, samples, problem };
}
