import { printable, quote } from "./text.ts";

/**
 * What a reason says about a pod:
 * - `invalid`: a setting was dropped.
 * - `skipped`: the pod or container was not boosted.
 * - `cut`: the boost was made smaller.
 * - `advice`: the boost was made, but may have a surprising effect.
 * - `progress`: the boost is going as planned.
 * - `trouble`: something went wrong after admission.
 */
export type ReasonKind = "invalid" | "skipped" | "cut" | "advice" | "progress" | "trouble";

const reason = (kind: ReasonKind, cause: string, cure = "") => ({ kind, cause, cure });

/** The one catalogue behind warnings, status, events, metric labels and the troubleshooting page. */
export const REASONS = {
  InvalidSetting: reason(
    "invalid",
    "A value is ambiguous or is probably a typing mistake, so the setting was dropped.",
    "Write it as the warning suggests.",
  ),
  UnknownKey: reason("invalid", "A key is not one of the settings.", "Correct its spelling."),
  UnknownContainer: reason("invalid", "A setting names a container that the pod does not have.", "Correct the name."),
  Misplaced: reason(
    "invalid",
    "A setting is in a label, or in the workload's own annotations. It has no effect there.",
    "Move it to the annotations of the pod template.",
  ),

  BestEffort: reason(
    "skipped",
    "The pod has no requests or limits. If a boost added some, a resize could never remove them.",
    "Give it a CPU request.",
  ),
  NothingToRaise: reason(
    "skipped",
    "The request or limit is not set, or is already that large.",
    "Set it in the template, or ask for more.",
  ),
  Windows: reason("skipped", "Windows pods cannot be resized in place.", "Remove the settings from this pod."),
  StaticPod: reason("skipped", "Static pods cannot be resized in place.", "Remove the settings from this pod."),
  InitContainer: reason(
    "skipped",
    "An init container that is not a sidecar can get only a CPU boost, and only from Kubernetes 1.36. Its request is raised only if a regular container is boosted too.",
    "Size it in the template, or boost a regular container too.",
  ),
  NotThrottled: reason(
    "skipped",
    "The container has no CPU limit, so only a busy node can slow it.",
    "To give it a larger share of a busy node, boost its request with a factor. If it has no request, set `cpu` and `post-startup-cpu` to absolute values.",
  ),
  Kueue: reason(
    "skipped",
    "Kueue manages this pod directly, and would delete it when its containers were resized.",
    "Remove the settings from this pod, or take it out of the queue.",
  ),
  OwnerKind: reason(
    "skipped",
    "A namespace's label and a broad rule boost only the pods of ReplicaSets, StatefulSets and DaemonSets. An operator may replace a pod whose resources differ from its own, and a Job has no startup to end.",
    "To boost it anyway, annotate the pod with `startup-boost/enabled: \"true\"`, or name its owner's kind in a rule's `match.owners`.",
  ),
  VirtualNode: reason(
    "skipped",
    "The pod runs on Fargate, or may land on a virtual kubelet. Neither resizes a pod.",
    "Remove the settings from this pod, or keep it on real nodes.",
  ),
  RestartOnResize: reason(
    "skipped",
    "A container's `resizePolicy` for the resource is `RestartContainer`, so the unboost would restart it.",
    "Set the policy to `NotRequired`.",
  ),
  Unsupported: reason(
    "skipped",
    "The API server, or the kubelet of a node that the pod could be scheduled to, is too old to undo this boost.",
    "Upgrade to the version that the warning names.",
  ),
  PinnedNode: reason(
    "skipped",
    "The pod is Guaranteed and may land on a node that pins CPUs or memory. Such a node never resizes a Guaranteed pod.",
    "Keep it off those nodes, or make it Burstable.",
  ),
  BoostedByVpa: reason(
    "skipped",
    "The VerticalPodAutoscaler has already boosted the pod.",
    "Use one booster for each workload.",
  ),
  Refused: reason(
    "skipped",
    "A policy, a webhook or a quota has refused an earlier pod of the same controller, perhaps for its boost.",
    "Use `cpu-limit` or `--max-cpu` to keep the boost within what is allowed. That controller's pods are boosted again once its FailedCreate events have expired.",
  ),
  Paused: reason(
    "skipped",
    "startup-boost is paused, so nothing is boosted or raised.",
    "Run `kubectl boost resume`. A pod that was created meanwhile is then boosted if it is still starting, and otherwise at its next restart.",
  ),
  StaleView: reason(
    "skipped",
    "The webhook's cache of quotas, LimitRanges or nodes is stale, or has not synced yet.",
    "Check that it can reach the API server.",
  ),
  TooLarge: reason(
    "skipped",
    "The pod exceeds one of startup-boost's limits on input, or the plan would take its annotations past 256 KiB.",
    "Make the pod's annotations smaller.",
  ),
  Unreadable: reason(
    "skipped",
    "The webhook could not read or plan the pod, and admitted it unchanged.",
    "The warning and the webhook's log name the cause.",
  ),

  MustStayGuaranteed: reason(
    "cut",
    "A Guaranteed pod's request must equal its limit at every size.",
    "Set `cpu` or `memory` without a `-limit` key. That changes the request and the limit together.",
  ),
  PostStartupTooHigh: reason(
    "cut",
    "The post-startup size is above the startup size, so the pod ends at the startup size.",
    "Lower the post-startup value, or raise the template's.",
  ),
  Capped: reason(
    "cut",
    "The boost is larger than `--max-cpu` or `--max-memory`. Or it is raised after the pod's creation, and the pod itself asks for more than `auto` gives, for more than twice its memory, or for over an hour.",
    "Ask for less, raise the cap, or give the boost in a rule.",
  ),
  LimitRange: reason(
    "cut",
    "A LimitRange would refuse the pod at one of its sizes.",
    "Ask for less, or widen the LimitRange.",
  ),
  Quota: reason(
    "cut",
    "A ResourceQuota has too little headroom. CPU boosts take at most half of it.",
    "Leave twice as much room in the quota as the boosts that run at one time need.",
  ),
  NodeSize: reason(
    "cut",
    "No node that the pod may land on is large enough.",
    "Ask for less, or boost only the limit.",
  ),
  CouldPreempt: reason(
    "cut",
    "Another pod could be evicted for a boosted memory request, so only the limit is boosted.",
    "To boost the request anyway, set `when-full: wait`.",
  ),
  Swap: reason(
    "cut",
    "The pod may land on a node with swap, which cannot resize a memory request, so only the limit is boosted.",
    "Use `memory-limit`, make the pod Guaranteed, or keep it off those nodes.",
  ),
  KueueQuota: reason(
    "cut",
    "Kueue has admitted the pod's Job with the template's requests, so only the limits are boosted.",
    "Use `cpu: auto` or `cpu-limit`, on a Burstable pod.",
  ),
  VpaMayEvict: reason(
    "cut",
    "A VerticalPodAutoscaler may evict the pod for a request that differs from its recommendation. The pod has not asked for a boost itself, so only its limits are boosted.",
    "Make the pod Burstable, or set the VerticalPodAutoscaler's `updateMode` to `Initial` or `InPlace`.",
  ),
  NodeName: reason(
    "cut",
    "The pod sets `nodeName`, and the kubelet would reject it if a boosted request did not fit. So its requests are not boosted.",
    "Use node affinity in place of `nodeName`.",
  ),

  MemoryMayPreempt: reason(
    "advice",
    "The pod is Guaranteed and can preempt, so a pod of lower priority may be evicted for its boosted memory.",
    "Make it Burstable, or give it a PriorityClass with `preemptionPolicy: Never`.",
  ),
  SizedAtStart: reason(
    "advice",
    "The program reads a boosted value once, and keeps it after the unboost. `pin` is off, or cannot mount `memory.max` in this container.",
    "Give it a fixed value that suits the post-startup size, or set `pin: true`.",
  ),
  CannotPin: reason(
    "advice",
    "`pin: true` cannot set `-Xmx`. Either the pod's spec sets no heap percentage, or a fixed size could keep the JVM from starting.",
    "Give the program a fixed heap that suits the post-startup limit.",
  ),
  NoProbe: reason(
    "advice",
    "With no probe and a `hold` of 0, the boost ends as soon as the container runs.",
    "Add a startup or readiness probe, or set `hold`.",
  ),
  RaisedByAnother: reason(
    "advice",
    "startup-boost raised the CPU and something else then raised the memory, or the reverse. The cause is often a webhook that keeps the two in a ratio. The unboost lowers only what startup-boost raised.",
    "Boost less or only the limit, or boost both resources so that both come down.",
  ),

  NotRunning: reason(
    "progress",
    "The container is not running. With `cpu: auto`, it is raised about 2 s after it begins to.",
  ),
  Starting: reason("progress", "The container is boosted and has not started yet."),
  Holding: reason(
    "progress",
    "The container has started, and `hold` has not passed. With `hold: auto`, it is warming up.",
  ),
  FollowsHpa: reason(
    "progress",
    "The container is warming up, and its CPU request follows its use so that the HorizontalPodAutoscaler reads its target.",
  ),
  HeldBack: reason("progress", "The request is not boosted while there is no room for it."),
  Partial: reason("progress", "The request has as much of its boost as there is room for."),
  Yielded: reason("progress", "The boosted request was lowered, by as much as another pod needed."),
  WaitingForRoom: reason(
    "progress",
    "The pod has `when-full: wait`, and no node has room for its boosted request yet.",
  ),
  StartupComplete: reason("progress", "The container has started."),
  Settled: reason(
    "progress",
    "The container has warmed up: under traffic, its CPU use has fitted its post-startup size for a minute.",
  ),
  HoldPassed: reason(
    "progress",
    "The container has started. Its hold has ended although no warm-up could be measured.",
  ),
  Reboosted: reason("progress", "The container restarted and is boosted again."),
  ContainerFinished: reason("progress", "The container has ended and will not run again."),
  Drained: reason("progress", "`updater --drain` ended the boost."),
  EndedByPause: reason("progress", "`pause --now` ended the boost."),
  SwitchedOff: reason(
    "progress",
    "The pod's `enabled` or its namespace's label has been switched off. That ends the boost, and no restart gets one.",
  ),
  AlreadyWarm: reason(
    "progress",
    "The container was warm when its pod was taken on, and is boosted at its next restart.",
  ),
  ForeignResize: reason("progress", "Someone else resized the container, and their value is the post-startup size."),
  VpaCorrected: reason(
    "progress",
    "The VerticalPodAutoscaler worked its resize out from the boosted size. The container ends at what it would have set with no boost.",
  ),

  Timeout: reason(
    "trouble",
    "The timeout passed before the container had started. Its CPU is given back, and its memory stays boosted until it starts.",
    "Find out why it does not start, or raise `timeout`.",
  ),
  NeverSettled: reason(
    "trouble",
    "At the timeout the container still used more CPU than fits its post-startup size, so it may now be throttled.",
    "Give it the size that the message names, or more replicas. If it only warms up slowly, raise `timeout`.",
  ),
  NoRoom: reason(
    "trouble",
    "There was no room for the boosted request, so it was given back, or the API server refused the raise. If the pod was unschedulable, its request is raised again once it has a node.",
    "Add capacity, boost only the limit, or set `when-full: wait`.",
  ),
  RaiseNotApplied: reason(
    "trouble",
    "The node has not applied the raise, so it was taken back. The container runs as it was written.",
    "Check that the node is Ready, and that its container runtime can resize.",
  ),
  StartError: reason(
    "trouble",
    "The container could not start after a re-boost, so the boost was taken back.",
    "Upgrade the kubelet to 1.37.2, or set `reboost: false`.",
  ),
  PinFailed: reason(
    "trouble",
    "The container cannot start, because its runtime cannot mount the file `memory.max` that `pin` adds. The next pods of its controller get no boost.",
    'Delete the pod. To boost memory on such nodes, set `pin: "false"`.',
  ),
  OomBump: reason(
    "trouble",
    "The container was OOM-killed while starting, and gets more startup memory.",
    "Raise `memory` so that the first start succeeds.",
  ),
  OomKilled: reason(
    "trouble",
    "The container was OOM-killed while starting, and its memory cannot be raised further.",
    "Raise `memory`, `oom-bump` or `--max-memory`.",
  ),
  MemoryInUse: reason(
    "trouble",
    "The container uses more memory than its post-startup limit, counting its page cache. So the kubelet cannot lower the limit yet.",
    "The updater tries again at least every 5 minutes. If the use stays that high, raise `post-startup-memory`.",
  ),
  NeverRan: reason(
    "trouble",
    "The pod has been on a node for longer than its timeout, and its container has not run yet.",
    "Fix what keeps it from running, often the image, or delete it.",
  ),
  ResizeDeferred: reason(
    "trouble",
    "The node has no room for the resize yet.",
    "Free capacity on the node, or set `when-full: shrink`.",
  ),
  ResizeInfeasible: reason(
    "trouble",
    "The node will never make this resize, most often because it pins CPUs or memory.",
    "Add such nodes to `--pinned-node-selector`, or for swap boost only `memory-limit`. Then recreate the pod.",
  ),
  ResizeError: reason(
    "trouble",
    "The kubelet failed to apply the resize.",
    "Read the kubelet's message. The kubelet keeps trying. If the container runtime cannot resize, add a rule that disables the boost for its `runtimeClasses`, and recreate the pod.",
  ),
  ResizeUnconfirmed: reason(
    "trouble",
    "The resize was stored, but the kubelet still reports the old size.",
    "Check that the node is Ready. If the container runtime cannot resize, add a rule that disables the boost for its `runtimeClasses`, and recreate the pod.",
  ),
  ResizeRefused: reason(
    "trouble",
    "For a minute the API server has refused the resize, failed to store it, or not answered.",
    "Fix the LimitRange, quota, policy, webhook or RBAC rule that the message names. The resize is retried within 5 minutes.",
  ),
  DefaultsAdded: reason(
    "trouble",
    "A LimitRange that is newer than the pod has added its defaults during a resize. They cannot be removed from this pod.",
    "Set those requests and limits in the pod template, if the defaults do not suit it.",
  ),
  WriteFails: reason(
    "trouble",
    "The updater cannot write the pod's status annotation or raise its size, or something keeps undoing those writes.",
    "Fix the policy, webhook, controller or RBAC rule that stands in the way. The write is retried within 5 minutes.",
  ),
  DamagedPlan: reason(
    "trouble",
    "The pod's plan cannot be read, so its size is left alone.",
    "Recreate the pod, or upgrade the updater if a newer webhook wrote the plan.",
  ),
} as const;

