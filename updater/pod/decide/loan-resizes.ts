// The resizes that a grant leads to. Every container of a pod gets the same share of its own boost.
import { min } from "../../../shared/kube/quantity.ts";
import { FIELDS, type Field, larger, mapSize, RESOURCES, type Size, smaller } from "../../../shared/kube/size.ts";
import type { Grant } from "../observe/facts.ts";
import type { ManagedPod } from "../observe/managed-pod.ts";
import type { Sizes } from "../observe/sizes.ts";
import { isLoan } from "./loan.ts";
import { asksForRoom, type Loan, loanOf } from "./loan-of-pod.ts";
import { type Resize, resizeTo, type Target } from "./resize.ts";
import type { Situation } from "./situation.ts";
import { wanted } from "./wanted.ts";

/** How much of the way from the floor to the startup size each value goes: `part` of `whole`. */
type Share = Record<Field, { part: bigint; whole: bigint }>;

const ALL = { part: 1n, whole: 1n };

/**
 * The ways to have this much of a loan, best first. The limit stays as high as it may. If that is refused, as by a
 * LimitRange's ratio, it moves in step with the request: every size on that line is as valid as its two ends.
 */
function sharesOf(pod: ManagedPod, loan: Loan, cpu: Size): Share[] {
  const shareOf = (field: Field) =>
    loan.whole[field] > 0n ? { part: min(cpu[field], loan.whole[field]), whole: loan.whole[field] } : ALL;
  const [requests, limits] = [shareOf("requests"), shareOf("limits")];
  const lesser = requests.part * limits.whole <= limits.part * requests.whole ? requests : limits;
  const inStep = { requests: lesser, limits: lesser };
  return pod.guaranteed ? [inStep] : [{ requests: lesser, limits }, inStep];
}

const sizeAt = (floor: Size, top: Size, share: Share): Size =>
  mapSize((field) => floor[field] + ((top[field] - floor[field]) * share[field].part) / share[field].whole);

/** After the first, a raise must bring a quarter of the boost or the rest of it. That bounds the writes of a start. */
function isWorthRaising({ spec, floor, up }: Sizes, { requests }: Size): boolean {
  const isFirstOrLast = spec.requests <= floor.requests || requests === up.requests;
  return isFirstOrLast || (requests - spec.requests) * 4n >= up.requests - floor.requests;
}

type Top = (sizes: Sizes) => Size;

const whole: Top = ({ up }) => up;
const asAdmitted: Top = ({ upAsAdmitted }) => upAsAdmitted;

/** A higher limit takes no room on a node, and so needs no grant. */
const limitAlone =
  (top: Top): Target =>
  ({ pod, sizes, boost }, resource) => {
    const { spec } = sizes[resource];
    // A request that is merely short has had its limit raised as far as it could be.
    const isDue = boost.toRaise || sizes[resource].foreign;
    return isDue && !pod.guaranteed ? { ...top(sizes[resource]), requests: spec.requests } : undefined;
  };

const granted =
  (top: Top, share: Share, memory: boolean): Target =>
  (situation, resource) => {
    const sizes = situation.sizes[resource];
    if (!asksForRoom(situation, resource)) return top(sizes);
    if (resource === "memory") return memory ? top(sizes) : limitAlone(top)(situation, resource);
    const size = larger(sizes.spec, sizeAt(smaller(sizes.floor, top(sizes)), top(sizes), share));
    return situation.boost.toRaise || isWorthRaising(sizes, size) ? size : undefined;
  };

/** A re-boost waits for its grant, so that one write raises both the request and the limit. */
export function awaitsGrant(situation: Situation): boolean {
  const { facts, boost } = situation;
  return !facts.grant && !!boost.toRaise && RESOURCES.some((resource) => asksForRoom(situation, resource));
}

function raiseTargets(pod: ManagedPod, loan: Loan | undefined, grant: Grant | undefined): Target[] {
  const tops = [whole, asAdmitted];
  if (!loan?.asks) return tops.map((top) => (situation, resource) => top(situation.sizes[resource]));
  if (!grant) return [];
  const withoutRequest = tops.map(limitAlone);
  if (grant.kind !== "raise") return withoutRequest;
  const shares = sharesOf(pod, loan, grant.cpu);
  return [...tops.flatMap((top) => shares.map((share) => granted(top, share, grant.memory))), ...withoutRequest];
}

/** A LimitRange or a quota may refuse a raise, so each is smaller than the one before. */
export function raises(pod: ManagedPod, situations: readonly Situation[], grant: Grant | undefined): Resize[] {
  if (!situations.some((each) => RESOURCES.some((resource) => wanted(each, resource) === "up"))) return [];
  return raiseTargets(pod, loanOf(pod, situations), grant).flatMap((target) =>
    resizeTo(situations, "up", (situation, resource) =>
      wanted(situation, resource) === "up" ? target(situation, resource) : undefined,
    ),
  );
}

/** A re-boost that status does not show yet would be raised again at once, so it does not yield. */
const mayYield = (situation: Situation): boolean => isLoan(situation, "cpu") && !situation.boost.toRaise;

/** The CPU that a container is left with after a yield. One whose boost has just ended comes down in the same resize. */
function cpuAfterYield(situation: Situation, share: Share): Size {
  const { spec, floor, up, down } = situation.sizes.cpu;
  if (!situation.covers.every((each) => isWithinShare(each, share))) return spec;
  if (mayYield(situation)) return smaller(spec, sizeAt(floor, up, share));
  return wanted(situation, "cpu") === "down" ? smaller(spec, down) : spec;
}

/** The API server refuses a `spec.resources` that is smaller than its containers, so it yields only as far as they do. */
function isWithinShare(situation: Situation, share: Share): boolean {
  const { floor, up } = situation.sizes.cpu;
  const [left, most] = [cpuAfterYield(situation, share), sizeAt(floor, up, share)];
  return FIELDS.every((field) => left[field] <= most[field]);
}

export function yields(pod: ManagedPod, situations: readonly Situation[], grant: Grant | undefined): Resize[] {
  const loan = grant?.kind === "yield" && loanOf(pod, situations);
  if (!loan || loan.waitsForRoom || !situations.some(mayYield)) return [];
  // Once the request is back, a limit that has stayed high must not follow it.
  if (loan.has.requests <= grant.cpu.requests && loan.has.limits <= grant.cpu.limits) return [];
  return sharesOf(pod, loan, grant.cpu).flatMap((share) =>
    resizeTo(situations, "yield", (situation, resource) =>
      resource === "cpu" ? cpuAfterYield(situation, share) : undefined,
    ),
  );
}
