/**
 * A policy that matches only `pods` sees a pod's size at creation, and never a later raise. So the pod's own settings
 * cannot take such a raise past what the admin has set: `--max-cpu`, or else the size of `auto`, and one hour. Memory,
 * which is raised later only in a pod that admission has missed, goes up to `--max-memory`, or else to twice its size.
 */
import { formatMilli, max } from "../kube/quantity.ts";
import { FIELDS, requestEqualsLimit } from "../kube/size.ts";
import { type Key, SIZE_KEYS } from "../policy/policy.ts";
import type { Resolved } from "../policy/resolve.ts";
import type { Warn } from "../reasons.ts";
import type { ContainerPlan } from "../stored/plan.ts";
import { isRule } from "./auto.ts";
import { podLevelOnlyCovers } from "./hold-back.ts";
import { lowerTo } from "./lower.ts";
import { coveringContainers, type PodSizes } from "./sizes.ts";
import { subject } from "./wanted.ts";

const LONGEST_SECONDS = 3600;

const isSetByPod = (sources: Resolved["sources"] | undefined, ...keys: Key[]): boolean =>
  keys.some((key) => sources?.[key] && sources[key] !== "flag" && !isRule(sources[key]));

/**
 * Lowers each value that is raised only after creation, for use where no cap bounds it. `allowed` is what any container
 * may have. Returns whether one changed.
 */
export function boundLaterRaises(
  pod: PodSizes,
  policies: ReadonlyMap<string, Resolved>,
  allowed: bigint,
  warn: Warn,
): boolean {
  const { resource } = pod;
  const cut = pod.all.filter((sizes) => {
    const { name, heldBack, floor, postStartup } = sizes;
    if (!heldBack || !isSetByPod(policies.get(name)?.sources, resource, SIZE_KEYS[resource].limit)) return false;
    const most = max(allowed, 2n * max(floor.limits || floor.requests, postStartup.limits));
    const hasChanged = FIELDS.map((field) => lowerTo(sizes, field, max(most, heldBack[field]))).includes(true);
    if (hasChanged)
      warn(
        "Capped",
        `${subject(sizes)}: a raise after creation is cut to ${formatMilli(most)}, since --max-${resource} is not set`,
      );
    return hasChanged;
  });
  const { podLevel } = pod;
  if (cut.length > 0 && podLevel && podLevelOnlyCovers(policies, resource)) {
    const needed = coveringContainers(pod, podLevel, (each) => (each === podLevel ? each.floor : each.startup));
    for (const field of FIELDS) lowerTo(podLevel, field, needed[requestEqualsLimit(podLevel.floor) ? "limits" : field]);
  }
  return cut.length > 0;
}

export function withBoundedTimeout(plan: ContainerPlan, warn: Warn): ContainerPlan {
  const { heldBack, timeout, sources } = plan;
  const isOwn = isSetByPod(sources, sources.timeout ? "timeout" : "hold");
  if (!heldBack || !isOwn || (timeout ?? Number.POSITIVE_INFINITY) <= LONGEST_SECONDS) return plan;
  warn("Capped", `${subject(plan)}: a raise after creation lasts at most an hour, unless a rule gives it longer`);
  return { ...plan, timeout: LONGEST_SECONDS };
}
