/**
 * A language runtime reads its resources once, at startup, and would keep the boosted values. `pin` replaces those
 * inputs with their post-startup values. It never adds an environment variable.
 */

import { allContainers, type Container, type PodSpec } from "../kube/pod.ts";
import { divideUp, toMilli } from "../kube/quantity.ts";
import type { Resolved } from "../policy/resolve.ts";
import type { Warn, Warning } from "../reasons.ts";
import type { ContainerPlan } from "../stored/plan.ts";
import { withFixedHeap } from "./jvm-heap.ts";
import { boostedMemoryLimitOf, boostedValueOf, type Variable } from "./sized-at-start.ts";
import { subject } from "./wanted.ts";

/** Computes the value as the downward API does: divided by the divisor, and rounded up. */
function withFixedValue(variable: Variable, container: Container, plans: readonly ContainerPlan[]): Variable {
  const boosted = boostedValueOf(variable, container, plans);
  if (!boosted) return variable;
  const divisor = toMilli(variable.valueFrom?.resourceFieldRef?.divisor ?? undefined) || 1000n;
  return { name: variable.name, value: String(divideUp(boosted.postStartup, divisor)) };
}

const HEAP_SETTING =
  /-Xmx|MaxHeapSize|RAM(Percentage|Fraction)|GOMEMLIMIT|GCHeapHardLimit|max-old-space|limits\.memory/;

const showsHeap = ({ env, command, args }: Container): boolean =>
  HEAP_SETTING.test(JSON.stringify([env, command, args]));

interface Reporting {
  warn: Warn;
  /** The warnings of an earlier admission, which saw the containers before they were pinned. */
  earlier: readonly Warning[] | undefined;
}

function pinContainer(given: Container, plans: readonly ContainerPlan[], { warn, earlier }: Reporting): Container {
  const container = given.env
    ? { ...given, env: given.env.map((variable) => withFixedValue(variable, given, plans)) }
    : given;
  const limit = boostedMemoryLimitOf(given, plans);
  if (!limit) return container;
  const notPinned = (why: string) => `${subject(given)}: the heap is not pinned: ${why}`;
  const unseen = notPinned("the spec shows no heap size or share");
  const wasSeenEarlier = earlier?.every(({ message }) => message !== unseen);
  if (!showsHeap(given) && !wasSeenEarlier) warn("CannotPin", unseen);
  return withFixedHeap(container, limit, (why) => warn("CannotPin", notPinned(why)));
}

/** A container without `pin`, such as an init container that writes a config, may read a pinned container's size. */
function pinReferences(container: Container, plans: readonly ContainerPlan[], isPinned: (name: string) => boolean) {
  const readsPinned = ({ valueFrom }: Variable) => isPinned(valueFrom?.resourceFieldRef?.containerName ?? "");
  const env = container.env?.map((each) => (readsPinned(each) ? withFixedValue(each, container, plans) : each));
  return env ? { ...container, env } : container;
}

/** Returns the containers to create, by name. The map is empty if no container sets `pin`. */
export function pin(
  spec: PodSpec,
  policies: ReadonlyMap<string, Resolved>,
  plans: readonly ContainerPlan[],
  reporting: Reporting,
): Map<string, Container> {
  const isPinned = (name: string) => !!policies.get(name)?.policy.pin;
  if (![...policies.keys()].some(isPinned)) return new Map();
  const pinned = (each: Container) =>
    isPinned(each.name) ? pinContainer(each, plans, reporting) : pinReferences(each, plans, isPinned);
  return new Map(allContainers(spec).map((each) => [each.name, pinned(each)]));
}
