/** Turns `cpu: auto` into concrete settings for one pod. */

import { longRunningContainers, type PodSpec } from "../kube/pod.ts";
import { priorityOf, SYSTEM_CRITICAL_PRIORITY } from "../kube/priority.ts";
import { max } from "../kube/quantity.ts";
import type { Amount } from "../policy/amount.ts";
import { isNamespaceSource } from "../policy/namespace.ts";
import { type Policy, SIZE_KEYS } from "../policy/policy.ts";
import { asksForBoost, asksToSize, type Resolved } from "../policy/resolve.ts";
import { REASONS, type Warn, type Warning } from "../reasons.ts";
import type { ContainerSizes, PodSizes } from "./sizes.ts";
import { subject } from "./wanted.ts";

const AMOUNT_KEYS = Object.values(SIZE_KEYS).flatMap(({ startup, limit }) => [startup, limit]);

export const hasNoProbe = (spec: PodSpec): boolean =>
  !spec.readinessGates?.length && !longRunningContainers(spec).some((each) => each.startupProbe || each.readinessProbe);

export const isAuto = ({ policy }: Resolved): boolean => !!policy.cpu?.auto;

/**
 * A runtime sizes its collector and its workers by the limit that it starts with, and keeps them for life. So a container
 * with `cpu: auto` starts as it was written, unless `pin` is switched off or `cpu-limit` gives an explicit size.
 */
export const startsAsWritten = (resolved: Resolved): boolean =>
  (isAuto(resolved) || !!resolved.wasAuto) && resolved.policy.pin !== false && !resolved.sources["cpu-limit"];

/** Whether the webhook has only a plan to add. Nothing can then refuse the pod for its size. */
export function isCreatedAsWritten(policies: ReadonlyMap<string, Resolved>): boolean {
  const asking = [...policies.values()].filter(asksForBoost);
  const endsAsWritten = ({ policy }: Resolved) =>
    !policy.base && !policy["post-startup-cpu"] && !policy["post-startup-cpu-limit"] && !asksToSize(policy, "memory");
  return asking.length > 0 && asking.every((each) => startsAsWritten(each) && endsAsWritten(each));
}

interface AutoContext {
  spec: PodSpec;
  cpu: PodSizes;
  guaranteed: boolean;
  /** From `--auto-cpu`. */
  target: bigint;
  /** The pod has a controller of a kind that an HPA can scale. */
  mayHaveHpa: boolean;
  warn: Warn;
}

function amountsFor(sizes: ContainerSizes, { spec, cpu, guaranteed, target, mayHaveHpa, warn }: AutoContext): Policy {
  const { limits } = sizes.template;
  if (limits === 0n) {
    const isThrottledElsewhere = cpu.all.some(({ template }) => template.limits > 0n);
    const mayFollowHpa = mayHaveHpa && cpu.all.some(({ template }) => template.requests > 0n);
    if (!isThrottledElsewhere && !mayFollowHpa)
      warn("NotThrottled", `${subject(sizes)} has no CPU limit, so nothing throttles it`);
    return {};
  }
  const amount: Amount = { op: "to", value: max(target, 2n * limits) };
  if (!guaranteed || !cpu.decideQos.includes(sizes)) return { "cpu-limit": amount };
  if (priorityOf(spec) < SYSTEM_CRITICAL_PRIORITY) return { cpu: amount };
  warn("NothingToRaise", "a Guaranteed, system-critical pod is not boosted: others could be evicted for its raise");
  return {};
}

/** Returns the policies with amounts in place of `auto`. A `cpu-limit` that the user set is kept. */
export function withAutoAmounts(policies: ReadonlyMap<string, Resolved>, context: AutoContext): Map<string, Resolved> {
  const settled = new Map(policies);
  for (const sizes of context.cpu.all) {
    const resolved = policies.get(sizes.name);
    if (!resolved || !isAuto(resolved)) continue;
    const { cpu: _auto, "when-full": _whenFull, ...own } = resolved.policy;
    // A request follows an HPA only during a hold.
    const mayHaveHpa = context.mayHaveHpa && own.hold !== 0;
    const policy = { ...amountsFor(sizes, { ...context, mayHaveHpa }), ...own };
    settled.set(sizes.name, { ...resolved, policy, wasAuto: true });
  }
  return settled;
}

/** Whether every container that asks for a CPU change uses `auto`. */
export function cpuIsAllAuto(policies: ReadonlyMap<string, Resolved>): boolean {
  const asking = [...policies.values()].filter(({ policy }) => asksToSize(policy, "cpu"));
  return asking.length > 0 && asking.every(isAuto);
}

/** A Namespace that has opted in counts as a rule for its pods. */
export const isRule = (source: string): boolean => source.startsWith("rule:") || isNamespaceSource(source);

export const sourcesOfAmounts = (sources: Resolved["sources"]): string[] =>
  AMOUNT_KEYS.flatMap((key) => sources[key] ?? []);

/**
 * Whether the only request for a boost is `cpu: auto` in a rule. The pod's owner may then not know of startup-boost.
 */
export function isOnlyAutoFromRule(policies: ReadonlyMap<string, Resolved>): boolean {
  const asking = [...policies.values()].filter(asksForBoost);
  const asksNothingElse = ({ policy, sources }: Resolved) =>
    !asksForBoost({ policy: { ...policy, cpu: undefined }, sources });
  const isFromRule = ({ sources }: Resolved) => !!sources.cpu && isRule(sources.cpu);
  return asking.length > 0 && asking.every((each) => isAuto(each) && isFromRule(each) && asksNothingElse(each));
}

/** Whether the pod has amounts, and every one of them comes from a rule. */
export function isOnlyFromRules(policies: ReadonlyMap<string, Resolved>): boolean {
  const ofAmounts = [...policies.values()].flatMap(({ sources }) => sourcesOfAmounts(sources));
  return ofAmounts.length > 0 && ofAmounts.every(isRule);
}

/** A pod that only a rule's `auto` boosts gets few warnings: of its own invalid settings, of a refusal, and advice. */
export const isReportedWhenQuiet = ({ reason }: Warning): boolean =>
  reason === "Refused" || REASONS[reason].kind === "invalid" || REASONS[reason].kind === "advice";
