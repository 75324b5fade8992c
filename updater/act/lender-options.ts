import type { Api } from "../../shared/runtime/api.ts";
import type { Service } from "../../shared/runtime/service.ts";
import type { Grant } from "../pod/observe/facts.ts";
import type { ManagedPod } from "../pod/observe/managed-pod.ts";
import type { Borrowers } from "./borrowers.ts";
import type { Metrics } from "./metrics.ts";
import type { Surroundings } from "./surroundings.ts";

/** What the lenders of nodes and of quotas both work with. */
export interface LenderOptions {
  api: Api;
  service: Service;
  signal: AbortSignal;
  metrics: Metrics;
  concurrency: number;
  borrowers: Borrowers;
  surroundings: Surroundings;
  /** Every managed pod, whether it still borrows or not. */
  pods(): Iterable<ManagedPod>;
  /** Has a grant carried out at once. `isSafe` is asked at the last moment before each raise. Gives the time to ask again after a raise that failed. */
  rule(pod: ManagedPod, grant: Grant, isSafe?: () => boolean): Promise<number | undefined>;
}
