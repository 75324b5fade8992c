/** Builds one container's entry in the plan: its final sizes and its timing, which the updater reads. */

import { formatMilli } from "../kube/quantity.ts";
import { RESOURCES, type Resource, type Resources, type Size, sameSize, smaller, toResources } from "../kube/size.ts";
import { SINCE, type Version } from "../kube/version.ts";
import { formatAmount } from "../policy/amount.ts";
import { AUTO_HOLD, DEFAULTS } from "../policy/defaults.ts";
import { MAX_SECONDS } from "../policy/duration.ts";
import type { Policy } from "../policy/policy.ts";
import { asksForBoost, asksToSize, type Resolved } from "../policy/resolve.ts";
import { type ContainerPlan, templateOf } from "../stored/plan.ts";
import type { ContainerSizes, WhichSize } from "./sizes.ts";
import { amountsOf } from "./startup-size.ts";

/** Both resources of one container. */
export type SizedContainer = Record<Resource, ContainerSizes>;

const UNSET: Size = { requests: 0n, limits: 0n };

/** Converts the chosen size to requests and limits. A value that is also in `asWritten` keeps its unit suffix. */
export const resourcesAt = (container: SizedContainer, which: WhichSize, asWritten?: Resources | null): Resources =>
  toResources((resource) => which(container[resource]), asWritten);

export const differ = (container: SizedContainer, one: WhichSize, other: WhichSize): boolean =>
  RESOURCES.some((resource) => !sameSize(one(container[resource]), other(container[resource])));

export const atCreation: WhichSize = ({ heldBack, startup }) => heldBack ?? startup;

/** A plan's sizes may not exceed its startup size. A restored pod can be cut below its template, so this is capped. */
const storedTemplate: WhichSize = ({ template, startup }) => smaller(template, startup);

function restoredOf(container: SizedContainer): ContainerPlan["restored"] {
  const cameAtOtherSize = ({ restoreTo, floor, template }: ContainerSizes) => restoreTo && !sameSize(floor, template);
  if (!RESOURCES.some((resource) => cameAtOtherSize(container[resource]))) return undefined;
  return {
    cameWith: resourcesAt(container, (each) => (cameAtOtherSize(each) ? each.floor : UNSET)),
    template: resourcesAt(container, (each) => (cameAtOtherSize(each) ? each.template : UNSET)),
  };
}

function oomBumpOf(memory: ContainerSizes, resolved: Resolved, version: Version): string | undefined {
  const canBump = memory.resizable && memory.startup.limits > 0n && version >= SINCE.lowerMemoryLimit;
  if (!canBump || !asksForBoost(resolved)) return undefined;
  return (resolved.policy["oom-bump"] ?? DEFAULTS["oom-bump"]).map(formatAmount).join() || undefined;
}

/** Settings that are read from another booster keep that tool's timing. */
const hasOwnTiming = ({ sources }: Resolved): boolean => sources.cpu === "csa" || !!sources.cpu?.startsWith("vpa:");

function holdOf(resolved: Resolved, boostsCpu: boolean): NonNullable<Policy["hold"]> {
  return resolved.policy.hold ?? (boostsCpu && !hasOwnTiming(resolved) ? DEFAULTS.hold : 0);
}

function timeoutOf({ timeout }: Policy, hold: NonNullable<Policy["hold"]>): number | null {
  if (timeout !== undefined) return timeout;
  if (hold === "auto") return AUTO_HOLD.timeout;
  // The default timeout must not cut a long hold short, so it is added to the hold.
  return hold < DEFAULTS.timeout ? DEFAULTS.timeout : Math.min(DEFAULTS.timeout + hold, MAX_SECONDS);
}

interface PlanContext {
  version: Version;
  /** The container's plan from an earlier admission. */
  earlier: ContainerPlan | undefined;
  isPlainInit: boolean;
  /** The size that `auto` aims at, if the pod may have an HPA. */
  requestForHpa: bigint | undefined;
}

/** Returns undefined if the updater would have nothing to do for this container. */
export function planContainer(
  container: SizedContainer,
  resolved: Resolved,
  { version, earlier, isPlainInit, requestForHpa }: PlanContext,
): ContainerPlan | undefined {
  const { policy, sources } = resolved;
  const { cpu } = container;
  const asksForCpu = cpu.resizable && !isPlainInit && (asksToSize(policy, "cpu") || !!resolved.wasAuto);
  const hold = holdOf(
    resolved,
    asksForCpu &&
      (!sameSize(cpu.startup, cpu.postStartup) || (!!resolved.wasAuto && cpu.startup.limits === 0n && !!requestForHpa)),
  );
  // With no limit there is nothing for `auto` to raise, but the container's warm-up would still mislead an HPA.
  const mayFollowHpa = asksForCpu && cpu.startup.limits === 0n && hold !== 0 && !!requestForHpa;
  const hasUnboost = differ(
    container,
    (each) => each.startup,
    (each) => each.postStartup,
  );
  const endsOffTemplate = differ(container, storedTemplate, (each) => each.postStartup);
  const oomBump = oomBumpOf(container.memory, resolved, version);
  const restored = restoredOf(container);
  if (!hasUnboost && !endsOffTemplate && !oomBump && !restored && !mayFollowHpa) return undefined;

  const sized = RESOURCES.filter((resource) => container[resource].resizable && asksToSize(policy, resource));
  const followsVpa = sized.includes("cpu") && !policy["post-startup-cpu"] && !policy["post-startup-cpu-limit"];
  const isHeldBack = RESOURCES.some((resource) => container[resource].heldBack);
  const asWritten = earlier ? templateOf(earlier) : container.cpu.written;
  return {
    name: container.cpu.name,
    startup: resourcesAt(container, (each) => each.startup, asWritten),
    postStartup: resourcesAt(container, (each) => each.postStartup, asWritten),
    template: endsOffTemplate ? resourcesAt(container, storedTemplate, asWritten) : undefined,
    heldBack: isHeldBack ? resourcesAt(container, atCreation, asWritten) : undefined,
    raisedWhenRunning: (isHeldBack && cpu.raisedWhenRunning) || undefined,
    restored,
    amounts: amountsOf(policy, sized),
    until: policy.until ?? DEFAULTS.until,
    hold: hold === "auto" ? AUTO_HOLD.forTraffic : hold,
    autoHold: hold === "auto" || undefined,
    autoCpu: resolved.wasAuto,
    requestForHpa: mayFollowHpa ? formatMilli(requestForHpa) : undefined,
    timeout: timeoutOf(policy, hold),
    reboost: policy.reboost ?? DEFAULTS.reboost,
    whenFull: policy["when-full"] ?? DEFAULTS["when-full"],
    oomBump,
    vpa: followsVpa ? policy.base?.by : undefined,
    sources,
  };
}
