// V8's defaults trade memory for speed: under load they double the webhook's RSS, and add a third to the updater's.
import { getHeapStatistics, setFlagsFromString } from "node:v8";

/** The old generation is collected once it is a fifth larger than what is live. V8 would let it quadruple. */
const SMALL_OLD_GENERATION = "--heap-growing-percent=20";
/** The young generation keeps the size that it has. */
const SMALL_YOUNG_GENERATION = "--semi-space-growth-factor=1";
/** The middle compiler costs memory, for little speed. */
const NO_MIDDLE_COMPILER = "--no-maglev";

const FLAGS = {
  // A small young generation slows a burst of reviews, so the image only caps it, with `--max-semi-space-size`.
  webhook: [SMALL_OLD_GENERATION, NO_MIDDLE_COMPILER],
  // `--optimize-for-size` would save some MiB under load, and slow a cold start on a large cluster by half.
  updater: [SMALL_OLD_GENERATION, NO_MIDDLE_COMPILER, SMALL_YOUNG_GENERATION],
  scan: [SMALL_OLD_GENERATION, NO_MIDDLE_COMPILER, SMALL_YOUNG_GENERATION],
};

export function keepHeapSmall(command: keyof typeof FLAGS): void {
  setFlagsFromString(FLAGS[command].join(" "));
}

/**
 * Gives back what loading the program left behind, which an idle server would hold for ever: it never fills its heap.
 * This needs `--expose-gc`, as the image has.
 */
export function collectAfterLoading(): void {
  globalThis.gc?.({ type: "major", execution: "sync", flavor: "last-resort" });
}

const IDLE_CHECK_MS = 10_000;
/** In milliseconds of CPU: a process that uses less between two checks is idle, and a burst uses more in all. */
const [IDLE_CPU_MS, BURST_CPU_MS] = [100, 300];
/** Collecting a larger heap would stop the process for longer than a tenth of a second. */
const SMALL_HEAP_BYTES = 64 * 2 ** 20;

/** The same after each burst of work, such as a list of all pods or a large rollout, once the process is idle again. */
export function collectAfterBursts(): void {
  const cpuMs = () => (process.cpuUsage().user + process.cpuUsage().system) / 1000;
  let [atLastCheck, inBursts] = [cpuMs(), 0];
  setInterval(() => {
    const used = cpuMs() - atLastCheck;
    if (used >= IDLE_CPU_MS) inBursts += used;
    else if (inBursts >= BURST_CPU_MS && getHeapStatistics().used_heap_size < SMALL_HEAP_BYTES) {
      collectAfterLoading();
      inBursts = 0;
    }
    atLastCheck = cpuMs();
  }, IDLE_CHECK_MS).unref();
}
