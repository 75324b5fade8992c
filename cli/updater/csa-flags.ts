import type { Option } from "commander";
import { parseSwitch } from "../../shared/policy/policy.ts";
import type { UpdaterFlags } from "../../updater/main.ts";
import { parsed, whole } from "../options.ts";

/** Both `--concurrency` and container-startup-autoscaler's flag for it take this range. */
export const MOST_CONCURRENT_WRITES = 1000;
export const parseConcurrency = whole(1, MOST_CONCURRENT_WRITES);

const count = whole(0, 1_000_000);
const onOrOff = (flag: string) => parsed(`${flag} [value]`, "", parseSwitch).preset("true");

/** container-startup-autoscaler's flags, so that its arguments can be kept as they are. */
export const csaOptions = (): Option[] =>
  [
    onOrOff("--leader-election-enabled"),
    parsed("--leader-election-resource-namespace <name>", "", String),
    parsed("--graceful-shutdown-timeout-secs <n>", "", count),
    parsed("--max-concurrent-reconciles <n>", "", parseConcurrency),
    onOrOff("--scale-when-unknown-resources"),
    parsed("--log-v <n>", "", Number),
    // These tune machinery that the updater does not have.
    onOrOff("--log-add-caller"),
    ...["cache-sync-period-mins", "requeue-duration-secs", "standard-retry-attempts", "standard-retry-delay-secs"].map(
      (name) => parsed(`--${name} <n>`, "", count),
    ),
  ].map((option) => option.hideHelp());

interface CsaFlags {
  leaderElectionEnabled?: boolean;
  leaderElectionResourceNamespace?: string;
  gracefulShutdownTimeoutSecs?: number;
  maxConcurrentReconciles?: number;
  scaleWhenUnknownResources?: boolean;
  logV?: number;
}

export const withCsaFlags = (flags: UpdaterFlags & CsaFlags): UpdaterFlags => ({
  ...flags,
  leaderElect: flags.leaderElect && flags.leaderElectionEnabled !== false,
  namespace: flags.namespace ?? (flags.leaderElectionResourceNamespace || undefined),
  shutdownTimeout: flags.gracefulShutdownTimeoutSecs ?? flags.shutdownTimeout,
  concurrency: flags.maxConcurrentReconciles ?? flags.concurrency,
  onForeignResize: flags.scaleWhenUnknownResources ? "restore" : flags.onForeignResize,
  logLevel: flags.logV === undefined ? flags.logLevel : (["info", "debug"][flags.logV] ?? "trace"),
});
