import { setImmediate } from "node:timers/promises";

/** The updater's `Clock`, whose time passes only in `advance`. */
export function fakeClock(now = Date.parse("2026-01-01T00:00:00Z")) {
  const timers = new Set();
  const clock = {
    now: () => now,
    monotonic: () => now,
    after(ms, callback) {
      const timer = { at: now + Math.max(ms, 0), callback };
      timers.add(timer);
      return () => timers.delete(timer);
    },
    sleep: (ms, signal) =>
      new Promise((resolve) => {
        if (signal?.aborted) return resolve();
        const wake = () => {
          cancel();
          signal?.removeEventListener("abort", wake);
          resolve();
        };
        const cancel = clock.after(ms, wake);
        signal?.addEventListener("abort", wake);
      }),
    get timers() {
      return timers.size;
    },
    /** Fires each timer that is due, in order, and lets all that it sets off run to its end. */
    async advance(ms = 0) {
      const end = now + ms;
      for (await setImmediate(); ; await setImmediate()) {
        const next = [...timers].reduce((first, each) => (each.at < first.at ? each : first), { at: Infinity });
        if (next.at > end) break;
        now = next.at;
        timers.delete(next);
        next.callback();
      }
      now = end;
    },
  };
  return clock;
}
