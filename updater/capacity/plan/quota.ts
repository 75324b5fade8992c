// What a namespace's quotas lend: half of what would be free without any boost, shared evenly.
import type { FailedCreate } from "../../../shared/kube/failed-create.ts";
import { max, min, parseQuantity, sum } from "../../../shared/kube/quantity.ts";
import { countsScopes, type HardLimit, type Quota } from "../../../shared/kube/quota.ts";
import { FIELDS, type Field, mapSize, type Size, smaller } from "../../../shared/kube/size.ts";
import { type Borrower, evenLevel } from "./share.ts";

/** A pod that a quota has refused. Only the quota's own status can show whether a loan is to blame. */
export interface RefusedPod {
  namespace: string;
  ownerUid: string | undefined;
  at: number;
  quota: string;
  /** The CPU that the quota would not give. */
  cpu: Size;
}

/** A controller that keeps failing waits for up to 1000 s between its tries. */
const REFUSAL_LASTS_MS = 1_200_000;

export const expiryOf = ({ at }: RefusedPod): number => at + REFUSAL_LASTS_MS;

/** Each change to a controller's new pods costs it another refusal, so even its first wait can be 41 s, or twice that. */
const FIRST_WAIT_MS = 120_000;

export const endOfFirstWait = ({ at }: RefusedPod): number => at + FIRST_WAIT_MS;

export const isRecent = (refused: RefusedPod, now: number): boolean => now < expiryOf(refused);

/** Reads a `FailedCreate` event. Returns undefined unless a quota has refused the pod for its CPU. */
export function toRefusedPod(
  namespace: string,
  { controller, message, quota, at }: FailedCreate,
): RefusedPod | undefined {
  const [, requested = ""] = /, requested: (\S+), used: /.exec(message) ?? [];
  const amounts = new Map(requested.split(",").map((pair) => pair.split("=", 2) as [string, string]));
  const amount = (...keys: string[]) =>
    parseQuantity(keys.map((key) => amounts.get(key)).find(Boolean) ?? "")?.milli ?? 0n;
  const cpu = { requests: amount("requests.cpu", "cpu"), limits: amount("limits.cpu") };
  if (!quota || cpu.requests + cpu.limits === 0n) return undefined;
  return { namespace, ownerUid: controller.uid, at, quota, cpu };
}

/** CPU that a pod has just given back. A quota goes on counting it until the kubelet has reported that. */
export interface Returned {
  pod: Borrower["pod"];
  cpu: Size;
}

/** A namespace's quotas and their borrowers at one moment. */
export interface QuotaUse {
  namespace: string;
  quotas: readonly Quota[];
  /** Those of every namespace that one of these quotas counts, on a node or not. */
  borrowers: readonly Borrower[];
}

export interface QuotaState extends QuotaUse {
  /** How they stood before our latest raises, for as long as a quota may not have counted those. */
  beforeRaises?: QuotaUse | undefined;
  returned: readonly Returned[];
  /** The last refused pod of each controller that may still be trying. */
  refused: readonly RefusedPod[];
  now: number;
}

export const cpuHardLimits = ({ hardLimits }: Quota): HardLimit[] =>
  hardLimits.filter(({ resource }) => resource === "cpu");

const counts = (quota: Quota, { namespace, scopes }: Borrower["pod"], state: QuotaUse): boolean =>
  (quota.namespaces ?? [state.namespace]).includes(namespace) && countsScopes(quota, scopes);

/** A pod with `when-full: wait` does not borrow, so its boost counts as any other use of the quota. */
const borrowersUnder = (quota: Quota, state: QuotaUse): Borrower[] =>
  state.borrowers.filter(({ pod, loan }) => !loan.waitsForRoom && counts(quota, pod, state));

/**
 * A refused controller may lack several pods, and each further refusal multiplies its wait. One that has a boosted pod
 * can be woken for each of them. Any other has to find all the room there is when it first tries again.
 */
function roomForController(refused: RefusedPod, field: Field, free: bigint, { borrowers, now }: QuotaState): bigint {
  const onePod = refused.cpu[field];
  if (onePod === 0n || onePod > free) return 0n;
  const canBeWoken = borrowers.some(({ pod }) => pod.owner && pod.owner === refused.ownerUid);
  return canBeWoken || now >= endOfFirstWait(refused) ? onePod : free;
}

/**
 * The room that is kept for pods that are known to come: those that the quota has refused, or else the next pod of a
 * borrower's own rollout. None is kept for a pod that would not fit without the boosts either. If the refused pods do not
 * fit together, all the room is kept, since nothing shows which of them have been created by now.
 */
function keptRoom(quota: Quota, field: Field, free: bigint, state: QuotaState): bigint {
  const ofRefused = state.refused
    .filter((each) => each.quota === quota.name)
    .map((each) => roomForController(each, field, free, state));
  const ofSiblings = borrowersUnder(quota, state).flatMap(({ pod, loan }) => (pod.owner ? loan.floor[field] : []));
  return ofSiblings.filter((needed) => needed <= free).reduce(max, min(free, sum(ofRefused)));
}

/** A raise that has been allowed may be stored at any moment. */
const mayHave = ({ loan, raise }: Borrower, field: Field): bigint =>
  max(loan.has[field], min(raise?.cpu[field] ?? 0n, loan.whole[field]));

