import { hasPodLevel } from "../kube/defaults.ts";
import type { Placement } from "../kube/nodes.ts";
import { allContainers, controllerOf, isPlainInit, type Pod } from "../kube/pod.ts";
import { RESOURCES, type Resource } from "../kube/size.ts";
import { POD_LEVEL } from "../names.ts";
import type { Warn } from "../reasons.ts";
import { isOnce } from "./amount.ts";
import { readAnnotations } from "./annotations.ts";
import { readCsa } from "./csa.ts";
import { hasOptedIn, hasOptedOut, layerOfNamespace, type NamespaceSettings } from "./namespace.ts";
import { INIT_KEYS, KEYS_OF, type Key, type Layer, type Policy, SIZE_KEYS } from "./policy.ts";
import { namesItsPods, type Rule, ruleForContainer, rulesForPod } from "./rules.ts";
import { readVpa, type Vpa } from "./vpa.ts";

export interface Sources {
  /** From the flags `--default-KEY`. */
  defaults?: Policy | undefined;
  rules?: readonly Rule[] | undefined;
  /** Whether to read CSA's annotations. On unless false. */
  csa?: boolean | undefined;
}

export interface Resolved {
  policy: Policy;
  sources: Record<string, string>;
  /** Its amounts stand for `cpu: auto`. */
  wasAuto?: true;
}

/** Later layers win, key by key. */
function merge(layers: readonly (Layer | undefined)[]): Resolved {
  const resolved: Resolved = { policy: {}, sources: {} };
  for (const layer of layers) {
    if (!layer) continue;
    for (const resource of RESOURCES) {
      if (!isOnce(layer.policy[resource])) continue;
      for (const key of KEYS_OF[resource]) {
        delete resolved.policy[key];
        delete resolved.sources[key];
      }
    }
    Object.assign(resolved.policy, layer.policy);
    for (const key in layer.policy) resolved.sources[key] = layer.source;
  }
  return resolved;
}

function forInit({ policy, sources }: Resolved): Resolved {
  const only = <T extends object>(map: T) =>
    Object.fromEntries(Object.entries(map).filter(([key]) => INIT_KEYS.includes(key))) as T;
  // It takes no `pin` of its own, but the pod's decides when `auto` raises it.
  return {
    policy: { ...only(policy), ...(policy.pin === false && { pin: false }), reboost: false },
    sources: only(sources),
  };
}

/** Whether a policy asks for another size of this resource. */
export function asksToSize(policy: Policy, resource: Resource): boolean {
  const { startup, limit, post, postLimit } = SIZE_KEYS[resource];
  const raises = (key: typeof limit | Resource) => !!policy[key] && (!isOnce(policy[key]) || !!policy[key].ofRequest);
  return raises(startup) || raises(limit) || !!policy[post] || !!policy[postLimit];
}

/** Whether a container is switched off, or says `1x` for this resource. */
export const optsOut = (resolved: Resolved | undefined, resource: Resource): boolean =>
  !resolved || (isOnce(resolved.policy[resource]) && !asksToSize(resolved.policy, resource));

/** Whether a policy asks for a boost. An `oom-bump` that comes only from a `--default` flag does not count. */
export const asksForBoost = ({ policy, sources }: Resolved): boolean =>
  asksToSize(policy, "cpu") ||
  asksToSize(policy, "memory") ||
  (!!policy["oom-bump"]?.length && sources["oom-bump"] !== "flag");

/** These controllers replace a pod that is refused, and never compare a pod's resources with their own. */
const BOOSTED_WITHOUT_ASKING = ["ReplicaSet", "StatefulSet", "DaemonSet"];

export function isBoostedWithoutAsking(pod: Pod): boolean {
  const owner = controllerOf(pod);
  // Some operators have a kind of the same name in their own API group.
  return !!owner && BOOSTED_WITHOUT_ASKING.includes(owner.kind) && (owner.apiVersion ?? "apps/").startsWith("apps/");
}

/** What is left of a broad source for a pod that has to ask for itself: the timing, and whatever switches a boost off. */
function withoutSizes<Source extends Layer>(source: Source): Source {
  const policy = { ...source.policy };
  for (const resource of RESOURCES) {
    const switchesOff = (key: Key) => key === resource && isOnce(policy[resource]);
    for (const key of KEYS_OF[resource]) if (!switchesOff(key)) delete policy[key];
  }
  return { ...source, policy };
}

/** A broad rule that gives such a pod no boost must not hide a later rule that names it. */
function withoutBroadSizes(rules: Rule[]): Rule[] {
  const broad = rules.find((rule) => !namesItsPods(rule));
  if (!broad || !asksForBoost({ policy: broad.policy, sources: {} })) return rules;
  return [...rules.filter(namesItsPods), withoutSizes(broad)];
}

/** The objects in the cluster that have settings for one pod. */
interface Beside {
  vpa?: Vpa | undefined;
  namespace?: NamespaceSettings | undefined;
}

/** The policy of each container that is not switched off, and of `spec.resources`. */
export function resolvePolicies(
  pod: Pod,
  { defaults, rules, csa }: Sources,
  { vpa, namespace }: Beside,
  placement: () => Placement,
  warn: Warn,
): Map<string, Resolved> {
  const annotated = readAnnotations(pod, warn);
  const layer = (source: string, policy: Policy | undefined) => policy && { source, policy };
  const flags = layer("flag", defaults);
  const podWide = layer("annotation", annotated.get(""));
  const resolved = new Map<string, Resolved>();
  if (podWide?.policy.enabled === false) return resolved;
  const takesBroadSizes = isBoostedWithoutAsking(pod) || podWide?.policy.enabled === true;
  const podRules = rules && !hasOptedOut(namespace) ? rulesForPod(rules, pod, placement) : [];
  const rulesInTurn = takesBroadSizes ? podRules : withoutBroadSizes(podRules);
  const optedIn = hasOptedIn(namespace) ? namespace : undefined;
  for (const warning of optedIn?.warnings ?? []) warn(warning.reason, warning.cause, warning);
  function ruleAndNamespace(name: string, rule: Rule | undefined) {
    const ofNamespace = optedIn && layerOfNamespace(optedIn, name, rule);
    return [rule, ofNamespace && !takesBroadSizes ? withoutSizes(ofNamespace) : ofNamespace];
  }
  const fromCsa = csa === false ? undefined : readCsa(pod, warn);
  const add = (name: string, layers: (Layer | undefined)[]) => {
    const merged = merge(layers);
    if (merged.policy.enabled !== false) resolved.set(name, isPlainInit(pod.spec, name) ? forInit(merged) : merged);
  };
  for (const container of allContainers(pod.spec)) {
    const { name } = container;
    const isLongRunning = !isPlainInit(pod.spec, name);
    add(name, [
      flags,
      ...ruleAndNamespace(name, ruleForContainer(rulesInTurn, container)),
      vpa && isLongRunning ? layer(`vpa:${vpa.metadata.name}`, readVpa(vpa, name)) : undefined,
      isLongRunning && fromCsa?.container === name ? layer("csa", fromCsa.policy) : undefined,
      podWide,
      layer("container-annotation", annotated.get(name)),
    ]);
  }
  if (hasPodLevel(pod.spec)) {
    const podWideRule = rulesInTurn.find((rule) => !rule.images && !rule.containers);
    add(POD_LEVEL, [flags, ...ruleAndNamespace(POD_LEVEL, podWideRule), podWide]);
  }
  return resolved;
}
