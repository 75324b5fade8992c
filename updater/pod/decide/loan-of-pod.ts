// A pod's loan as its node and its quotas see it: the sum over its containers.
import { larger, mapSize, RESOURCES, type Resource, type Size } from "../../../shared/kube/size.ts";
import { isPodLevel } from "../observe/container.ts";
import type { ManagedPod } from "../observe/managed-pod.ts";
import type { Sizes } from "../observe/sizes.ts";
import { largestStage } from "../observe/stages.ts";
import { isLoan, mayEverBorrow } from "./loan.ts";
import type { Situation } from "./situation.ts";
import { wanted } from "./wanted.ts";

/** In thousandths. */
export interface Loan {
  /** The CPU that it has at the least. `has` and `whole` are counted from here. */
  floor: Size;
  has: Size;
  whole: Size;
  /** By how much its memory request is to rise. */
  lacksMemory: bigint;
  /** A request can be raised now, and waits for a grant. */
  asks: boolean;
  /** It has a claim to free room, now or once it runs. */
  shares: boolean;
  /** `when-full: wait`: it takes its whole boost or waits for it, and never yields. */
  waitsForRoom: boolean;
}

export function asksForRoom(situation: Situation, resource: Resource): boolean {
  const { spec, up } = situation.sizes[resource];
  return wanted(situation, resource) === "up" && up.requests > spec.requests;
}

/** Returns undefined for a pod whose boosts are all over. */
export function loanOf(pod: ManagedPod, situations: readonly Situation[]): Loan | undefined {
  const asks = situations.some((each) => RESOURCES.some((resource) => asksForRoom(each, resource)));
  const borrowing = situations.filter((each) => isLoan(each, "cpu"));
  if (!asks && borrowing.length === 0) return undefined;
  const counted = situations.filter(({ container }) => isPodLevel(container) === pod.countsAsPod);
  const cpuAt = (size: (sizes: Sizes) => Size) => {
    const sizeOf = (each: Situation) => (borrowing.includes(each) ? size(each.sizes.cpu) : each.sizes.cpu.spec);
    if (pod.stages && !pod.countsAsPod)
      return largestStage(pod.stages, new Map(counted.map((each) => [each.container.name, sizeOf(each)])));
    const sizes = counted.filter((each) => borrowing.includes(each)).map(sizeOf);
    return mapSize((field) => sizes.reduce((sum, each) => sum + each[field], 0n));
  };
  const floor = cpuAt((sizes) => sizes.floor);
  const aboveFloor = (size: (sizes: Sizes) => Size) => {
    const total = cpuAt((sizes) => larger(size(sizes), sizes.floor));
    return mapSize((field) => total[field] - floor[field]);
  };
  const lacking = situations.filter((each) => asksForRoom(each, "memory"));
  const lack = ({ sizes: { memory } }: Situation) => memory.up.requests - memory.spec.requests;
  const podLevel = lacking.find(({ container }) => isPodLevel(container));
  return {
    floor,
    has: aboveFloor(({ spec }) => spec),
    whole: aboveFloor(({ up }) => up),
    lacksMemory: podLevel ? lack(podLevel) : lacking.reduce((sum, each) => sum + lack(each), 0n),
    asks,
    shares: borrowing.some(mayEverBorrow),
    waitsForRoom: situations.some(({ container }) => container.plan.whenFull === "wait"),
  };
}
