/**
 * A plain init container gets only a CPU boost. The node keeps its request reserved after it has finished, and lowering
 * that request frees nothing until a running container is resized too. So the request is boosted only if a regular
 * container is also boosted.
 * https://github.com/kubernetes/kubernetes/issues/119547
 */

import type { Placement } from "../kube/nodes.ts";
import { isPlainInit, type PodSpec } from "../kube/pod.ts";
import { sameSize } from "../kube/size.ts";
import { SINCE, type Version } from "../kube/version.ts";
import { asksToSize, type Resolved } from "../policy/resolve.ts";
import type { Warn } from "../reasons.ts";
import type { Constraints } from "./constraints.ts";
import { fit } from "./fit.ts";
import { lowerTo } from "./lower.ts";
import type { ContainerSizes, PodSizes } from "./sizes.ts";
import { tooOld } from "./skips.ts";

const plainInitsOf = ({ containers }: PodSizes, spec: PodSpec): ContainerSizes[] =>
  containers.filter(({ name }) => isPlainInit(spec, name));

function whyNotResizable({ version, placement: { fixesInitContainers } }: InitContext): string | undefined {
  if (version < SINCE.resizeInitContainers) return tooOld("resizing it", SINCE.resizeInitContainers, version);
  return fixesInitContainers && `node ${fixesInitContainers} does not declare that it can resize one`;
}

interface InitContext {
  spec: PodSpec;
  cpu: PodSizes;
  version: Version;
  placement: Placement;
  warn: Warn;
}

/**
 * Drops the policy of each plain init container that has no CPU to boost, or that the cluster could not resize back.
 */
export function withoutUnresizableInits(
  policies: ReadonlyMap<string, Resolved>,
  context: InitContext,
): Map<string, Resolved> {
  const left = new Map(policies);
  const problem = whyNotResizable(context);
  for (const sizes of plainInitsOf(context.cpu, context.spec)) {
    const { name, template } = sizes;
    sizes.cannotResize = !!problem;
    const resolved = policies.get(name);
    if (!resolved) continue;
    const isNamed = Object.values(resolved.sources).includes("container-annotation");
    const lacksValue = template.limits === 0n && (template.requests === 0n || !resolved.policy.cpu);
    if (problem || (lacksValue && !isNamed)) left.delete(name);
    if (problem && asksToSize(resolved.policy, "cpu") && (isNamed || template.limits > 0n))
      context.warn("InitContainer", `init container ${name} is not boosted: ${problem}`);
  }
  return left;
}

/** Removes the boost from the init containers' requests, unless a regular container will be unboosted too. */
export function keepInitRequestsUndoable(
  cpu: PodSizes,
  constraints: Constraints,
  policies: ReadonlyMap<string, Resolved>,
  warn: Warn,
): void {
  const { spec } = constraints;
  // With no hold, a container that starts at once ends its boost before it has been raised.
  const mayNeverBeRaised = ({ name, raisedWhenRunning }: ContainerSizes) =>
    raisedWhenRunning && policies.get(name)?.policy.hold === 0;
  const hasUnboost = (each: ContainerSizes) =>
    spec.containers.some(({ name }) => name === each.name) &&
    !sameSize(each.startup, each.postStartup) &&
    !mayNeverBeRaised(each);
  if (cpu.containers.some(hasUnboost)) return;
  const lowered = plainInitsOf(cpu, spec).filter((each) => lowerTo(each, "requests", 0n));
  for (const { name } of lowered)
    warn("InitContainer", `init container ${name}: its request is boosted only beside a boosted regular container`);
  if (lowered.length > 0) fit(cpu, constraints, warn);
}
