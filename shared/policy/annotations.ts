import { BOUNDS } from "../bounds.ts";
import { allContainers, isSidecar, type Pod, type PodSpec } from "../kube/pod.ts";
import type { Labels } from "../kube/selector.ts";
import { DOMAIN } from "../names.ts";
import type { Warn } from "../reasons.ts";
import { InputError, quote } from "../text.ts";
import { INIT_KEYS, isKey, KEYS, type Key, type Policy, parseSetting, suggest } from "./policy.ts";

// Kubernetes accepts annotation keys in any case.
const SETTING = new RegExp(`^(?:(.+)\\.)?${DOMAIN}/(?!(?:plan|status|managed|memory-max)$)(.*)$`, "i");

export const settingKeys = (map: Labels | null | undefined): string[] =>
  Object.keys(map ?? {}).filter((name) => SETTING.test(name));

// Kubernetes allows 317 characters in a key. The lookahead rejects longer input, on which matching would be quadratic.
const NEAR_MISS = /^(?=.{1,317}$)(.+\.)?startup[-_]?boost(?:\.[a-z0-9.]+)?\/(.+)$/;

/**
 * Finds settings with a misspelt prefix such as `startup-boost.io`, and pairs each with its correct key. The webhook is
 * never called for those.
 */
export const misspeltKeys = (map: Labels | null | undefined): [string, string][] =>
  Object.keys(map ?? {}).flatMap((name) => {
    const [, container = "", key = ""] = NEAR_MISS.exec(name.toLowerCase()) ?? [];
    return isKey(key) && !SETTING.test(name) ? [[name, `${container}${DOMAIN}/${key}`]] : [];
  });

/** Reads one setting, or drops it with a warning that names the key, the value and the fix. */
export function readSetting(name: string, key: Key, value: string, warn: Warn): Policy | undefined {
  try {
    return parseSetting(key, value);
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    warn("InvalidSetting", error.message, { setting: { key: name, value } });
    return undefined;
  }
}

/**
 * Returns each container's settings by its name, and those for every container under the empty name. With a pod's
 * spec, it also checks that the pod has such a container.
 */
export function readSettings(
  annotations: Labels | null | undefined,
  report: Warn,
  spec?: PodSpec,
): Map<string, Policy> {
  const policies = new Map<string, Policy>();
  const keys = settingKeys(annotations).sort();
  if (keys.length === 0) return policies;
  const names = new Set(spec && allContainers(spec).map((each) => each.name));
  const plainInits = new Set(spec?.initContainers?.flatMap((each) => (isSidecar(each) ? [] : each.name)));
  let warningsLeft: number = BOUNDS.warnings;
  const warn: Warn = (...warning) => void (warningsLeft-- > 0 && report(...warning));
  for (const name of keys) {
    const [, container = "", key = ""] = SETTING.exec(name.toLowerCase()) ?? [];
    const value = annotations?.[name] ?? "";
    const about = { container: container.slice(0, 253) || undefined, setting: { key: name, value } };
    const isKnown = !container || !spec || names.has(container);
    if (isKey(key) && isKnown && (!plainInits.has(container) || INIT_KEYS.includes(key))) {
      policies.set(container, { ...policies.get(container), ...readSetting(name, key, value, warn) });
    } else if (warningsLeft <= 0) {
      // Finding the name that was meant takes time, and nobody would see it.
    } else if (!isKey(key)) {
      warn("UnknownKey", "no such key", { ...about, fix: suggest(key, KEYS) });
    } else if (isKnown) {
      warn("InitContainer", `a plain init container takes only ${INIT_KEYS.join(", ")}`, about);
    } else {
      warn("UnknownContainer", `no container ${quote(container)}`, { ...about, fix: suggest(container, [...names]) });
      // Another webhook may still inject this container, so its value is validated too.
      readSetting(name, key, value, warn);
    }
  }
  return policies;
}

export const readAnnotations = ({ metadata, spec }: Pod, warn: Warn): Map<string, Policy> =>
  readSettings(metadata?.annotations, warn, spec);
