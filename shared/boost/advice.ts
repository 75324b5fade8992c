import { allContainers, type Container, type PodSpec } from "../kube/pod.ts";
import type { Warn } from "../reasons.ts";
import type { ContainerPlan } from "../stored/plan.ts";
import { printable } from "../text.ts";
import { hasNoProbe } from "./auto.ts";
import { hasFixedMaximum } from "./jvm-heap.ts";
import type { Pinned } from "./pin.ts";
import { boostedMemoryLimitOf, boostedValueOf } from "./sized-at-start.ts";
import { subject } from "./wanted.ts";

const HEAP_SHARE = /(?:Max|Initial|Min)RAM(?:Percentage|Fraction)|GCHeapHardLimitPercent|max-old-space-size-percentage/;

function warnOfSizesAtStart(given: Container, pinned: Pinned, plans: readonly ContainerPlan[], warn: Warn): void {
  const container = pinned.containers.get(given.name) ?? given;
  const keeps = (what: string, source: string) =>
    warn("SizedAtStart", `${subject(container)}: ${printable(what, 80)} is sized once from the boosted ${source}`, {
      fix: "give it a fixed value",
    });
  const heapFollowsLimit =
    boostedMemoryLimitOf(container, plans) && !pinned.memoryMax.has(given.name) && !hasFixedMaximum(container);
  const shareIn = (text: string) => heapFollowsLimit && HEAP_SHARE.exec(text)?.[0];
  for (const variable of container.env ?? []) {
    const boosted = boostedValueOf(variable, container, plans);
    if (boosted) keeps(variable.name, boosted.source);
    const flag = shareIn(`${variable.name} ${variable.value}`);
    if (flag) keeps(`${flag} in ${variable.name}`, "limits.memory");
  }
  const flag = shareIn(`${container.command} ${container.args}`);
  if (flag) keeps(flag, "limits.memory");
}

/** Warns where a boost would mislead the program, or end before it has helped. */
export function advise(spec: PodSpec, pinned: Pinned, plans: readonly ContainerPlan[], warn: Warn): void {
  for (const container of allContainers(spec)) warnOfSizesAtStart(container, pinned, plans, warn);
  const endsAtOnce = ({ init, hold, until }: ContainerPlan) => !init && hold === 0 && !until.startsWith("condition:");
  if (hasNoProbe(spec) && plans.some(endsAtOnce))
    warn("NoProbe", "with no startup or readiness probe and no hold, the boost ends as soon as the container runs");
}
