import type { Logger } from "pino";
import type { ViewOptions } from "../shared/boost/view.ts";
import type { Api } from "../shared/runtime/api.ts";
import type { StartWatch } from "../shared/runtime/watch.ts";
import type { Metrics } from "./metrics.ts";
import type { Inputs } from "./pod/decide/inputs.ts";
import type { Clock } from "./runtime/clock.ts";

export interface Settings extends Pick<Inputs, "max" | "onForeignResize" | "drain">, ViewOptions {
  /** The installation's. */
  namespace: string;
  concurrency: number;
  events: boolean;
  csa: boolean;
  /** In other namespaces a pod is only lowered, and only from a boost of ours. */
  serves(namespace: string): boolean;
}

/** All that the controller has of the outside world. Tests supply their own. */
export interface Dependencies {
  api: Api;
  startWatch: StartWatch;
  clock: Clock;
  log: Logger;
  metrics: Metrics;
  settings: Settings;
}
