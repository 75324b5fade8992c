/** A label selector for a rule: one that picks a workload's pods after its next rollout too, and no others. */

import { nameOf } from "../../shared/kube/controller-name.ts";
import { allContainers } from "../../shared/kube/pod.ts";
import { type Labels, labelOf, parseSelector, selects } from "../../shared/kube/selector.ts";
import type { Subject } from "./subject.ts";
import { mustBePodWide } from "./trial.ts";
import type { Workload } from "./workloads.ts";

/** Labels that differ between pods or between runs, or that are added after admission. */
const VOLATILE =
  /(hash|controller-uid|job-name|pod-name|-index|template-generation)$|^(startup-boost|topology\.kubernetes\.io)\//;
/** Labels that a release is likely to change, unless the controller selects by them. */
const OF_A_RELEASE = /version|revision|chart|commit|checksum|build|sha$/i;

/** The longest selector that a rules file accepts. */
const LONGEST = 4096;

/** What the API server allows in a label, and so nothing that a selector would read as syntax. */
const isPlain = ([key, value]: [string, string]): boolean =>
  /^[A-Za-z0-9][\w./-]*$/.test(key) && /^[\w.-]*$/.test(value);

const withoutVolatile = (labels: Labels | null | undefined) =>
  Object.entries(labels ?? {}).filter((label) => isPlain(label) && !VOLATILE.test(label[0]));

const labelsOf = ({ template }: Workload) => template.metadata?.labels;

const stableLabelsOf = (workload: Workload) =>
  withoutVolatile(labelsOf(workload)).filter(([key]) => !OF_A_RELEASE.test(key));

const termsOf = (labels: [string, string][]): string[] => labels.map(([key, value]) => `${key}=${value}`);

/** Returns a selector term that matches `workload` and not `other`. */
function termAgainst(other: Workload, workload: Workload): string | undefined {
  const differing = stableLabelsOf(workload).filter(([key, value]) => labelOf(labelsOf(other), key) !== value);
  const onlyOthers = stableLabelsOf(other).find(([key]) => labelOf(labelsOf(workload), key) === undefined);
  return termsOf(differing)[0] ?? (onlyOthers && `!${onlyOthers[0]}`);
}

/** Returns the other workloads that a rule for this container would match if it had no label selector. */
function othersMatchedBy(subject: Subject, neighbours: readonly Workload[]): Workload[] {
  const { workload, container } = subject;
  const hasContainer = ({ template }: Workload) =>
    mustBePodWide(subject) || allContainers(template.spec).some(({ name }) => name === container.name);
  return neighbours.filter(
    (other) => other.namespace === workload.namespace && hasContainer(other) && nameOf(other) !== nameOf(workload),
  );
}

/**
 * `matchLabels` is the controller's selector, if it could be read. Returns undefined if no labels distinguish the
 * workload from another.
 */
export function selectorFor(
  subject: Subject,
  neighbours: readonly Workload[],
  matchLabels?: Labels,
): string | undefined {
  const { workload } = subject;
  const selected = withoutVolatile(matchLabels);
  const terms = termsOf(selected.length > 0 ? selected : stableLabelsOf(workload));
  if (terms.length === 0 || terms.join(",").length > LONGEST) return undefined;
  let selector = parseSelector(terms.join(","));
  for (const other of othersMatchedBy(subject, neighbours)) {
    if (!selects(selector, labelsOf(other))) continue;
    const term = termAgainst(other, workload);
    if (!term) return undefined;
    terms.push(term);
    selector = [...selector, ...parseSelector(term)];
  }
  return terms.join(",").length <= LONGEST ? terms.join(",") : undefined;
}
