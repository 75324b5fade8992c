interface Group<Item> {
  waiting: Set<Item>;
  running: number;
}

/**
 * A fixed number of workers, which groups of items share in rotation. A group gets another worker only while it holds
 * fewer than are free. So a group whose work hangs holds half of them at most, the next one half of the rest, and so on.
 */
export class WorkerPool<Item> {
  /** In the order in which they are served. */
  readonly #groups = new Map<string, Group<Item>>();
  readonly #isThrottled: (group: string) => boolean;
  #free: number;

  /** A group gets only one worker while `isThrottled` holds for it. */
  constructor(workers: number, isThrottled: (group: string) => boolean = () => false) {
    this.#free = workers;
    this.#isThrottled = isThrottled;
  }

  get isIdle(): boolean {
    return this.#groups.size === 0;
  }

  get waiting(): number {
    return [...this.#groups.values()].reduce((sum, { waiting }) => sum + waiting.size, 0);
  }

  hasWaiting(name: string): boolean {
    return !!this.#groups.get(name)?.waiting.size;
  }

  add(name: string, item: Item): void {
    const group = this.#groups.get(name) ?? { waiting: new Set(), running: 0 };
    this.#groups.set(name, group);
    group.waiting.add(item);
  }

  remove(name: string, item: Item): void {
    this.#groups.get(name)?.waiting.delete(item);
    this.#dropIfEmpty(name);
  }

  /** Returns the next item for which there is a worker. The caller gives the worker back with `release`. */
  take(): Item | undefined {
    if (this.#free === 0) return undefined;
    for (const [name, group] of this.#groups) {
      const [item] = group.waiting;
      if (item === undefined || group.running >= (this.#isThrottled(name) ? 1 : this.#free)) continue;
      group.waiting.delete(item);
      group.running++;
      this.#free--;
      this.#groups.delete(name);
      this.#groups.set(name, group);
      return item;
    }
    return undefined;
  }

  release(name: string): void {
    const group = this.#groups.get(name);
    if (group) group.running--;
    this.#free++;
    this.#dropIfEmpty(name);
  }

  #dropIfEmpty(name: string): void {
    const group = this.#groups.get(name);
    if (group && group.running + group.waiting.size === 0) this.#groups.delete(name);
  }
}
