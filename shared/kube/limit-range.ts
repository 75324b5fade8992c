import * as z from "zod";
import { metadataSchema } from "./pod.ts";
import { divideUp, max, toMilli } from "./quantity.ts";
import { type Resource, resourceListSchema, roundDown, roundUp, type Size } from "./size.ts";

const list = resourceListSchema.nullish();
const itemSchema = z.object({
  type: z.string(),
  min: list,
  max: list,
  default: list,
  defaultRequest: list,
  maxLimitRequestRatio: list,
});

/** One item of a LimitRange, with the name of its object. */
export type LimitRange = z.infer<typeof itemSchema> & { name: string };

export const limitRangeSchema = z
  .object({ metadata: metadataSchema, spec: z.object({ limits: z.array(itemSchema).nullish() }).nullish() })
  .transform(
    ({ metadata, spec }): LimitRange[] => spec?.limits?.map((item) => ({ ...item, name: metadata.name })) ?? [],
  );

const ratioOf = (range: LimitRange, resource: Resource) => toMilli(range.maxLimitRequestRatio?.[resource]);

/**
 * Whether limit/request exceeds the ratio. Like LimitRanger, this uses floating point, and so can refuse an exact
 * match.
 */
const exceedsRatio = ({ requests, limits }: Size, ratio: bigint): boolean =>
  ratio > 0n && (Number(limits) / Number(requests)) * 1000 > Number(ratio);

export function refuses(range: LimitRange, resource: Resource, size: Size): boolean {
  const most = range.max?.[resource];
  return (
    size.requests < toMilli(range.min?.[resource]) ||
    (size.limits > 0n && size.limits < toMilli(range.min?.[resource])) ||
    (most !== undefined && max(size.requests, size.limits) > toMilli(most)) ||
    exceedsRatio(size, ratioOf(range, resource))
  );
}

/** Returns the container's limit, lowered if necessary to satisfy `maxLimitRequestRatio`. */
export function limitWithinRatio(range: LimitRange, resource: Resource, size: Size): bigint {
  const ratio = ratioOf(range, resource);
  if (!exceedsRatio(size, ratio)) return size.limits;
  const limits = roundDown((size.requests * ratio) / 1000n, resource);
  return exceedsRatio({ ...size, limits }, ratio) ? roundDown(limits - 1n, resource) : limits;
}

/** Raises a container's post-startup size until the range allows it. */
export function raiseIntoRange(range: LimitRange, resource: Resource, size: Size): Size {
  const least = toMilli(range.min?.[resource]);
  const raised = {
    requests: size.requests && max(size.requests, least),
    limits: size.limits && max(size.limits, least),
  };
  const ratio = ratioOf(range, resource);
  if (raised.requests === 0n || !exceedsRatio(raised, ratio)) return raised;
  const requests = roundUp(divideUp(raised.limits * 1000n, ratio), resource);
  return {
    ...raised,
    requests: exceedsRatio({ ...raised, requests }, ratio) ? roundUp(requests + 1n, resource) : requests,
  };
}
