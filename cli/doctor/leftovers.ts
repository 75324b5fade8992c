// Whether a pod that status calls unboosted has really lost its boost.
import { subject } from "../../shared/boost/wanted.ts";
import { describeSize, FIELDS, RESOURCES, type Resource, sameRatio, sameSize, sizeOf } from "../../shared/kube/size.ts";
import { boosts } from "../../shared/stored/plan.ts";
import type { ManagedContainer } from "../../updater/pod/observe/container.ts";
import type { ManagedPod } from "../../updater/pod/observe/managed-pod.ts";

function keepsBoost({ plan, spec, setByOthers, stored }: ManagedContainer, resource: Resource): boolean {
  const [size, startup] = [sizeOf(spec, resource), sizeOf(plan.startup, resource)];
  const [planned, post] = [
    sizeOf(plan.postStartup, resource),
    sizeOf(stored?.postStartup ?? plan.postStartup, resource),
  ];
  const isTheirs = (field: string) => setByOthers.some((each) => each === `${field}.${resource}`);
  if (!boosts(plan, resource)) return false;
  if (FIELDS.some((field) => size[field] > post[field] && !isTheirs(field))) return true;
  // Someone who has set the startup size itself has chosen it. One who has only kept its ratio has not.
  const skewsRatio =
    startup.limits * planned.requests > planned.limits * startup.requests && !sameRatio(startup, planned);
  return skewsRatio && sameRatio(size, startup) && !sameSize(size, startup);
}

/** Describes the first value that has stayed above its post-startup size because of the boost. */
export function leftoverIn({ containers }: ManagedPod): string | undefined {
  for (const container of containers) {
    const { plan, spec, stored } = container;
    const hasEnded = stored?.phase === "unboosted" && !!stored.endedAt;
    // A re-boost is written before the status that shows it.
    const mayBeReboosted = container.state !== "running" || container.restartCount !== stored?.instance;
    const resource = hasEnded && !mayBeReboosted && RESOURCES.find((each) => keepsBoost(container, each));
    if (!resource) continue;
    const [size, planned] = [spec, plan.postStartup].map((resources) => describeSize(sizeOf(resources, resource)));
    return `${subject(plan)} has ${resource} ${size}, and was to end at ${planned}`;
  }
  return undefined;
}
