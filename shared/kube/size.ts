import * as z from "zod";
import { canonical, divideUp, formatMilli, MAX_INT64, max, min, quantitySchema, toMilli } from "./quantity.ts";

export const RESOURCES = ["cpu", "memory"] as const;
export type Resource = (typeof RESOURCES)[number];

export const FIELDS = ["requests", "limits"] as const;
export type Field = (typeof FIELDS)[number];

export const resourceListSchema = z.object({ cpu: quantitySchema.optional(), memory: quantitySchema.optional() });
export type ResourceList = z.infer<typeof resourceListSchema>;

export const resourcesSchema = z.object({
  requests: resourceListSchema.nullish(),
  limits: resourceListSchema.nullish(),
});
/** Requests and limits as Kubernetes writes them. */
export type Resources = z.infer<typeof resourcesSchema>;

/** One resource's request and limit, in thousandths. Zero means unset, and is never changed. */
export type Size = Readonly<Record<Field, bigint>>;

export type Caps = Partial<Record<Resource, bigint | undefined>>;

/** Values are whole millicores and whole bytes. */
const UNIT: Record<Resource, bigint> = { cpu: 1n, memory: 1000n };

/** How far a request stays under its limit when the two must differ. */
const GAP: Record<Resource, bigint> = { cpu: 1n, memory: 2n ** 20n * 1000n };

export const roundUp = (value: bigint, resource: Resource): bigint => divideUp(value, UNIT[resource]) * UNIT[resource];
export const roundDown = (value: bigint, resource: Resource): bigint => value - (value % UNIT[resource]);

/** `value * by / over`, rounded up, and within what Kubernetes' own arithmetic can hold. */
export function scale(value: bigint, by: bigint, over: bigint, resource: Resource): bigint {
  if (by === over) return value;
  const scaled = roundUp(divideUp(value * by, over), resource);
  return min(scaled, max(value, roundDown(MAX_INT64, resource)));
}

export const justUnder = (limit: bigint, resource: Resource): bigint => max(limit - GAP[resource], UNIT[resource]);

export const sizeOf = (resources: Resources | null | undefined, resource: Resource): Size => ({
  requests: toMilli(resources?.requests?.[resource]),
  limits: toMilli(resources?.limits?.[resource]),
});

export const isUnset = ({ requests, limits }: Size): boolean => requests + limits === 0n;

export const sameSize = (a: Size, b: Size): boolean => a.requests === b.requests && a.limits === b.limits;

export const mapSize = (value: (field: Field) => bigint): Size => ({
  requests: value("requests"),
  limits: value("limits"),
});

export const mapResources = <Value>(value: (resource: Resource) => Value): Record<Resource, Value> => ({
  cpu: value("cpu"),
  memory: value("memory"),
});

export const larger = (a: Size, b: Size): Size => mapSize((field) => max(a[field], b[field]));
export const smaller = (a: Size, b: Size): Size => mapSize((field) => min(a[field], b[field]));

/** Sets the request, and scales the limit to keep their ratio. */
export function withRequest(size: Size, requests: bigint, resource: Resource): Size {
  if (size.requests === 0n) return size;
  return { requests, limits: scale(size.limits, requests, size.requests, resource) };
}

/** The same, but it rounds the limit down, as the VerticalPodAutoscaler does. */
export function withRequestRoundedDown(size: Size, requests: bigint, resource: Resource): Size {
  if (size.requests === 0n) return size;
  return { requests, limits: roundDown((size.limits * requests) / size.requests, resource) };
}

/** Whether two sizes have the same ratio of limit to request, apart from what a few roundings can make of it. */
export function sameRatio(a: Size, b: Size): boolean {
  const [first, second] = [a.limits * b.requests, b.limits * a.requests];
  const tolerance = max(first / 200n, max(a.requests, b.requests));
  return first > 0n && second > 0n && max(first, second) - min(first, second) < tolerance;
}

/** Whether the request equals the limit, as the Guaranteed class requires. */
export const requestEqualsLimit = (size: Size): boolean => size.limits > 0n && size.requests === size.limits;

export type Qos = "Guaranteed" | "Burstable" | "BestEffort";

/** Returns the QoS class. `sizes` holds CPU and memory of every container, or of `spec.resources` if the pod has it. */
export function qosOf(sizes: readonly Size[]): Qos {
  if (sizes.every(requestEqualsLimit)) return "Guaranteed";
  return sizes.some((size) => size.requests > 0n || size.limits > 0n) ? "Burstable" : "BestEffort";
}

/** Writes sizes in canonical form. A value that `like` already has keeps its suffix family. */
export function toResources(size: (resource: Resource) => Size, like: Resources | null | undefined) {
  const resources: Record<Field, Partial<Record<Resource, string>>> = { requests: {}, limits: {} };
  for (const resource of RESOURCES) {
    const values = size(resource);
    for (const field of FIELDS) {
      const given = like?.[field]?.[resource];
      if (given !== undefined && toMilli(given) === values[field]) resources[field][resource] = canonical(given);
      else if (values[field] > 0n) resources[field][resource] = formatMilli(values[field]);
    }
  }
  return resources;
}

/** `200m/1`: the request, then the limit. */
export const describeSize = (size: Size): string =>
  FIELDS.map((field) => (size[field] > 0n ? formatMilli(size[field]) : "-")).join("/");
