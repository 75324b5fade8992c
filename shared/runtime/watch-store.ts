import { keyOf } from "../object-store.ts";
import type { ApiObject, Page } from "./api.ts";
import type { WatchEvent } from "./watch-events.ts";

/** Gets each object's newest state, or undefined once it is gone. `listed` is true when it comes from a list. */
export type OnObject = (key: string, object: ApiObject | undefined, listed: boolean) => void;

type State =
  /** No list has been read to its end yet. */
  | { name: "loading" }
  /** Every change up to this resource version has been passed on, so a watch can go on from it. */
  | { name: "synced"; version: string | undefined }
  /** It has synced before, but only a new list can say what has changed since. */
  | { name: "expired" };

/** Passes on lists and events as changes to objects. It keeps only their keys, to know which a new list lacks. */
export class WatchStore {
  readonly #onObject: OnObject;
  readonly #keepsKeys: boolean;
  readonly #keys = new Set<string>();
  #state: State = { name: "loading" };

  constructor(onObject: OnObject, keepsKeys: boolean) {
    this.#keepsKeys = keepsKeys;
    this.#onObject = onObject;
  }

  get synced(): boolean {
    return this.#state.name !== "loading";
  }

  get isEmpty(): boolean {
    return this.#keys.size === 0;
  }

  /** Where to watch from. Undefined while a list is needed. */
  get version(): string | undefined {
    return this.#state.name === "synced" ? this.#state.version : undefined;
  }

  async replace(list: AsyncIterable<Page<ApiObject>>): Promise<void> {
    const found = new Set<string>();
    let version: string | undefined;
    for await (const page of list) {
      for (const object of page.items ?? []) {
        const key = keyOf(object.metadata);
        if (this.#keepsKeys) found.add(key);
        this.#set(key, object, true);
      }
      version = page.metadata.resourceVersion;
    }
    for (const key of this.#keys) if (!found.has(key)) this.#set(key, undefined, true);
    this.#state = { name: "synced", version };
  }

  apply({ type, object }: WatchEvent): void {
    this.#state = { name: "synced", version: object.metadata.resourceVersion };
    if (type !== "BOOKMARK") this.#set(keyOf(object.metadata), type === "DELETED" ? undefined : object, false);
  }

  /** Like a bookmark: no change that we watch for has been left out up to this version. */
  skipTo(version: string): void {
    if (Number(version) > Number(this.version)) this.#state = { name: "synced", version };
  }

  expire(): void {
    if (this.#state.name === "synced") this.#state = { name: "expired" };
  }

  /** For a kind that the cluster does not serve: it counts as synced, with no objects. */
  clear(): void {
    for (const key of this.#keys) this.#set(key, undefined, true);
    this.#state = { name: "expired" };
  }

  #set(key: string, object: ApiObject | undefined, listed: boolean): void {
    if (object && this.#keepsKeys) this.#keys.add(key);
    else this.#keys.delete(key);
    this.#onObject(key, object, listed);
  }
}
