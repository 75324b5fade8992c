import { isDeepStrictEqual } from "node:util";
import type * as z from "zod";
import { firstIssue } from "../text.ts";
import type { StartWatch, Watch, WatchOptions } from "./watch.ts";

export interface Informer<T> {
  watch: Watch;
  /** The objects of one namespace, by name. Cluster-scoped objects are under the empty namespace. */
  in(namespace: string): ReadonlyMap<string, T>;
  all(): T[];
}

interface InformerOptions<T> extends Omit<WatchOptions, "onObject"> {
  /** Trims an object to what is kept. */
  schema: z.ZodType<T>;
  /** Called only when the trimmed object has changed. */
  onChange?(namespace: string, before: T | undefined, after: T | undefined): void;
}

const EMPTY: ReadonlyMap<string, never> = new Map<string, never>();

/** Keeps a trimmed copy in memory of one kind of object. An object that does not match the schema counts as absent. */
export function informer<T>(startWatch: StartWatch, options: InformerOptions<T>): Informer<T> {
  const namespaces = new Map<string, Map<string, T>>();

  function store(key: string, after: T | undefined): void {
    const [name = "", namespace = ""] = key.split("/").reverse();
    const objects = namespaces.get(namespace) ?? new Map<string, T>();
    const before = objects.get(name);
    if (isDeepStrictEqual(before, after)) return;
    if (after === undefined) objects.delete(name);
    else objects.set(name, after);
    if (objects.size > 0) namespaces.set(namespace, objects);
    else namespaces.delete(namespace);
    options.onChange?.(namespace, before, after);
  }

  const onObject: WatchOptions["onObject"] = (key, object) => {
    const parsed = object && options.schema.safeParse(object);
    store(key, parsed?.data);
    if (parsed?.error) throw new Error(firstIssue(parsed.error));
  };
  return {
    watch: startWatch({ ...options, onObject }),
    in: (name) => namespaces.get(name) ?? EMPTY,
    all: () => [...namespaces.values()].flatMap((objects) => [...objects.values()]),
  };
}

export const VPAS = { name: "vpas", path: "/apis/autoscaling.k8s.io/v1/verticalpodautoscalers", optional: true };

export const FAILED_CREATES = {
  name: "failed-creates",
  path: "/api/v1/events",
  query: { fieldSelector: "reason=FailedCreate" },
  // Events get no bookmarks: https://github.com/kubernetes/kubernetes/issues/120348. A list of one name is one lookup.
  bookmarkFrom: { path: "/api/v1/namespaces/default/events", query: { fieldSelector: "metadata.name=none" } },
};
