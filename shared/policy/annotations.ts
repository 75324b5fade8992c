import { allContainers, isPlainInit, type Pod, type PodSpec } from "../kube/pod.ts";
import type { Labels } from "../kube/selector.ts";
import { DOMAIN } from "../names.ts";
import type { Warn } from "../reasons.ts";
import { InputError, printable, quote } from "../text.ts";
import { INIT_KEYS, isKey, KEYS, type Key, type Policy, parseSetting, suggest } from "./policy.ts";

// Kubernetes accepts annotation keys in any case.
const SETTING = new RegExp(`^(?:(.+)\\.)?${DOMAIN}/(?!(?:plan|status|managed|memory-max)$)(.*)$`, "i");

export const settingKeys = (map: Labels | null | undefined): string[] =>
  Object.keys(map ?? {}).filter((name) => SETTING.test(name));

/** The container that a setting's key names. It is empty for a pod-wide one. */
export const containerOfKey = (name: string): string => SETTING.exec(name.toLowerCase())?.[1] ?? "";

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
    warn("InvalidSetting", `${printable(name)}: ${quote(value)} is ignored: ${error.message}`);
    return undefined;
  }
}

/**
 * Returns each container's settings by its name, and those for every container under the empty name. With a pod's
 * spec, it also checks that the pod has such a container.
 */
export function readSettings(annotations: Labels | null | undefined, warn: Warn, spec?: PodSpec): Map<string, Policy> {
  const policies = new Map<string, Policy>();
  for (const name of settingKeys(annotations).sort()) {
    const [, container = "", key = ""] = SETTING.exec(name.toLowerCase()) ?? [];
    const value = annotations?.[name] ?? "";
    const ignored = () => `${printable(name)}: ${quote(value)} is ignored`;
    if (!isKey(key)) {
      warn("UnknownKey", `${ignored()}: no such key; ${suggest(key, KEYS)}`);
    } else if (spec && isPlainInit(spec, container) && !INIT_KEYS.includes(key)) {
      warn("InitContainer", `${ignored()}: a plain init container takes only ${INIT_KEYS.join(", ")}`);
    } else if (!container || !spec || allContainers(spec).some((each) => each.name === container)) {
      policies.set(container, { ...policies.get(container), ...readSetting(name, key, value, warn) });
    } else {
      const names = allContainers(spec).map((each) => each.name);
      warn("UnknownContainer", `${ignored()}: no container ${quote(container)}; ${suggest(container, names)}`);
      // Another webhook may still inject this container, so its value is validated too.
      readSetting(name, key, value, warn);
    }
  }
  return policies;
}

export const readAnnotations = ({ metadata, spec }: Pod, warn: Warn): Map<string, Policy> =>
  readSettings(metadata?.annotations, warn, spec);
