import { max, min } from "../kube/quantity.ts";
import { justUnder, larger, mapSize, type Resource, requestEqualsLimit, type Size, sizeOf } from "../kube/size.ts";
import { applyToLimit, formatSetting, raise } from "../policy/amount.ts";
import { type Policy, parseSetting, SIZE_KEYS } from "../policy/policy.ts";
import type { ContainerPlan } from "../stored/plan.ts";
import { InputError } from "../text.ts";

const startupKeys = (resource: Resource) => [SIZE_KEYS[resource].startup, SIZE_KEYS[resource].limit];

/** Applies a policy's startup keys to a size. The resulting request may exceed the limit. */
export function applyStartupKeys(policy: Policy, base: Size, resource: Resource): Size {
  const [amount, limit] = startupKeys(resource).map((key) => policy[key]);
  const raised = amount ? raise(base, amount, resource) : base;
  if (!limit) return raised;
  return { ...raised, limits: max(base.limits, applyToLimit({ ...raised, limits: base.limits }, limit, resource)) };
}

/** Lowers a request that exceeds the limit to just under it, which keeps the QoS class. */
export const requestWithinLimit = (size: Size, resource: Resource): Size =>
  size.limits > 0n && size.requests > size.limits ? { ...size, requests: justUnder(size.limits, resource) } : size;

/** Formats a policy's startup keys for these resources, for storing in the plan. */
export function amountsOf(policy: Policy, resources: readonly Resource[]): ContainerPlan["amounts"] {
  const entries = resources.flatMap((resource) =>
    startupKeys(resource).flatMap((key) => (policy[key] ? [[key, formatSetting(policy[key], resource)]] : [])),
  );
  return entries.length > 0 ? Object.fromEntries(entries) : undefined;
}

/** Parses the amounts stored in a plan. Returns an empty policy if any is invalid. */
function readAmounts({ amounts }: ContainerPlan, resource: Resource): Policy {
  const policy: Policy = {};
  try {
    for (const key of startupKeys(resource)) {
      if (amounts?.[key] !== undefined) Object.assign(policy, parseSetting(key, amounts[key]));
    }
    return policy;
  } catch (error) {
    if (error instanceof InputError) return {};
    throw error;
  }
}

/**
 * Applies a plan's amounts to `base` instead of the template, and returns the startup size. The result is never below
 * `base`, and keeps the QoS class. Cuts made at admission, such as a cap or a LimitRange, are not applied.
 */
export function startupFrom(plan: ContainerPlan, base: Size, resource: Resource): Size {
  const raised = applyStartupKeys(readAmounts(plan, resource), base, resource);
  // A request equal to the limit could change the QoS class, so it is allowed only if the plan's startup size has one.
  const mayBeEqual = requestEqualsLimit(sizeOf(plan.startup, resource));
  if (mayBeEqual && requestEqualsLimit(base)) return mapSize(() => min(raised.requests, raised.limits));
  if (!mayBeEqual && requestEqualsLimit(raised))
    return larger(base, { ...raised, requests: justUnder(raised.limits, resource) });
  return larger(base, requestWithinLimit(raised, resource));
}
