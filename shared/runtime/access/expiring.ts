export interface Expiring {
  /** In milliseconds since the epoch. Set it to 0 to have the value loaded again. */
  expires: number;
}

/** Caches the result of `load` until it expires. Concurrent callers share one load, so a user is prompted once. */
export function untilExpired<T extends Expiring>(load: (last: T | undefined) => Promise<T>): () => Promise<T> {
  let last: T | undefined;
  let loading: Promise<T> | undefined;
  return async () => {
    if (last && Date.now() < last.expires) return last;
    loading ??= load(last).finally(() => {
      loading = undefined;
    });
    last = await loading;
    return last;
  };
}