export type Reason = keyof typeof REASONS;

export const isReason = (name: string): name is Reason => Object.hasOwn(REASONS, name);

/** What a warning is about. Whoever needs one of these reads it here, and never from the message. */
export interface WarningDetails {
  /** The Namespace whose annotation is at fault, where it is not the pod's own. */
  namespace?: string | undefined;
  container?: string | undefined;
  /** The annotation that is ignored. */
  setting?: { key: string; value: string } | undefined;
  /** The pod gets no boost at all. */
  skipsPod?: boolean | undefined;
  /** What to do, where that is more exact than the reason's cure. */
  fix?: string | undefined;
}

export interface Warning extends WarningDetails {
  reason: Reason;
  cause: string;
  /** All of it in words. */
  message: string;
}

/** What a plan keeps of a warning. */
export type StoredWarning = Pick<Warning, "reason" | "message" | "container">;

export function warningOf(reason: Reason, cause: string, details: WarningDetails = {}): Warning {
  const { namespace, setting, skipsPod, fix } = details;
  const parts = [
    namespace !== undefined && `Namespace ${namespace}: `,
    skipsPod && "not boosted: ",
    setting && `${printable(setting.key)}: ${quote(setting.value)} is ignored: `,
    cause,
    fix && `; ${fix}`,
  ];
  return { ...details, reason, cause: printable(cause, 300), message: printable(parts.filter(Boolean).join(""), 300) };
}

export const skipOf = (reason: Reason, cause: string, fix?: string): Warning =>
  warningOf(reason, cause, { skipsPod: true, fix });

export type Warn = (reason: Reason, cause: string, details?: WarningDetails) => void;
