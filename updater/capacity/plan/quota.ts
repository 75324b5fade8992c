// What a namespace's quotas can lend, and when their loans must go back.
import type { CoreV1Event } from "@kubernetes/client-node";
import { max, min, parseQuantity, sum } from "../../../shared/kube/quantity.ts";
import { countsScopes, type HardLimit, type Quota } from "../../../shared/kube/quota.ts";
import { type Field, mapSize, type Size } from "../../../shared/kube/size.ts";
import { printable } from "../../../shared/text.ts";
import { timeOf } from "../../pod/observe/instance.ts";
import { type Borrower, evenLevel, lessATenth, shareAt } from "./share.ts";

/** A pod that a controller failed to create. Only the quota's own status can show whether a loan is to blame. */
export interface RefusedPod {
  namespace: string;
  /** Such as `ReplicaSet web-5d8f`. */
  owner: string;
  ownerUid: string | undefined;
  at: number;
  /** The quota, and the CPU that it would not give, where the event repeats the API server's words. */
  exceeded: { quota: string; cpu: Size } | undefined;
}

/** A controller that keeps failing repeats its event at least this often. */
const REFUSAL_LASTS_MS = 300_000;

export const expiryOf = ({ at }: RefusedPod): number => at + REFUSAL_LASTS_MS;

export const isRecent = (refused: RefusedPod, now: number): boolean => now < expiryOf(refused);

function exceededIn(message: string): RefusedPod["exceeded"] {
  const [, quota, requested = ""] = /exceeded quota: ([a-z0-9.-]+), requested: (\S+), used: /.exec(message) ?? [];
  if (!quota) return undefined;
  const amounts = new Map(requested.split(",").map((pair) => pair.split("=", 2) as [string, string]));
  const amount = (...keys: string[]) =>
    parseQuantity(keys.map((key) => amounts.get(key)).find(Boolean) ?? "")?.milli ?? 0n;
  return { quota, cpu: { requests: amount("requests.cpu", "cpu"), limits: amount("limits.cpu") } };
}

/** Reads a `FailedCreate` event. */
export function toRefusedPod(event: CoreV1Event): RefusedPod {
  const { metadata, involvedObject, series, lastTimestamp, eventTime, message = "" } = event;
  return {
    namespace: metadata.namespace ?? "",
    owner: printable(`${involvedObject.kind} ${involvedObject.name}`, 100),
    ownerUid: involvedObject.uid,
    at: timeOf(series?.lastObservedTime ?? lastTimestamp ?? eventTime ?? metadata.creationTimestamp) ?? 0,
    exceeded: exceededIn(message),
  };
}

export interface QuotaState {
  quotas: readonly Quota[];
  /** Those of the namespace, on a node or not. */
  borrowers: readonly Borrower[];
  /** The last pod that was not created there, while its controller may still be trying. */
  refused: RefusedPod | undefined;
}

export const cpuHardLimits = ({ hardLimits }: Quota): HardLimit[] =>
  hardLimits.filter(({ resource }) => resource === "cpu");

const countedBy = (quota: Quota, { borrowers }: QuotaState) =>
  borrowers.filter(({ pod, loan }) => !loan.waitsForRoom && countsScopes(quota, pod.scopes));

/** What the refused pod needs of a quota. Where the event does not say, it is taken to be a sibling of a borrower. */
function neededOf(quota: Quota, field: Field, state: QuotaState): bigint {
  if (!state.refused) return 0n;
  const { exceeded } = state.refused;
  if (exceeded) return exceeded.quota === quota.name ? exceeded.cpu[field] : 0n;
  return countedBy(quota, state).reduce((largest, { loan }) => max(largest, loan.floor[field]), 0n);
}

/** Shares out each quota once. Returns a function for the most CPU that they then let one borrower have borrowed. */
export function quotaShares(state: QuotaState): (borrower: Borrower) => Size {
  // A raise that has been allowed may be stored at any moment.
  const claimOf = ({ loan, raise }: Borrower, field: Field) => ({
    least: max(loan.has[field], min(raise?.cpu[field] ?? 0n, loan.whole[field])),
    most: loan.whole[field],
  });
  const levels = state.quotas.flatMap((quota) =>
    cpuHardLimits(quota).map(({ field, hard, used }) => {
      const sharing = countedBy(quota, state).filter(({ loan }) => loan.shares);
      const claims = sharing.map((each) => claimOf(each, field));
      const free = hard - used - neededOf(quota, field, state) + sum(sharing.map(({ loan }) => loan.has[field]));
      return { quota, field, level: evenLevel(lessATenth(free), claims) };
    }),
  );
  return (borrower) => {
    const { pod, loan } = borrower;
    const binding = loan.waitsForRoom ? [] : levels.filter(({ quota }) => countsScopes(quota, pod.scopes));
    return mapSize((field) =>
      binding
        .filter((each) => each.field === field)
        .reduce((most, { level }) => min(most, shareAt(level, claimOf(borrower, field))), loan.whole[field]),
    );
  };
}

/** The hard limits that have too little left for the refused pod. */
export const exhausted = (state: QuotaState): { quota: Quota; hardLimit: HardLimit }[] =>
  state.quotas.flatMap((quota) =>
    cpuHardLimits(quota)
      .filter(({ field, hard, used }) => neededOf(quota, field, state) > max(hard - used, 0n))
      .map((hardLimit) => ({ quota, hardLimit })),
  );

/**
 * What each borrower keeps, if the loans are what exhausts the quota. We cannot know how many more pods are
 * behind it, and their controller waits longer after each refusal. So what the quota counts goes back whole.
 */
export function planQuotaYield(state: QuotaState): Map<Borrower, Size> {
  const keeps = new Map<Borrower, Size>();
  for (const { quota, hardLimit } of exhausted(state)) {
    const { field, hard, used } = hardLimit;
    const holders = countedBy(quota, state).filter(({ loan }) => loan.has[field] > 0n);
    const withoutLoans = hard - used + sum(holders.map(({ loan }) => loan.has[field]));
    // A recount can overwrite the charges of pods that are being created. Loans that then exceed the quota go back too.
    if (withoutLoans < (used > hard ? 0n : neededOf(quota, field, state))) return new Map();
    for (const each of holders) keeps.set(each, { ...(keeps.get(each) ?? each.loan.whole), [field]: 0n });
  }
  return keeps;
}
