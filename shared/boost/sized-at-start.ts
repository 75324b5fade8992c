// The boosted values that a container's program can read as it starts.
import type { Container } from "../kube/pod.ts";
import { type Field, type Resource, sizeOf } from "../kube/size.ts";
import { POD_LEVEL } from "../names.ts";
import type { ContainerPlan } from "../stored/plan.ts";

export type Variable = NonNullable<Container["env"]>[number];

/** Returns the post-startup value in thousandths, or undefined if the unboost does not change it. */
function endOf(name: string, field: Field, resource: Resource, plans: readonly ContainerPlan[]): bigint | undefined {
  const plan = plans.find((each) => each.name === name);
  // A plain init container has its boost for as long as it runs.
  if (plan?.init) return undefined;
  const postStartup = sizeOf(plan?.postStartup, resource)[field];
  const atStart = plan?.raisedWhenRunning ? plan.heldBack : plan?.startup;
  return postStartup === sizeOf(atStart, resource)[field] ? undefined : postStartup;
}

/** Returns a container's post-startup limit, if the limit is boosted. A container with no limit inherits the pod's. */
const boostedLimitOf = (
  name: string,
  resource: Resource,
  own: Container | undefined,
  plans: readonly ContainerPlan[],
) => endOf(own && !own.resources?.limits?.[resource] ? POD_LEVEL : name, "limits", resource, plans);

export const boostedMemoryLimitOf = (container: Container, plans: readonly ContainerPlan[]): bigint | undefined =>
  boostedLimitOf(container.name, "memory", container, plans);

/** If a variable's `resourceFieldRef` refers to a boosted value, returns that field and its post-startup value. */
export function boostedValueOf({ valueFrom }: Variable, container: Container, plans: readonly ContainerPlan[]) {
  const reference = valueFrom?.resourceFieldRef;
  const match = reference && /^(requests|limits)\.(cpu|memory)$/.exec(reference.resource);
  if (!match) return undefined;
  const [field, resource] = match.slice(1) as [Field, Resource];
  const name = reference.containerName || container.name;
  const postStartup =
    field === "limits"
      ? boostedLimitOf(name, resource, name === container.name ? container : undefined, plans)
      : endOf(name, field, resource, plans);
  return postStartup ? { source: reference.resource, postStartup } : undefined;
}
