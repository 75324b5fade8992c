import { longRunningContainers, type Pod } from "../kube/pod.ts";
import { RESOURCES } from "../kube/size.ts";
import { CSA_LABEL, CSA_PREFIX } from "../names.ts";
import type { Warn } from "../reasons.ts";
import { quote } from "../text.ts";
import { readSetting } from "./annotations.ts";
import { type Policy, SIZE_KEYS, suggest } from "./policy.ts";

/** Translates the annotations of Expedia's container-startup-autoscaler. */
export function readCsa(pod: Pod, warn: Warn): { container: string; policy: Policy } | undefined {
  if (pod.metadata?.labels?.[CSA_LABEL] !== "true") return undefined;
  const get = (name: string) => pod.metadata?.annotations?.[CSA_PREFIX + name];
  const container = get("target-container-name")?.trim() ?? "";
  const names = longRunningContainers(pod.spec).map(({ name }) => name);
  if (!names.includes(container)) {
    const problem = container ? `: no container ${quote(container)}` : " is missing";
    warn("UnknownContainer", `${CSA_PREFIX}target-container-name${problem}; ${suggest(container, names)}`);
    return undefined;
  }
  // CSA has no timeout.
  const policy: Policy = { timeout: null };
  let named = false;
  for (const resource of RESOURCES) {
    const keys = SIZE_KEYS[resource];
    const trio = ["startup", "post-startup-requests", "post-startup-limits"].map((part) => `${resource}-${part}`);
    if (trio.every((name) => get(name) === undefined)) continue;
    named = true;
    const [startup, requests, limits] = trio.map((name) => {
      const value = get(name);
      if (value !== undefined) return readSetting(CSA_PREFIX + name, keys.post, value, warn)?.[keys.post];
      warn("InvalidSetting", `${CSA_PREFIX}${name} is missing, so ${resource} is not boosted; set all three`);
      return undefined;
    });
    if (!startup || !requests || !limits) continue;
    if (requests.value > limits.value || limits.value > startup.value) {
      warn(
        "InvalidSetting",
        `${CSA_PREFIX}${resource}-*: not boosted; keep post-startup requests <= limits <= startup`,
      );
    } else {
      Object.assign(policy, { [keys.startup]: startup, [keys.post]: requests, [keys.postLimit]: limits });
    }
  }
  if (!named) warn("InvalidSetting", `${CSA_PREFIX}cpu-startup or memory-startup is missing`);
  return { container, policy };
}
