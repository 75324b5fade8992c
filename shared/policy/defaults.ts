/** What applies where neither a pod, its namespace, a rule nor a flag says otherwise. Times are in seconds. */
import { AUTO } from "./amount.ts";
import type { Policy } from "./policy.ts";

/** Each of these keys has a `--default-` flag. */
export const DEFAULTS = {
  until: "started",
  /** For a container whose CPU is boosted. Any other has no hold. */
  hold: "auto",
  timeout: 600,
  reboost: true,
  "when-full": "shrink",
  "oom-bump": [],
} as const satisfies Policy;

export const KEYS_WITH_DEFAULTS = Object.keys(DEFAULTS) as (keyof typeof DEFAULTS)[];

/** What the label on a namespace gives its containers. */
export const NAMESPACE_DEFAULTS = { cpu: AUTO, hold: "auto" } as const satisfies Policy;

export const AUTO_CPU = {
  /** The size that `cpu: auto` aims at, in millicores. */
  target: 4000n,
};

export const AUTO_HOLD = {
  /** How long a boost that reserves something waits for its traffic. */
  forTraffic: 300,
  timeout: 900,
};
