import { allContainers, type Pod } from "../kube/pod.ts";
import { describeSize, RESOURCES, type Resource, type Resources, type Size, sameSize, sizeOf } from "../kube/size.ts";
import { POD_LEVEL, STATUS_ANNOTATION } from "../names.ts";
import type { StoredWarning } from "../reasons.ts";
import { boosts, type ContainerPlan, type Plan } from "../stored/plan.ts";
import { subject } from "./wanted.ts";

/** Adding a limit where the plan has none does not count as a raise. */
const isAbove = (size: Size, planned: Size): boolean =>
  size.requests > planned.requests || (planned.limits > 0n && size.limits > planned.limits);

/**
 * Some platforms keep CPU and memory in a fixed ratio, so when we boost one they raise the other. The updater does not
 * lower a value that it did not raise, so that value outlasts the boost. This warns the user of it.
 */
export function raisedByAnother(plan: ContainerPlan, resources: Resources): StoredWarning | undefined {
  const planned = (resource: Resource) => sizeOf(plan.startup, resource);
  const found = (resource: Resource) => sizeOf(resources, resource);
  const isBoosted = (resource: Resource) =>
    [plan.startup, plan.heldBack].some((size) => size && sameSize(found(resource), sizeOf(size, resource)));
  const boosted = RESOURCES.find((each) => boosts(plan, each) && isBoosted(each));
  const raised = RESOURCES.find((each) => !boosts(plan, each) && isAbove(found(each), planned(each)));
  if (!boosted || !raised) return undefined;
  const change = `${raised} from ${describeSize(planned(raised))} to ${describeSize(found(raised))}`;
  return {
    reason: "RaisedByAnother",
    message: `${subject(plan)}: something else raised ${change} after the ${boosted} boost; the unboost leaves it there`,
  };
}

/**
 * A new plan treats the raised value as the template and would not warn again, so earlier warnings are carried over.
 */
export function raisedSince(earlier: Plan, { metadata, spec }: Pod): StoredWarning[] {
  const known = earlier.warnings.filter(({ reason }) => reason === "RaisedByAnother");
  // A pod with a status annotation is a copy of one that has run. Our own OOM bump may have raised its memory.
  if (metadata?.annotations?.[STATUS_ANNOTATION] !== undefined) return known;
  const found = earlier.containers.flatMap((plan) => {
    const owner = plan.name === POD_LEVEL ? spec : allContainers(spec).find(({ name }) => name === plan.name);
    return raisedByAnother(plan, owner?.resources ?? {}) ?? [];
  });
  return [...known, ...found];
}
