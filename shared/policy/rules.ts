import type { Placement } from "../kube/nodes.ts";
import { type Container, controllerOf, namespaceOf, type Pod } from "../kube/pod.ts";
import { type Selector, selects } from "../kube/selector.ts";
import type { Layer } from "./policy.ts";

export type Patterns = (text: string) => boolean;

export interface Rule extends Layer {
  namespaces?: Patterns | undefined;
  labels?: Selector | undefined;
  images?: Patterns | undefined;
  containers?: Patterns | undefined;
  nodeLabels?: Selector | undefined;
  runtimeClasses?: Patterns | undefined;
  owners?: Patterns | undefined;
}

/** Whether a rule picks particular pods. One that does not is broad, and covers pods that its author has never seen. */
export const namesItsPods = ({ labels, images, containers, owners }: Rule): boolean =>
  !!(labels?.length || images || containers || owners);

/** `*` matches any run of characters. Taking each part as early as it comes needs no backtracking. */
function glob(pattern: string): Patterns {
  const [first = "", ...middle] = pattern.split("*");
  const last = middle.pop();
  if (last === undefined) return (text) => text === pattern;
  return (text) => {
    if (!text.startsWith(first)) return false;
    let at = first.length;
    for (const part of middle) {
      const found = text.indexOf(part, at);
      if (found < 0) return false;
      at = found + part.length;
    }
    return text.length - last.length >= at && text.endsWith(last);
  };
}

export function anyOf(patterns: readonly string[]): Patterns {
  const globs = patterns.map(glob);
  return (text) => globs.some((matches) => matches(text));
}

/** A colon before the last slash belongs to the registry's port. */
const TAG = /:[^:/]*$/;

/** A pattern may leave out an image's digest, or both its tag and its digest. */
export function anyImageOf(patterns: readonly string[]): Patterns {
  const matches = anyOf(patterns);
  return (image) => {
    const [tagged = ""] = image.split("@", 1);
    return matches(image) || matches(tagged) || matches(tagged.replace(TAG, ""));
  };
}

export const rulesForPod = (rules: readonly Rule[], pod: Pod, placement: () => Placement): Rule[] =>
  rules.filter(
    ({ namespaces, labels, nodeLabels, runtimeClasses, owners }) =>
      (!namespaces || namespaces(namespaceOf(pod))) &&
      (!labels || selects(labels, pod.metadata?.labels)) &&
      (!owners || owners(controllerOf(pod)?.kind ?? "")) &&
      (!runtimeClasses || (!!pod.spec.runtimeClassName && runtimeClasses(pod.spec.runtimeClassName))) &&
      (!nodeLabels || placement().everyNode(nodeLabels)),
  );

export const ruleForContainer = (rules: readonly Rule[], { name, image }: Container): Rule | undefined =>
  rules.find(({ images, containers }) => (!images || images(image ?? "")) && (!containers || containers(name)));
