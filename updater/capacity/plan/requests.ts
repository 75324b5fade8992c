// What pods take from a node, as the scheduler counts it: every resource, in thousandths.
import type { V1Container, V1Pod } from "@kubernetes/client-node";
import { type PodSpec, stages } from "../../../shared/kube/pod.ts";
import { max, toMilli } from "../../../shared/kube/quantity.ts";

export type Amounts = Readonly<Record<string, bigint>>;

type Quantities = Record<string, string> | undefined;

export const amountsOf = (list: Quantities): Amounts =>
  Object.fromEntries(Object.entries(list ?? {}).map(([name, value]) => [name, toMilli(value)]));

function combine(a: Amounts, b: Amounts, how: (a: bigint, b: bigint) => bigint): Amounts {
  return Object.fromEntries(Object.keys({ ...a, ...b }).map((name) => [name, how(a[name] ?? 0n, b[name] ?? 0n)]));
}

export const plus = (a: Amounts, b: Amounts): Amounts => combine(a, b, (x, y) => x + y);
export const minus = (a: Amounts, b: Amounts): Amounts => combine(a, b, (x, y) => x - y);
export const most = (a: Amounts, b: Amounts): Amounts => combine(a, b, max);

export const cpuIn = (amounts: Amounts): bigint => amounts.cpu ?? 0n;

export const fits = (requests: Amounts, room: Amounts): boolean =>
  Object.entries(requests).every(([name, amount]) => amount === 0n || amount <= (room[name] ?? 0n));

type Reported = { resources?: V1Container["resources"]; allocatedResources?: Quantities };

const inSpec = ({ resources }: V1Container): Amounts => amountsOf(resources?.requests);

const inStatus = (status: Reported | undefined): Amounts =>
  most(amountsOf(status?.resources?.requests), amountsOf(status?.allocatedResources));

/** The sum for each set of containers that run together. The first is that of the regular ones and the sidecars. */
const stageTotals = ({ spec }: V1Pod, read: typeof inSpec): Amounts[] =>
  stages(spec as PodSpec).map((stage) => (stage as V1Container[]).map(read).reduce(plus, {}));

const withOverhead = ({ spec }: V1Pod, amounts: Amounts): Amounts => plus(amounts, amountsOf(spec?.overhead));

/**
 * A kubelet that reports the pod's total in its status has included the RuntimeClass's overhead. The scheduler and the
 * kubelet's admission then add it again: https://github.com/kubernetes/kubernetes/issues/139627
 */
const reportsTotal = (status: Reported | undefined) => !!status?.allocatedResources && !!status.resources?.requests;

/** What it takes from a node once the kubelet has applied its spec. */
export function requestsOf(pod: V1Pod): Amounts {
  const podLevel = amountsOf(pod.spec?.resources?.requests);
  const total = withOverhead(pod, { ...stageTotals(pod, inSpec).reduce(most), ...podLevel, pods: 1000n });
  return reportsTotal(pod.status as Reported) ? withOverhead(pod, total) : total;
}

/** What it holds now: a request that is on its way down counts until the kubelet has let go of it. */
export function heldBy(pod: V1Pod): Amounts {
  const statuses = [...(pod.status?.containerStatuses ?? []), ...(pod.status?.initContainerStatuses ?? [])];
  const statusOf = ({ name }: V1Container) => statuses.find((each) => each.name === name);
  const reported = stageTotals(pod, (container) => most(inSpec(container), inStatus(statusOf(container))));
  return most(requestsOf(pod), withOverhead(pod, reported.reduce(most, inStatus(pod.status as Reported))));
}
