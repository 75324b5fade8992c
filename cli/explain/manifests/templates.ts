// Finds the pod templates in an object of any kind.
import { misspeltKeys, settingKeys } from "../../../shared/policy/annotations.ts";
import { at, isObject } from "./paths.ts";
import { type Manifest, WORKLOAD_KINDS } from "./text.ts";

const USUAL_PATHS = [["spec", "template"], ["spec", "jobTemplate", "spec", "template"], ["template"]];

/** Field names that operators commonly use for a pod template in a custom resource. */
const TEMPLATE_NAME = /^(template|pod)$|pod(template|templatespec|spec)$/i;

export const isUsualPath = (path: readonly string[]): boolean =>
  path.length === 0 || USUAL_PATHS.some((usual) => usual.join() === path.join());

const hasContainers = (template: unknown): boolean => !!at(template, ["spec", "containers"]);

export function hasSettings(template: unknown): boolean {
  const annotations = at(template, ["metadata", "annotations"]);
  if (!isObject(annotations)) return false;
  const keys = annotations as Record<string, string>;
  return settingKeys(keys).length + misspeltKeys(keys).length > 0;
}

function pathsUnder(value: unknown, path: string[]): string[][] {
  if (!isObject(value)) return [];
  if (hasContainers(value)) return [path];
  const deeper = Object.entries(value).flatMap(([key, inner]) => pathsUnder(inner, [...path, key]));
  // An operator may supply the containers, and leave only the metadata to its user.
  return deeper.length === 0 && TEMPLATE_NAME.test(path.at(-1) ?? "") && hasSettings(value) ? [path] : deeper;
}

/** A built-in kind has its template at a fixed path, so one found elsewhere is an indentation error and is ignored. */
export function templatePaths({ kind, value }: Manifest): string[][] {
  if (WORKLOAD_KINDS.includes(kind)) {
    const path = (kind === "Pod" ? [[]] : USUAL_PATHS).find((each) => hasContainers(at(value, each)));
    return path ? [path] : [];
  }
  const parts = isObject(value) ? Object.entries(value) : [];
  return parts.flatMap(([key, part]) => (key === "metadata" || key === "status" ? [] : pathsUnder(part, [key])));
}

/** Knative's names for containers that have none. */
const knativeName = (index: number, count: number) => (count === 1 ? "user-container" : `user-container-${index}`);

/**
 * Returns a template's spec. For a custom resource, unnamed containers get placeholder names, as its controller names
 * them later.
 */
export function specOf({ kind, value }: Manifest, path: readonly string[]): unknown {
  const spec = at(value, [...path, "spec"]);
  const containers = at(spec, ["containers"]) ?? [];
  if (WORKLOAD_KINDS.includes(kind) || !Array.isArray(containers)) return spec;
  const isKnative = String(at(value, ["apiVersion"])).startsWith("serving.knative.dev/");
  const nameAt = (index: number) => (isKnative ? knativeName(index, containers.length) : `#${index + 1}`);
  return {
    ...(isObject(spec) ? spec : {}),
    containers: containers.map((each, index) =>
      isObject(each) && !each.name ? { ...each, name: nameAt(index) } : each,
    ),
  };
}
