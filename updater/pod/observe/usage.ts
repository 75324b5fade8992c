// What the metrics API has shown of a pod's CPU use. Times are in milliseconds, and CPU in millicores.
import * as z from "zod";
import { parseQuantity } from "../../../shared/kube/quantity.ts";
import { POD_LEVEL } from "../../../shared/names.ts";

/** Mean use over a window of time, by container. `spec.resources` has the sum of them all. */
export interface Sample {
  from: number;
  to: number;
  cpu: Record<string, number>;
}

export interface Usage {
  /** When this process began to ask. */
  since: number;
  /** The latest ones, oldest first. */
  samples: readonly Sample[];
  /** Why the last request brought no sample, if it failed. */
  problem?: string | undefined;
}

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
  .transform(({ timestamp, window, containers }): Sample => {
    const total = containers.reduce((sum, { usage }) => sum + usage.cpu, 0);
    const cpu = Object.fromEntries([...containers.map(({ name, usage }) => [name, usage.cpu]), [POD_LEVEL, total]]);
    return { from: timestamp - window, to: timestamp, cpu };
  });

/** A sample is kept only if it is newer than the last, so one that is repeated counts once. */
export function withSample(usage: Usage, sample: Sample | undefined, now: number): Usage {
  const isNew = sample && sample.to > (usage.samples.at(-1)?.to ?? 0) && sample.to <= now + CLOCK_SKEW_MS;
  return { since: usage.since, samples: isNew ? [...usage.samples, sample].slice(-MOST_SAMPLES) : usage.samples };
}
