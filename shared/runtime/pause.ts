import { PAUSE_CONFIG_MAP, type Pause, pauseSchema } from "../stored/pause.ts";
import { path } from "./api.ts";
import { informer } from "./informer.ts";
import type { StartWatch, Watch } from "./watch.ts";

export const configMapsPath = (namespace: string): string => path`/api/v1/namespaces/${namespace}/configmaps`;

export interface PauseWatch {
  watch: Watch;
  current(): Pause | undefined;
}

/** Watches the ConfigMap that `pause` and `resume` write. While the watch is down, the last state holds. */
export function watchPause(startWatch: StartWatch, namespace: string, onChange = () => {}): PauseWatch {
  const configMaps = informer(startWatch, {
    name: "pause",
    path: configMapsPath(namespace),
    query: { fieldSelector: `metadata.name=${PAUSE_CONFIG_MAP}` },
    schema: pauseSchema,
    onChange,
  });
  return { watch: configMaps.watch, current: () => configMaps.in(namespace).get(PAUSE_CONFIG_MAP)?.pause };
}
