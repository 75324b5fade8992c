/**
 * A language runtime reads its resources once, at startup, and would keep the boosted values. `pin` replaces those
 * inputs with their post-startup values. It never adds an environment variable, which would hide the image's own.
 */

import { allContainers, type Container, isPlainInit, type PodSpec } from "../kube/pod.ts";
import { divideUp, toMilli } from "../kube/quantity.ts";
import { memoryMaxKey, POD_LEVEL } from "../names.ts";
import type { Resolved } from "../policy/resolve.ts";
import type { StoredWarning, Warn } from "../reasons.ts";
import type { ContainerPlan } from "../stored/plan.ts";
import { withFixedHeap } from "./jvm-heap.ts";
import { canMountMemoryMax, type MemoryMax } from "./memory-max.ts";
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
  earlier: readonly StoredWarning[] | undefined;
}

/** An `-Xms` in the image could keep a JVM with a fixed maximum from starting. So this takes an explicit `pin: "true"`. */
function withHeapOption(given: Container, limit: bigint, isCovered: boolean, { warn, earlier }: Reporting): Container {
  const container = given.name;
  const cannotPin = (why: string) =>
    warn("CannotPin", `${subject(given)}: the heap is not pinned: ${why}`, { container });
  const wasPinnedEarlier = earlier?.every((each) => each.reason !== "CannotPin" || each.container !== container);
  if (!isCovered && !wasPinnedEarlier) cannotPin("the spec shows no heap size or share");
  return withFixedHeap(given, limit, cannotPin);
}

export interface Pinned {
  /** The containers whose `env`, `command` or `args` have changed, by name. */
  containers: Map<string, Container>;
  /** By the name of the container. */
  memoryMax: Map<string, MemoryMax>;
}

export const NOTHING_PINNED: Pinned = { containers: new Map(), memoryMax: new Map() };

export function pin(
  spec: PodSpec,
  policies: ReadonlyMap<string, Resolved>,
  plans: readonly ContainerPlan[],
  reporting: Reporting,
): Pinned {
  const settingOf = (name: string) => (policies.get(name) ?? policies.get(POD_LEVEL))?.policy.pin;
  const pinned: Pinned = { containers: new Map(), memoryMax: new Map() };
  for (const given of allContainers(spec)) {
    const { name } = given;
    // A container, such as an init container that writes a config, may also read another one's size.
    const isPinned = ({ valueFrom }: Variable) =>
      settingOf(valueFrom?.resourceFieldRef?.containerName || name) !== false;
    const fixes = (variable: Variable) => isPinned(variable) && !!boostedValueOf(variable, given, plans);
    let container = given.env?.some(fixes)
      ? { ...given, env: given.env.map((each) => (fixes(each) ? withFixedValue(each, given, plans) : each)) }
      : given;
    const limit = settingOf(name) !== false && !isPlainInit(spec, name) && boostedMemoryLimitOf(given, plans);
    if (limit && canMountMemoryMax(spec, given)) {
      const key = memoryMaxKey(given.resources?.limits?.memory ? name : POD_LEVEL);
      pinned.memoryMax.set(name, { key, bytes: String(divideUp(limit, 1000n)) });
    }
    if (limit && settingOf(name))
      container = withHeapOption(container, limit, pinned.memoryMax.has(name) || showsHeap(given), reporting);
    if (container !== given) pinned.containers.set(name, container);
  }
  return pinned;
}
