// What pods take from a node, as the scheduler counts it: every resource, in thousandths.
import type { V1Container, V1Pod } from "@kubernetes/client-node";
import { isSidecar } from "../../../shared/kube/pod.ts";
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

type Read = (container: V1Container) => Amounts;

const inSpec: Read = ({ resources }) => amountsOf(resources?.requests);

/** Each plain init container runs beside the sidecars before it. */
function peakOfInit({ spec }: V1Pod, read: Read): Amounts {
  let [sidecars, peak]: [Amounts, Amounts] = [{}, {}];
  for (const container of spec?.initContainers ?? []) {
    if (isSidecar(container)) sidecars = plus(sidecars, read(container));
    else peak = most(peak, plus(sidecars, read(container)));
  }
  return peak;
}

function total(pod: V1Pod, read: Read, podLevel: Amounts): Amounts {
  const { initContainers = [], containers = [], overhead } = pod.spec ?? {};
  const lasting = [...initContainers.filter(isSidecar), ...containers].map(read).reduce(plus, {});
  return plus({ ...most(lasting, peakOfInit(pod, read)), ...podLevel, pods: 1000n }, amountsOf(overhead));
}

/** What its spec asks for. */
export const requestsOf = (pod: V1Pod): Amounts => total(pod, inSpec, amountsOf(pod.spec?.resources?.requests));

/** What it holds now: a request that is on its way down counts until the kubelet has let go of it. */
export function heldBy(pod: V1Pod): Amounts {
  const { containerStatuses = [], initContainerStatuses = [] } = pod.status ?? {};
  type Reported = { resources?: V1Container["resources"]; allocatedResources?: Quantities } | undefined;
  const withStatus = (requests: Amounts, status: Reported) =>
    [status?.resources?.requests, status?.allocatedResources].map(amountsOf).reduce(most, requests);
  const statuses = [...containerStatuses, ...initContainerStatuses];
  const read: Read = (container) =>
    withStatus(
      inSpec(container),
      statuses.find(({ name }) => name === container.name),
    );
  const podLevel = pod.spec?.resources?.requests;
  return total(pod, read, podLevel ? withStatus(amountsOf(podLevel), pod.status as Reported) : {});
}

/** How far its CPU request can fall before a plain init container's is what counts. */
export const cpuAboveInit = (pod: V1Pod): bigint =>
  cpuIn(requestsOf(pod)) - cpuIn(plus(peakOfInit(pod, inSpec), amountsOf(pod.spec?.overhead)));
