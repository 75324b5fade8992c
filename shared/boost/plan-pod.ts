/**
 * Computes a pod's plan, in these steps:
 *
 * 1. `resolvePolicies` finds what each container asks for.
 * 2. `readSizes` reads the original sizes, without any earlier boost.
 * 3. `podSkip` skips a pod whose boost could not be undone.
 *    `withAutoAmounts` and `withoutUnresizableInits` then adapt the policies to this pod and this cluster.
 * 4. `sizePod` sets the sizes that the policies ask for (`applyPolicies`), and lowers them to fit the cluster (`fit`).
 *    With `cpu: auto`, or if the scheduler must not see the boosted request, `holdBack` computes the size to create the pod with.
 * 5. `planContainer` records the sizes. `pin` sets the values that a language runtime reads at startup, and `advise`
 *    warns of side effects.
 */

import { BOUNDS } from "../bounds.ts";
import { type Placement, placer } from "../kube/nodes.ts";
import { allContainers, controllerOf, isPlainInit, namespaceOf, type Pod } from "../kube/pod.ts";
import { type Caps, mapResources, type Resource, type Resources, type Size, sizeOf } from "../kube/size.ts";
import type { Version } from "../kube/version.ts";
import { CSA_LABEL, PLAN_ANNOTATION, STATUS_ANNOTATION } from "../names.ts";
import { settingKeys } from "../policy/annotations.ts";
import { AUTO_CPU } from "../policy/defaults.ts";
import { hasOptedIn } from "../policy/namespace.ts";
import { asksForBoost, type Resolved, resolvePolicies, type Sources } from "../policy/resolve.ts";
import { ruleForContainer, rulesForPod } from "../policy/rules.ts";
import { isBoostedByVpa, isUpdatedByVpa, vpaFor, vpaMayEvictFor } from "../policy/vpa.ts";
import { type Warn, type Warning, warningOf } from "../reasons.ts";
import { type ContainerPlan, type Plan, readPlan } from "../stored/plan.ts";
import { readStatus } from "../stored/status.ts";
import { planFromLabels } from "../stored/template-labels.ts";
import { advise } from "./advice.ts";
import {
  cpuIsAllAuto,
  isAuto,
  isCreatedAsWritten,
  isOnlyAutoFromRule,
  isOnlyFromRules,
  isReportedWhenQuiet,
  withAutoAmounts,
} from "./auto.ts";
import type { Cluster } from "./cluster.ts";
import { atCreation, differ, planContainer, resourcesAt, type SizedContainer } from "./container-plan.ts";
import { withoutUnresizableInits } from "./init-containers.ts";
import { withBoundedTimeout } from "./later-raise.ts";
import { NOTHING_PINNED, type Pinned, pin } from "./pin.ts";
import { raisedSince } from "./raised-by-another.ts";
import { readSizes, type Submitted } from "./read-sizes.ts";
import { sizePod } from "./size-pod.ts";
import { type ContainerSizes, qosAt, type SizesByResource, totalOf, type WhichSize } from "./sizes.ts";
import { podSkip } from "./skips.ts";

export interface Options extends Sources {
  /** From `--max-cpu` and `--max-memory`, in thousandths. */
  max?: Caps | undefined;
  /** From `--auto-cpu`, in thousandths. */
  autoCpu?: bigint | undefined;
}

export interface Boost {
  plan: Plan;
  /** The resources to create the pod with, by container name. */
  resources: Map<string, Resources>;
  pinned: Pinned;
  /** The pod's effective requests and limits at creation, without overhead. */
  totals: Record<Resource, Size>;
  /** Those that the plan keeps. */
  warnings: Warning[];
  /** Those that a pod under a rule's `auto` is not given. */
  quietWarnings: Warning[];
}

/** These kinds of controller have no scale subresource for an HPA to write to. */
const NEVER_SCALED = ["DaemonSet", "Job", "Node"];

const placeWithoutNodes = placer(new Map());

/** Collects warnings, without duplicates and up to the number that a plan may hold. */
function collectWarnings(): { warnings: Warning[]; warn: Warn } {
  const warnings: Warning[] = [];
  const warn: Warn = (...given) => {
    if (warnings.length >= BOUNDS.warnings) return;
    const warning = warningOf(...given);
    if (!warnings.some(({ message }) => message === warning.message)) warnings.push(warning);
  };
  return { warnings, warn };
}

