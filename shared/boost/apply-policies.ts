/** Sets the sizes that each resizable container's policy asks for, one resource at a time. */

import { isUnset, larger, mapSize, sameSize } from "../kube/size.ts";
import { SINCE, type Version } from "../kube/version.ts";
import { asksToSize, type Resolved } from "../policy/resolve.ts";
import type { Warn } from "../reasons.ts";
import { addRequest } from "./added-request.ts";
import { lowerTo } from "./lower.ts";
import { type ContainerSizes, coveringContainers, type PodSizes } from "./sizes.ts";
import { tooOld } from "./skips.ts";
import { setWantedSizes, subject } from "./wanted.ts";

export interface PolicyContext {
  policies: ReadonlyMap<string, Resolved>;
  guaranteed: boolean;
  /** The oldest of the API server and the kubelets that the pod may land on. */
  version: Version;
  warn: Warn;
}

const restartsOnResize = ({ container, resource }: ContainerSizes): boolean =>
  !!container?.resizePolicy?.some(
    (each) => each.resourceName === resource && each.restartPolicy === "RestartContainer",
  );

/**
 * A container with no limit inherits the pod-level limit, so the kubelet applies its resizePolicy when that changes.
 */
function restartedByPodLevelResize(pod: PodSizes): ContainerSizes | undefined {
  if (!pod.podLevel?.template.limits) return undefined;
  return pod.containers.find((each) => !each.template.limits && restartsOnResize(each));
}

function isResizable(sizes: ContainerSizes, pod: PodSizes, { policies }: PolicyContext): boolean {
  if (isUnset(sizes.template)) return false;
  if (sizes === pod.podLevel) return !restartedByPodLevelResize(pod);
  return policies.has(sizes.name) && !restartsOnResize(sizes);
}

function warnOfRestart(sizes: ContainerSizes, pod: PodSizes, warn: Warn): void {
  const restarted = sizes === pod.podLevel && restartedByPodLevelResize(pod);
  const whose = restarted ? `${subject(restarted)} inherits the limit, and its` : "its";
  warn(
    "RestartOnResize",
    `${subject(sizes)}: ${pod.resource} is not boosted: ${whose} resizePolicy is RestartContainer`,
  );
}

function warnNotResizable(sizes: ContainerSizes, pod: PodSizes, warn: Warn): void {
  if (!isUnset(sizes.template)) {
    warnOfRestart(sizes, pod, warn);
  } else if (!pod.podLevel?.template.requests) {
    const lacks = `${subject(sizes)} has no ${pod.resource} request to raise`;
    if (pod.resource === "memory") warn("NothingToRaise", `${lacks}, and an added one could not be removed`);
    else
      warn("NotThrottled", `${lacks}, and no limit to throttle it`, {
        fix: "set an absolute cpu with post-startup-cpu",
      });
  }
}

/**
 * A copied or restored pod keeps its earlier boost and is unboosted as usual, even if no policy asks for a boost now.
 */
function keepEarlierBoost(sizes: ContainerSizes): void {
  const { current, template, restoreTo } = sizes;
  const keeps = restoreTo ? sizes.resizable : !sameSize(current, template);
  if (!keeps || sizes.cannotResize) return;
  sizes.startup = larger(current, restoreTo ?? current);
  sizes.postStartup = template;
}

/**
 * Kubernetes 1.33 cannot lower a memory limit in place, so there the limit is not boosted.
 * https://github.com/kubernetes/kubernetes/issues/129152
 */
function keepMemoryLimitOnOldVersion(sizes: ContainerSizes, { guaranteed, version, warn }: PolicyContext): void {
  const { resource, startup, postStartup, floor } = sizes;
  if (resource !== "memory" || version >= SINCE.lowerMemoryLimit || startup.limits === postStartup.limits) return;
  warn("Unsupported", `${subject(sizes)}: ${tooOld("lowering a memory limit", SINCE.lowerMemoryLimit, version)}`);
  lowerTo(sizes, "limits", floor.limits);
  sizes.postStartup = { requests: guaranteed ? floor.requests : postStartup.requests, limits: floor.limits };
}

function raisePodLevelToCoverContainers(pod: PodSizes, { guaranteed, warn }: PolicyContext): void {
  const { podLevel } = pod;
  if (!podLevel) return;
  const needed = coveringContainers(pod, podLevel, (each) => each.startup);
  if (!restartedByPodLevelResize(pod)) podLevel.startup = guaranteed ? mapSize(() => needed.limits) : needed;
  else if (!sameSize(needed, podLevel.startup)) warnOfRestart(podLevel, pod, warn);
}

export function applyPolicies(pod: PodSizes, context: PolicyContext): void {
  const { policies, guaranteed, warn } = context;
  for (const sizes of pod.all) {
    const policy = policies.get(sizes.name)?.policy;
    if (policy && !restartsOnResize(sizes)) addRequest(sizes, pod, policy);
    sizes.resizable = isResizable(sizes, pod, context);
    if (!policy || !asksToSize(policy, pod.resource)) keepEarlierBoost(sizes);
    else if (sizes.resizable) setWantedSizes(sizes, policy, guaranteed && pod.decideQos.includes(sizes), warn);
    else warnNotResizable(sizes, pod, warn);
    keepMemoryLimitOnOldVersion(sizes, context);
  }
  raisePodLevelToCoverContainers(pod, context);
}
