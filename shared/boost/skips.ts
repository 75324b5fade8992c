import { hasPodLevel } from "../kube/defaults.ts";
import type { Placement } from "../kube/nodes.ts";
import { allContainers, type Pod } from "../kube/pod.ts";
import type { Qos } from "../kube/size.ts";
import { formatVersion, SINCE, type Version } from "../kube/version.ts";
import { isBoostedByVpa } from "../policy/vpa.ts";
import { skipOf, type Warning } from "../reasons.ts";
import type { Cluster } from "./cluster.ts";
import { refusalOf } from "./refusals.ts";

export const tooOld = (what: string, since: Version, version: Version): string =>
  `${what} needs Kubernetes ${formatVersion(since)}; the API server or a kubelet is at ${formatVersion(version)}`;

const isQueuedByKueue = ({ metadata, spec }: Pod): boolean =>
  metadata?.labels?.["kueue.x-k8s.io/managed"] === "true" ||
  !!metadata?.labels?.["kueue.x-k8s.io/queue-name"] ||
  !!spec.schedulingGates?.some(({ name }) => name === "kueue.x-k8s.io/admission");

const runsOnFargate = ({ metadata, spec }: Pod): boolean =>
  spec.schedulerName === "fargate-scheduler" ||
  !!metadata?.labels?.["eks.amazonaws.com/fargate-profile"] ||
  spec.nodeSelector?.["eks.amazonaws.com/compute-type"] === "fargate";

interface SkipContext {
  qos: Qos;
  placement: Placement;
  /** The oldest of the API server and the kubelets that the pod may be scheduled to. */
  version: Version;
  /** Only the updater will raise it. */
  createdAsWritten: boolean;
}

/** Returns why the pod must not be boosted, or undefined if it may be. */
export function podSkip(
  pod: Pod,
  cluster: Cluster,
  { qos, placement, version, createdAsWritten }: SkipContext,
): Warning | undefined {
  const { spec } = pod;
  const needs = (what: string, since: Version) =>
    version < since && skipOf("Unsupported", tooOld(what, since, version));
  if (isBoostedByVpa(pod)) return skipOf("BoostedByVpa", "the VerticalPodAutoscaler has boosted this pod");
  if (cluster.isPaused) return skipOf("Paused", "startup-boost is paused");
  if (spec.os?.name === "windows" || placement.windows) {
    return skipOf("Windows", "Windows pods cannot be resized in place");
  }
  if (pod.metadata?.annotations?.["kubernetes.io/config.mirror"] !== undefined) {
    return skipOf("StaticPod", "static pods cannot be resized in place");
  }
  if (isQueuedByKueue(pod)) return skipOf("Kueue", "Kueue would delete this pod once it is resized");
  if (runsOnFargate(pod)) return skipOf("VirtualNode", "Fargate sizes and bills a machine by the requests at creation");
  if (placement.virtual) return skipOf("VirtualNode", `it may land on node ${placement.virtual}, a virtual kubelet`);
  if (qos === "BestEffort") {
    return skipOf(
      "BestEffort",
      "a BestEffort pod is not throttled, and cannot be resized back",
      "give it a CPU request",
    );
  }
  if (cluster.canResize === false) return skipOf("Unsupported", "the API server has no pods/resize");
  const hasClaims = allContainers(spec).some(({ resources }) => resources?.claims?.length);
  const unsupported =
    needs("resizing in place", SINCE.resize) ||
    (hasPodLevel(spec) && needs("resizing a pod with spec.resources", SINCE.resizePodLevel)) ||
    (hasClaims && needs("resizing a pod with resource claims", SINCE.resizeWithClaims));
  if (unsupported) return unsupported;
  const refusal = refusalOf(pod, cluster);
  if (refusal && (!createdAsWritten || refusal.namesMetadata))
    return skipOf("Refused", `an earlier pod was refused: ${refusal.message}`);
  // What follows could get the pod refused or stuck. A later raise that fails only leaves it as it is.
  if (createdAsWritten) return undefined;
  // The static CPU and memory managers make the resize of a Guaranteed pod Infeasible.
  // https://github.com/kubernetes/kubernetes/issues/127262
  if (qos === "Guaranteed" && placement.pinned) {
    return skipOf("PinnedNode", `a Guaranteed pod may land on node ${placement.pinned}, which pins CPUs or memory`);
  }
  const stale = cluster.stale;
  if (stale?.limitRanges && cluster.limitRanges?.length)
    return skipOf("StaleView", "the cache of LimitRanges is stale");
  if (stale?.quotas && cluster.quotas?.length) return skipOf("StaleView", "the cache of ResourceQuotas is stale");
  if (stale?.nodes && qos === "Guaranteed")
    return skipOf("StaleView", "the cache of nodes is stale, and one may pin CPUs");
  return undefined;
}