/** Most pods ask for no boost, so the pod is matched against nodes only on first use. */
function lazyPlacement({ spec }: Pod, cluster: Cluster): () => Placement {
  let placement: Placement | undefined;
  return () => (placement ??= (cluster.place ?? placeWithoutNodes)(spec));
}

function daemonSetOf(pod: Pod): string | undefined {
  const owner = pod.metadata?.ownerReferences?.find(({ kind }) => kind === "DaemonSet");
  return owner && `${namespaceOf(pod)}/${owner.name}`;
}

/** Kueue labels the pods of the Jobs that it has admitted. */
const isCountedByKueue = ({ metadata }: Pod): boolean => !!metadata?.labels?.["kueue.x-k8s.io/podset"];

const byContainer = ({ cpu, memory }: SizesByResource): SizedContainer[] =>
  cpu.all.map((each, index) => ({ cpu: each, memory: memory.all[index] as ContainerSizes }));

const totalsAt = ({ cpu, memory }: SizesByResource, which: WhichSize): Boost["totals"] => ({
  cpu: totalOf(cpu, which),
  memory: totalOf(memory, which),
});

function planContainers(
  sizes: SizesByResource,
  { spec, policies, earlierPlan }: Submitted,
  version: Version,
  requestForHpa: bigint | undefined,
): ContainerPlan[] {
  const plans = byContainer(sizes).flatMap((container): ContainerPlan | [] => {
    const { name } = container.cpu;
    const resolved: Resolved = policies.get(name) ?? { policy: {}, sources: {} };
    const earlier = earlierPlan?.containers.find((each) => each.name === name);
    const plan = planContainer(container, resolved, {
      version,
      earlier,
      isPlainInit: isPlainInit(spec, name),
      requestForHpa,
    });
    return plan && isPlainInit(spec, name) ? { ...plan, init: true } : (plan ?? []);
  });
  // `readPlan` returns init containers first, so a new plan uses the same order.
  return plans.toSorted((a, b) => Number(!a.init) - Number(!b.init));
}

function resourcesToWrite(sizes: SizesByResource, plans: readonly ContainerPlan[]): Boost["resources"] {
  const resources: Boost["resources"] = new Map();
  for (const container of byContainer(sizes)) {
    const { name, written } = container.cpu;
    const changes = differ(container, atCreation, (each) => sizeOf(each.written, each.resource));
    // Pod-level values are written out, or the API server would default them from boosted containers.
    const pinsPodLevel = container.cpu === sizes.cpu.podLevel && resources.size > 0;
    if (!changes && !pinsPodLevel) continue;
    const plan = plans.find((each) => each.name === name);
    resources.set(name, plan?.heldBack ?? plan?.startup ?? resourcesAt(container, atCreation, written));
  }
  return resources;
}

/** A quick first look, like that of the webhook's `matchConditions`. It may say yes too often, and never too seldom. */
export function mayAskForBoost(pod: Pod, { rules = [] }: Options, cluster: Cluster): boolean {
  const { labels, annotations } = pod.metadata ?? {};
  if (hasOptedIn(cluster.namespace) || labels?.[CSA_LABEL] || settingKeys(annotations).length > 0) return true;
  const ofPod = rulesForPod(rules, pod, () =>
    (cluster.place ?? placeWithoutNodes)({ ...pod.spec, nodeName: undefined }),
  );
  return allContainers(pod.spec).some((each) => ruleForContainer(ofPod, each)) || !!vpaFor(pod, cluster.vpas ?? []);
}

/**
 * Computes the boost of a pod that the API server has defaulted. The webhook and `explain` both call this. Returns
 * undefined if the pod asks for no boost and has no warnings.
 */