/** What would be free under a hard limit without the boosts, if its usage counts exactly what they have. */
const freeWithoutBoosts = (quota: Quota, { field, hard, used }: HardLimit, use: QuotaUse): bigint =>
  hard - used + sum(borrowersUnder(quota, use).map(({ loan }) => loan.has[field]));

function raisedSince(before: QuotaUse, borrowers: readonly Borrower[], field: Field): bigint {
  const had = new Map(before.borrowers.map(({ pod, loan }) => [pod.uid, loan.has[field]]));
  return sum(borrowers.map(({ pod, loan }) => max(0n, loan.has[field] - (had.get(pod.uid) ?? 0n))));
}

/**
 * A quota's usage can lack a raise that has been stored: our watch may be behind, and the quota controller overwrites
 * the charge if it recounts from pods that it read just before. That looks like room that has come free. This returns
 * how much of such room our latest raises could explain.
 */
function doubtfulRoom(quota: Quota, hardLimit: HardLimit, state: QuotaState): bigint {
  const { beforeRaises: before } = state;
  const { field, hard } = hardLimit;
  const quotaBefore = before?.quotas.find(({ name }) => name === quota.name);
  const limitBefore = quotaBefore && cpuHardLimits(quotaBefore).find((each) => each.field === field);
  if (!before || !limitBefore) return 0n;
  const freeBefore = freeWithoutBoosts(quota, { ...limitBefore, hard }, before);
  const cameFree = max(0n, freeWithoutBoosts(quota, hardLimit, state) - freeBefore);
  return min(cameFree, raisedSince(before, borrowersUnder(quota, state), field));
}

/**
 * Works out the most that any one pod may borrow under a hard limit. A quota's usage lags behind our resizes, so what
 * is free is known only within bounds. Raises go by the lower one, and shrinking by the upper.
 */
function levelsOf(quota: Quota, hardLimit: HardLimit, state: QuotaState) {
  const { field, hard, used } = hardLimit;
  const borrowers = borrowersUnder(quota, state);
  const sharing = borrowers.filter(({ loan }) => loan.shares || loan.has[field] > 0n);
  const returned = state.returned.filter(({ pod }) => counts(quota, pod, state)).map(({ cpu }) => cpu[field]);
  const freeAsCounted = freeWithoutBoosts(quota, hardLimit, state);
  const freeAtLeast = freeAsCounted - doubtfulRoom(quota, hardLimit, state);
  const freeAtMost = hard - used + sum([...borrowers.map((each) => mayHave(each, field)), ...returned]);
  const lendableOf = (free: bigint, kept = keptRoom(quota, field, free, state)) => min(free / 2n, free - kept);
  // More free room can mean less to lend, because another pod then fits.
  const atLeast = lendableOf(freeAtLeast, keptRoom(quota, field, freeAtMost, state));
  // A refused pod does not wait for the bounds to meet. A boost that has shrunk too far grows again.
  const podIsWaiting = state.refused.some((each) => each.quota === quota.name && each.cpu[field] > hard - used);
  const atMost = max(lendableOf(freeAsCounted), podIsWaiting ? 0n : lendableOf(freeAtMost));
  const fromNothing = sharing.map(({ loan }) => ({ least: 0n, most: loan.whole[field] }));
  const fromNow = sharing.map((each) => ({ least: mayHave(each, field), most: each.loan.whole[field] }));
  return {
    quota,
    field,
    toRaise: evenLevel(atLeast, fromNow),
    toKeep: evenLevel(atMost, fromNothing),
  };
}

/** A boost that has to shrink goes to four fifths of its share, so that not every new pod costs it a resize. */
const wellBelow = (share: bigint): bigint => (share * 4n) / 5n;

export interface QuotaShare {
  /** The most CPU that a raise may leave it with. */
  cpu: Size;
  /** Set if it has more than its share. */
  shrinkTo: Size | undefined;
}

/** Shares out each quota once. Returns a function for what they then let one borrower have borrowed. */
export function quotaShares(state: QuotaState): (borrower: Borrower) => QuotaShare {
  const levels = state.quotas.flatMap((quota) => cpuHardLimits(quota).map((each) => levelsOf(quota, each, state)));
  return (borrower) => {
    const { pod, loan } = borrower;
    const binding = loan.waitsForRoom ? [] : levels.filter(({ quota }) => counts(quota, pod, state));
    const lowest = (level: "toRaise" | "toKeep", field: Field) =>
      binding.filter((each) => each.field === field).reduce((most, each) => min(most, each[level]), loan.whole[field]);
    // A request that follows an HPA may want less than it has, and that is no lack of room.
    const isOver = (field: Field) => min(loan.has[field], loan.whole[field]) > lowest("toKeep", field);
    const shrinkTo = FIELDS.some(isOver)
      ? mapSize((field) => (isOver(field) ? wellBelow(lowest("toKeep", field)) : loan.whole[field]))
      : undefined;
    const cpu = mapSize((field) => max(mayHave(borrower, field), lowest("toRaise", field)));
    return { cpu: smaller(cpu, shrinkTo ?? cpu), shrinkTo };
  };
}

/** Whether the quota that refused a pod has room for it by now. */
export const hasRoomFor = (refused: RefusedPod, { quotas }: QuotaState): boolean =>
  quotas
    .filter(({ name }) => name === refused.quota)
    .flatMap(cpuHardLimits)
    .every(({ field, hard, used }) => refused.cpu[field] <= max(hard - used, 0n));
