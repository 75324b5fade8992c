// Takes one pod a step further, with at most one write.
import type { Cache } from "../cache/cache.ts";
import type { Dependencies } from "../dependencies.ts";
import type { Reconciler, Request, Result } from "../runtime/work-queue.ts";
import { advance } from "./decide/advance.ts";
import { desiredSizes } from "./decide/desired-size.ts";
import { stepToward } from "./decide/step.ts";
import type { Emit } from "./events.ts";
import { podWriter } from "./writer.ts";

const SYNC_POLL_MS = 100;

export function podReconciler(dependencies: Dependencies, cache: Cache, emit: Emit): Reconciler {
  const writer = podWriter(dependencies, cache, emit);

  async function reconcile({ key, lane }: Request): Promise<Result> {
    const cached = cache.pods.get(key);
    writer.checkUnanswered(key, cached?.pod);
    if (!cached) return {};
    if (!cache.hasSyncedFor(cached.pod)) return { requeueAfter: SYNC_POLL_MS };
    const now = dependencies.clock.now();
    const inputs = { ...cache.inputsFor(cached, now), statusFails: writer.statusFails(cached, now) };

    const state = advance(cached.pod, cached.decided, inputs, now);
    const desired = desiredSizes(state);
    const step = stepToward(desired);

    cache.remember(cached, desired);
    return writer.perform(cached, step, lane, now);
  }

  return { lane: "decide", reconcile };
}
