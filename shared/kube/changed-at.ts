import * as z from "zod";

/** The times in an object's metadata. */
export const timesSchema = z.object({
  creationTimestamp: z.unknown().optional(),
  managedFields: z.array(z.object({ time: z.unknown().optional() })).nullish(),
});

/** When anyone last changed the object, in milliseconds. It is 0 for a manifest, which has no times. */
export function changedAtOf({ creationTimestamp, managedFields }: z.infer<typeof timesSchema> = {}): number {
  const times = [creationTimestamp, ...(managedFields ?? []).map(({ time }) => time)];
  return Math.max(...times.map((time) => Date.parse(String(time)) || 0));
}
