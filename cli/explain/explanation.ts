// What `explain` has to say about one workload.
import { admit } from "../../shared/boost/admit.ts";
import type { Cluster } from "../../shared/boost/cluster.ts";
import type { Options } from "../../shared/boost/plan-pod.ts";
import { withContainerDefaults } from "../../shared/kube/defaults.ts";
import type { Pod } from "../../shared/kube/pod.ts";
import { RESOURCES } from "../../shared/kube/size.ts";
import { REASONS, type Warning } from "../../shared/reasons.ts";
import { boosts, type ContainerPlan, isOnlyForHpa } from "../../shared/stored/plan.ts";
import { printable } from "../../shared/text.ts";
import { isLikelyInjected } from "./injected.ts";
import type { Workload } from "./manifests/manifests.ts";
import { formatPath } from "./manifests/paths.ts";
import { isUsualPath } from "./manifests/templates.ts";
import { EXPLAIN_THE_RESULT, WORKLOAD_KINDS } from "./manifests/text.ts";
import { quietWarningsOf } from "./quiet-warnings.ts";
import { unquotedValues } from "./unquoted.ts";

interface Identity {
  kind: string;
  name: string;
  namespace: string;
  /** Where the template is, unless that is the usual place. */
  template: string | undefined;
}

/** A workload without its manifest, which is too large to keep until the rest of the input has been read. */
export interface Subject extends Identity {
  pod: Pod;
  mistakes: Warning[];
}

export interface Explanation extends Identity {
  plans: ContainerPlan[];
  warnings: Warning[];
  /** Caveats about what the manifest alone cannot show. They are not errors. */
  notes: string[];
}

export function subjectOf(workload: Workload): Subject {
  const { kind, name, namespace, pod, templatePath, misplaced } = workload;
  const template = isUsualPath(templatePath) ? undefined : formatPath(templatePath);
  return { kind, name, namespace, template, pod, mistakes: [...misplaced, ...unquotedValues(workload)] };
}

export const isMistake = ({ reason }: Warning): boolean => REASONS[reason].kind === "invalid";

const injectedNote = ({ container }: Warning): string =>
  `the template has no container ${container}, so its settings apply only if it is injected`;

const patchNotes = ({ kind, pod }: Subject): string[] =>
  WORKLOAD_KINDS.includes(kind) && pod.spec.containers.some(({ image }) => !image)
    ? [`a container has no image; if this is a patch, ${EXPLAIN_THE_RESULT}`]
    : [];

/** Argo Rollouts makes its pods from the template as it is, like Kubernetes' own controllers. */
const operatorNotes = ({ kind }: Subject): string[] =>
  WORKLOAD_KINDS.includes(kind) || ["Rollout", "PodTemplate"].includes(kind)
    ? []
    : ["its operator may change the pod, and add resources or containers; explain a running pod to be sure"];

const noteOnObstacle = ({ reason, cause }: Warning): string => `not boosted: ${cause}. ${REASONS[reason].cure}`;

const noLimitNote = ({ name }: ContainerPlan): string =>
  printable(`${name} has no CPU limit to raise; if an HPA scales it, its request follows its use while it warms up`);

export function explanationOf(subject: Subject, options: Options, cluster: Cluster): Explanation {
  const { pod, mistakes, ...identity } = subject;
  const defaulted = withContainerDefaults(pod, cluster.limitRanges ?? []);
  const { plan, warnings } = admit(defaulted, options, cluster);
  const own = warnings.filter((warning) => !isLikelyInjected(warning, pod));
  if (pod.spec.containers.length === 0 && !WORKLOAD_KINDS.includes(subject.kind)) {
    const notes = ["its operator adds the containers, so only the settings were checked"];
    return { ...identity, plans: [], warnings: [...mistakes, ...own.filter(isMistake)], notes };
  }
  const injected = warnings.filter((warning) => !own.includes(warning));
  const whyNot = plan?.containers.length ? [] : quietWarningsOf(defaulted, options, cluster).map(noteOnObstacle);
  return {
    ...identity,
    plans: plan?.containers.filter((each) => RESOURCES.some((resource) => boosts(each, resource))) ?? [],
    warnings: [...mistakes, ...own],
    notes: [
      ...new Set(injected.map(injectedNote)),
      ...patchNotes(subject),
      ...operatorNotes(subject),
      ...whyNot,
      ...(plan?.containers.filter(isOnlyForHpa).map(noLimitNote) ?? []),
    ],
  };
}