export function planPod(
  pod: Pod,
  options: Options = {},
  cluster: Cluster = {},
  stage: "new" | "exists" = "new",
): Boost | undefined {
  const { spec, metadata } = pod;
  const { warnings, warn } = collectWarnings();
  const place = lazyPlacement(pod, cluster);

  const earlierPlan = readPlan(metadata?.annotations?.[PLAN_ANNOTATION]) ?? planFromLabels(pod);
  const earlierStatus = readStatus(metadata?.annotations?.[STATUS_ANNOTATION]);
  for (const { reason, message } of earlierPlan ? raisedSince(earlierPlan, pod) : []) warn(reason, message);

  const vpa = cluster.vpas && !isBoostedByVpa(pod) ? vpaFor(pod, cluster.vpas) : undefined;
  const policies = resolvePolicies(pod, options, { vpa, namespace: cluster.namespace }, place, warn);
  const asked = [...policies.values()].some(asksForBoost) || !!earlierPlan?.containers.length;
  if (!asked && warnings.length === 0) return undefined;

  const apiVersion = cluster.version ?? Number.POSITIVE_INFINITY;
  const submitted = { spec, apiVersion, policies, earlierPlan, earlierStatus, isUpdatedByVpa: isUpdatedByVpa(pod) };
  const sizes = readSizes(submitted);
  const qos = qosAt(sizes, (each) => each.template);
  const placement = place();
  const version = Math.min(apiVersion, placement.oldestKubelet ?? apiVersion);

  const isQuiet = isOnlyAutoFromRule(policies);
  function planWith(containers: ContainerPlan[]): Pick<Boost, "plan" | "warnings" | "quietWarnings"> {
    const reported = isQuiet ? warnings.filter(isReportedWhenQuiet) : warnings;
    const stored = reported.map(({ reason, message, container }) => ({
      reason,
      message,
      ...(container && { container }),
    }));
    const quietWarnings = warnings.filter((each) => !reported.includes(each));
    return { plan: { version: 1, containers, warnings: stored }, warnings: reported, quietWarnings };
  }

  const skip =
    asked && podSkip(pod, cluster, { qos, placement, version, createdAsWritten: isCreatedAsWritten(policies) });
  if (skip) warn(skip.reason, skip.cause, skip);
  if (skip && skip.reason === "BoostedByVpa") {
    // The VPA will resize it back only to our boosted size, so an earlier plan stays.
    return {
      ...planWith(earlierPlan?.containers ?? []),
      resources: new Map(),
      pinned: NOTHING_PINNED,
      totals: totalsAt(sizes, (each) => each.current),
    };
  }
  if (skip || !asked) {
    // An earlier admission may have boosted it, before another webhook made it a pod that cannot be resized.
    for (const each of [...sizes.cpu.all, ...sizes.memory.all])
      each.startup = each.restoreTo ? each.floor : each.template;
    const resources = resourcesToWrite(sizes, []);
    return {
      ...planWith([]),
      resources,
      pinned: NOTHING_PINNED,
      totals: totalsAt(sizes, atCreation),
    };
  }

  const guaranteed = qos === "Guaranteed";
  const context = { spec, cpu: sizes.cpu, guaranteed, version, placement, warn };
  const { autoCpu: target = AUTO_CPU.target } = options;
  const mayHaveHpa = !!controllerOf(pod) && !NEVER_SCALED.includes(controllerOf(pod)?.kind ?? "");
  const settled = withoutUnresizableInits(withAutoAmounts(policies, { ...context, target, mayHaveHpa }), context);
  const auto = { some: [...policies.values()].some(isAuto), all: cpuIsAllAuto(policies) };
  const didNotAsk = isOnlyFromRules(policies);
  const evictedForRequest = mapResources((resource) => didNotAsk && vpaMayEvictFor(resource, pod, vpa));
  // Whoever creates one pod with no controller is likely to create more, and nothing retries those that a quota refuses.
  const mayUseQuota = !!controllerOf(pod) || !didNotAsk;
  const ofPod = {
    exists: stage === "exists",
    daemonSet: daemonSetOf(pod),
    countedByKueue: isCountedByKueue(pod),
    mayUseQuota,
    evictedForRequest,
  };
  sizePod(sizes, { ...context, ...ofPod, policies: settled, auto, target, max: options.max, cluster });
  const containers = planContainers(
    sizes,
    { ...submitted, policies: settled },
    version,
    mayHaveHpa ? target : undefined,
  ).map((each) => withBoundedTimeout(each, warn));
  const pinned = pin(spec, settled, containers, { warn, earlier: earlierPlan?.warnings });
  advise(spec, pinned, containers, warn);
  const ofEveryContainer = { ...(isQuiet && { quiet: true }), ...(evictedForRequest.cpu && { keepsRequest: true }) };
  return {
    ...planWith(containers.map((each) => ({ ...each, ...ofEveryContainer }))),
    pinned,
    resources: resourcesToWrite(sizes, containers),
    totals: totalsAt(sizes, atCreation),
  };
}
