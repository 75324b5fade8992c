import { isDeepStrictEqual } from "node:util";
import type * as z from "zod";
import { type ClusterView, type Kept, KINDS, type Kind, type KindName } from "../boost/view.ts";
import { ObjectStore, partsOf } from "../object-store.ts";
import { firstIssue } from "../text.ts";
import type { StartWatch, Watch, WatchOptions } from "./watch.ts";

export interface Informer<T> extends Pick<ObjectStore<T>, "in" | "all"> {
  watch: Watch;
}

/** Called only when the trimmed object has changed. */
type OnChange<T> = (namespace: string, before: T | undefined, after: T | undefined) => void;

interface InformerOptions<T> extends Omit<WatchOptions, "onObject"> {
  /** Trims an object to what is kept. */
  schema: z.ZodType<T>;
  onChange?: OnChange<T> | undefined;
}

/** An object that does not match the schema counts as absent. */
function watchInto<T>(startWatch: StartWatch, store: Pick<ObjectStore<T>, "get" | "set">, options: InformerOptions<T>) {
  const onObject: WatchOptions["onObject"] = (key, object) => {
    const parsed = object && options.schema.safeParse(object);
    const [before, after] = [store.get(key), parsed?.data];
    if (!isDeepStrictEqual(before, after)) {
      store.set(key, after);
      options.onChange?.(partsOf(key).namespace, before, after);
    }
    if (parsed?.error) throw new Error(firstIssue(parsed.error));
  };
  return startWatch({ ...options, onObject });
}

/** Keeps a trimmed copy in memory of one kind of object. */
export function informer<T>(startWatch: StartWatch, options: InformerOptions<T>): Informer<T> {
  const store = new ObjectStore<T>();
  return { watch: watchInto(startWatch, store, options), in: (name) => store.in(name), all: () => store.all() };
}

/** Events get no bookmarks: https://github.com/kubernetes/kubernetes/issues/120348. A list of one name is one lookup. */
const EVENT_BOOKMARKS = { path: "/api/v1/namespaces/default/events", query: { fieldSelector: "metadata.name=none" } };

export type ViewHandlers = { [Name in KindName]?: OnChange<Kept<Name>> };

/** Keeps these kinds of a view up to date. Returns their watches. */
export function watchView(
  startWatch: StartWatch,
  view: ClusterView,
  names: readonly KindName[],
  handlers: ViewHandlers,
): Partial<Record<KindName, Watch>> {
  function watchKind<Name extends KindName>(name: Name): Watch {
    const { group, plural, schema, query = {}, optional }: Kind = KINDS[name];
    const store = {
      get: (key: string) => view.objects[name].get(key),
      set: (key: string, kept: Kept<Name> | undefined) => view.set(name, key, kept),
    };
    return watchInto(startWatch, store, {
      name,
      path: `${group}/${plural}`,
      query,
      optional: !!optional,
      ...(plural === "events" && { bookmarkFrom: EVENT_BOOKMARKS }),
      schema: schema as z.ZodType<Kept<Name>>,
      onChange: handlers[name],
    });
  }
  return Object.fromEntries(names.map((name) => [name, watchKind(name)]));
}
