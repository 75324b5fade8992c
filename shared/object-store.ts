const EMPTY: ReadonlyMap<string, never> = new Map<string, never>();

/** A key is `namespace/name`, or a name alone. Cluster-scoped objects are under the empty namespace. */
export function partsOf(key: string): { namespace: string; name: string } {
  const [name = "", namespace = ""] = key.split("/").reverse();
  return { namespace, name };
}

export const keyOf = ({ namespace, name }: { namespace?: string | undefined; name: string }): string =>
  namespace ? `${namespace}/${name}` : name;

/** What is kept of the objects of one kind. */
export class ObjectStore<T> {
  readonly #namespaces = new Map<string, Map<string, T>>();

  get(key: string): T | undefined {
    const { namespace, name } = partsOf(key);
    return this.in(namespace).get(name);
  }

  /** Undefined removes the object. */
  set(key: string, value: T | undefined): void {
    const { namespace, name } = partsOf(key);
    const objects = this.#namespaces.get(namespace) ?? new Map<string, T>();
    if (value === undefined) objects.delete(name);
    else objects.set(name, value);
    if (objects.size > 0) this.#namespaces.set(namespace, objects);
    else this.#namespaces.delete(namespace);
  }

  /** The objects of one namespace, by name. */
  in(namespace: string): ReadonlyMap<string, T> {
    return this.#namespaces.get(namespace) ?? EMPTY;
  }

  all(): T[] {
    return [...this.#namespaces.values()].flatMap((objects) => [...objects.values()]);
  }
}
