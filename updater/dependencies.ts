import type { Logger } from "pino";
import type { Options } from "../shared/boost/plan-pod.ts";
import type { ViewOptions } from "../shared/boost/view.ts";
import type { Api } from "../shared/runtime/api.ts";
import type { StartWatch } from "../shared/runtime/watch.ts";
import type { Metrics } from "./metrics.ts";
import type { Inputs } from "./pod/decide/inputs.ts";
import type { Clock } from "./runtime/clock.ts";

export interface Settings extends Options, ViewOptions, Pick<Inputs, "onForeignResize" | "drain"> {
  /** The installation's. */
  namespace: string;
  concurrency: number;
  events: boolean;
  /** Without this object the webhook is uninstalled or switched off, and no pod counts as missed. */
  webhookConfiguration?: string | undefined;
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
