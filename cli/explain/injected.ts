import { distance } from "fastest-levenshtein";
import { allContainers, type Pod } from "../../shared/kube/pod.ts";
import type { Warning } from "../../shared/reasons.ts";

const isContainerName = (name: string): boolean => /^[a-z0-9]([-a-z0-9]{0,61}[a-z0-9])?$/.test(name);

/** Three edits turn almost any short name into any other, so a short name counts as a typo only within two. */
function isNearMiss(typed: string, real: string): boolean {
  const longer = Math.max(typed.length, real.length);
  return distance(typed, real) <= (longer < 6 ? 2 : 3);
}

/**
 * Whether a warning is about a container that another webhook probably adds, such as `istio-proxy`.
 * No template shows such a container, yet its settings work, since our webhook is called again once it is there.
 */
export const isLikelyInjected = ({ reason, container = "" }: Warning, pod: Pod): boolean =>
  reason === "UnknownContainer" &&
  isContainerName(container) &&
  !allContainers(pod.spec).some(({ name }) => isNearMiss(container, name));
