import { distance } from "fastest-levenshtein";
import { allContainers, type Pod } from "../../shared/kube/pod.ts";
import { containerOfKey, settingKeys } from "../../shared/policy/annotations.ts";
import type { Warning } from "../../shared/reasons.ts";
import { printable } from "../../shared/text.ts";

const isContainerName = (name: string): boolean => /^[a-z0-9]([-a-z0-9]{0,61}[a-z0-9])?$/.test(name);

/** Three edits turn almost any short name into any other, so a short name counts as a typo only within two. */
function isNearMiss(typed: string, real: string): boolean {
  const longer = Math.max(typed.length, real.length);
  return distance(typed, real) <= (longer < 6 ? 2 : 3);
}

/** The annotation that a warning is about. */
export const keyWarnedOf = ({ message }: Warning, pod: Pod): string | undefined =>
  settingKeys(pod.metadata?.annotations).find((key) => message.startsWith(`${printable(key)}:`));

/**
 * Whether a warning is about a container that another webhook probably adds, such as `istio-proxy`.
 * No template shows such a container, yet its settings work, since our webhook is called again once it is there.
 */
export function isLikelyInjected(warning: Warning, pod: Pod): boolean {
  if (warning.reason !== "UnknownContainer") return false;
  const key = keyWarnedOf(warning, pod);
  if (key === undefined) return false;
  const named = containerOfKey(key);
  return isContainerName(named) && !allContainers(pod.spec).some(({ name }) => isNearMiss(named, name));
}
