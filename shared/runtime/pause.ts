import { Gauge, type Registry } from "prom-client";
import { PAUSE_CONFIG_MAP, type Pause, pauseSchema } from "../stored/pause.ts";
import { path } from "./api.ts";
import { informer } from "./informer.ts";
import { metric } from "./service.ts";
import type { StartWatch, Watch } from "./watch.ts";

export const configMapsPath = (namespace: string): string => path`/api/v1/namespaces/${namespace}/configmaps`;

/** The gauge has one series, whose label `pause` and `resume` read to confirm that they have taken effect. */
export function pauseGauge(registry: Registry, current: () => Pause | undefined): void {
  new Gauge({
    ...metric(registry, "paused", "1 while startup-boost is paused. An updater knows that only while it leads.", [
      "state",
    ]),
    collect() {
      this.reset();
      this.set({ state: current() ?? "resumed" }, Number(!!current()));
    },
  });
}

export interface PauseWatch {
  watch: Watch;
  current(): Pause | undefined;
}

/** Watches the ConfigMap that `pause` and `resume` write. Until it has been read, it counts as paused. */
export function watchPause(startWatch: StartWatch, namespace: string, onChange = () => {}): PauseWatch {
  const configMaps = informer(startWatch, {
    name: "pause",
    path: configMapsPath(namespace),
    query: { fieldSelector: `metadata.name=${PAUSE_CONFIG_MAP}` },
    schema: pauseSchema,
    onChange,
  });
  return {
    watch: configMaps.watch,
    current: () => (configMaps.watch.synced ? configMaps.in(namespace).get(PAUSE_CONFIG_MAP)?.pause : "paused"),
  };
}
