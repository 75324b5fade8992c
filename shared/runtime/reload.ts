import { Gauge } from "prom-client";
import { BOUNDS } from "../bounds.ts";
import type { Rule } from "../policy/rules.ts";
import { InputError, messageOf } from "../text.ts";
import { fromFile } from "./files.ts";
import { metric, type Service } from "./service.ts";
import { sleep } from "./sleep.ts";

const INTERVAL_MS = 1000;

/**
 * Applies files now, and again whenever their contents change. An invalid change is logged, and the last valid state
 * stays in use. The files are polled each second, because inotify misses the kubelet's symlink swaps. Files that are
 * invalid at startup are an error, unless they are `optional`.
 */
export function reloader({ log, registry, stopping }: Service) {
  const healthy = new Gauge(metric(registry, "file_healthy", "0 while a changed file is broken.", ["file"]));
  return async (file: string, paths: string[], apply: (texts: string[]) => void, optional = false): Promise<void> => {
    let seen: string | undefined;
    let lastError: string | undefined;
    const load = async () => {
      const texts = await Promise.all(paths.map((path) => fromFile(path, BOUNDS.rulesBytes, (text) => text)));
      if (texts.join() === seen) return;
      seen = texts.join();
      try {
        apply(texts);
      } catch (error) {
        throw new InputError(`${paths.join(" and ")}: ${messageOf(error)}`);
      }
      lastError = undefined;
      healthy.set({ file }, 1);
      log.info({ file }, "loaded");
    };
    const logFailure = (error: unknown) => {
      seen = undefined;
      healthy.set({ file }, 0);
      if (lastError !== messageOf(error))
        log.error({ file, error: messageOf(error) }, "broken; going on without the change");
      lastError = messageOf(error);
    };
    const follow = async () => {
      for (await sleep(INTERVAL_MS, stopping); !stopping.aborted; await sleep(INTERVAL_MS, stopping))
        await load().catch(logFailure);
    };
    await (optional ? load().catch(logFailure) : load());
    void follow();
  };
}

export interface RulesFlags {
  rules?: string | undefined;
  rulesOptional?: boolean | undefined;
}

/** Passes on the rules of `--rules` now, and again whenever they change. */
export async function followRules(
  reload: ReturnType<typeof reloader>,
  { rules: file, rulesOptional }: RulesFlags,
  use: (rules: Rule[]) => void,
): Promise<void> {
  if (!file) return;
  const { parseRules } = await import("../policy/rules-file.ts");
  await reload("rules", [file], ([text = ""]) => use(parseRules(text)), rulesOptional);
}
