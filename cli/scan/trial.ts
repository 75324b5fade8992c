/** Tries settings on a workload with the webhook's own `admit`, so that nothing is suggested that would do nothing. */

import { admit } from "../../shared/boost/admit.ts";
import type { Cluster } from "../../shared/boost/cluster.ts";
import { hasPodLevel } from "../../shared/kube/defaults.ts";
import { allContainers, stages } from "../../shared/kube/pod.ts";
import { max } from "../../shared/kube/quantity.ts";
import { type Size, sizeOf } from "../../shared/kube/size.ts";
import { DOMAIN, POD_LEVEL } from "../../shared/names.ts";
import { type Key, type Policy, parseSetting } from "../../shared/policy/policy.ts";
import { REASONS, type Warning } from "../../shared/reasons.ts";
import { boosts } from "../../shared/stored/plan.ts";
import type { Subject } from "./subject.ts";

/** Annotation keys without their prefix, as a rule has them. */
export type Settings = Partial<Record<Key, string>>;

export interface Trial {
  /** Undefined where its CPU would not change. */
  cpu: { startup: Size; postStartup: Size } | undefined;
  obstacle: Warning | undefined;
  advice: Warning | undefined;
}

/** Only settings that name no container apply to `spec.resources`. */
export const mustBePodWide = ({ workload }: Subject): boolean => hasPodLevel(workload.template.spec);

/** The settings are applied as a rule, which has the lower precedence, so the pod's own annotations still win. */
export function trySettings(subject: Subject, settings: Settings, cluster: Cluster): Trial {
  const { name } = subject.container;
  const policy = Object.assign({}, ...Object.entries(settings).map(([key, value]) => parseSetting(key as Key, value)));
  const containers = mustBePodWide(subject) ? undefined : (other: string) => other === name;
  const admitUnder = (policy: Policy) =>
    admit(subject.workload.template, { rules: [{ source: "scan", policy, containers, owners: () => true }] }, cluster);
  // `auto` is raised into the room that there is once it runs. A boost at creation shows how much room there is now.
  const { plan, warnings } = admitUnder({ ...policy, pin: false });
  const planOf = (wanted: string) => plan?.containers.find((each) => each.name === wanted && boosts(each, "cpu"));
  const own = planOf(name) ?? planOf(POD_LEVEL);
  const first = (among: Warning[], ...kinds: string[]) =>
    among.find(({ reason }) => kinds.includes(REASONS[reason].kind));
  return {
    cpu: own && { startup: sizeOf(own.startup, "cpu"), postStartup: sizeOf(own.postStartup, "cpu") },
    obstacle: first(warnings, "skipped", "cut"),
    advice: first(admitUnder(policy).warnings, "advice"),
  };
}

export function annotationsOf(subject: Subject, settings: Settings): Record<string, string> {
  const isAlone = allContainers(subject.workload.template.spec).length === 1;
  const prefix = isAlone || mustBePodWide(subject) ? DOMAIN : `${subject.container.name}.${DOMAIN}`;
  return Object.fromEntries(Object.entries(settings).map(([key, value]) => [`${prefix}/${key}`, value]));
}

/**
 * Returns the millicores that one pod frees. An init container may set the pod's effective request, and then limits the
 * saving.
 */
export function freedBy({ workload, container }: Subject, postStartup: Size): number {
  const requestOfPod = (own?: bigint) =>
    stages(workload.template.spec)
      .map((stage) =>
        stage
          .map(({ name, resources }) => (name === container.name && own) || sizeOf(resources, "cpu").requests)
          .reduce((sum, each) => sum + each, 0n),
      )
      .reduce(max);
  return Number(requestOfPod() - requestOfPod(postStartup.requests));
}
