import { isDeepStrictEqual } from "node:util";
import type * as z from "zod";
import { firstIssue } from "../text.ts";
import type { Api } from "./api.ts";
import type { Service } from "./service.ts";
import { type Watch, type WatchOptions, watch } from "./watch.ts";

export interface View<T> {
  watch: Watch;
  /** The objects of one namespace by name; those of the cluster under the empty name. */
  in(namespace: string): ReadonlyMap<string, T>;
  all(): T[];
}

interface ViewOptions<T> extends Omit<WatchOptions, "onObject"> {
  /** Trims an object to what is kept. */
  schema: z.ZodType<T>;
  /** Called only when the trimmed object has changed. */
  onChange?(namespace: string, before: T | undefined, after: T | undefined): void;
}

const EMPTY: ReadonlyMap<string, never> = new Map<string, never>();

/** A trimmed copy in memory of one kind of object. */
export function view<T>(api: Api, service: Service, signal: AbortSignal, options: ViewOptions<T>): View<T> {
  const namespaces = new Map<string, Map<string, T>>();
  const onObject: WatchOptions["onObject"] = (key, object) => {
    const [name = "", namespace = ""] = key.split("/").reverse();
    const parsed = object && options.schema.safeParse(object);
    if (parsed?.error)
      service.log.warn({ watch: options.name, key, error: firstIssue(parsed.error) }, "cannot read an object");
    const objects = namespaces.get(namespace) ?? new Map<string, T>();
    const [before, after] = [objects.get(name), parsed?.data];
    if (isDeepStrictEqual(before, after)) return;
    if (after === undefined) objects.delete(name);
    else objects.set(name, after);
    if (objects.size > 0) namespaces.set(namespace, objects);
    else namespaces.delete(namespace);
    options.onChange?.(namespace, before, after);
  };
  return {
    watch: watch(api, service, signal, { ...options, onObject }),
    in: (name) => namespaces.get(name) ?? EMPTY,
    all: () => [...namespaces.values()].flatMap((objects) => [...objects.values()]),
  };
}

export const VPAS = { name: "vpas", path: "/apis/autoscaling.k8s.io/v1/verticalpodautoscalers", optional: true };
