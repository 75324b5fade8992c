import { type Failing, failedAgain } from "../../shared/runtime/retry.ts";
import { sleep, sleepUntil } from "../../shared/runtime/sleep.ts";

/** Changes that come in a burst share a turn. */
const REST_MS = 50;

/** Runs work for each key one turn at a time, whenever it is asked for. A turn that fails is taken again. */
export class Turns {
  /** For each key that is being worked on, whether another turn has been asked for. */
  readonly #again = new Map<string, boolean>();
  readonly #timers = new Map<string, NodeJS.Timeout>();
  readonly #signal: AbortSignal;
  readonly #work: (key: string) => Promise<void>;
  readonly #onError: (key: string, error: unknown) => void;

  constructor(
    signal: AbortSignal,
    work: (key: string) => Promise<void>,
    onError: (key: string, error: unknown) => void,
  ) {
    this.#signal = signal;
    this.#work = work;
    this.#onError = onError;
  }

  ask(key: string): void {
    const isRunning = this.#again.has(key);
    this.#again.set(key, true);
    if (!isRunning) setImmediate(() => void this.#run(key));
  }

  /** Replaces the key's earlier time, if it had one. */
  askAt(key: string, time: number | undefined): void {
    clearTimeout(this.#timers.get(key));
    this.#timers.delete(key);
    if (time !== undefined) this.#timers.set(key, setTimeout(() => this.ask(key), time - Date.now() + 1).unref());
  }

  async #run(key: string): Promise<void> {
    let failing: Failing | undefined;
    while (this.#again.get(key) && !this.#signal.aborted) {
      this.#again.set(key, false);
      try {
        await this.#work(key);
        failing = undefined;
        await sleep(REST_MS);
      } catch (error) {
        if (!this.#signal.aborted) this.#onError(key, error);
        this.#again.set(key, true);
        failing = failedAgain(failing, error);
        await sleepUntil(failing.retryAt, this.#signal);
      }
    }
    this.#again.delete(key);
  }
}

/** Runs jobs that have the same key one after another. */
export function oneAtATime() {
  const last = new Map<string, Promise<unknown>>();
  return <T>(key: string, job: () => Promise<T>): Promise<T> => {
    const result = (last.get(key) ?? Promise.resolve()).then(job);
    const over: Promise<unknown> = result.catch(() => undefined).then(() => last.get(key) === over && last.delete(key));
    last.set(key, over);
    return result;
  };
}
