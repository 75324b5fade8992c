// Step 2: which size does each state want? `desiredSize` gives every size that the updater writes.
import { max, min } from "../../../shared/kube/quantity.ts";
import {
  FIELDS,
  type Field,
  larger,
  mapResources,
  mapSize,
  type Resource,
  type Size,
  sameSize,
  sizeOf,
  smaller,
  withRequest,
} from "../../../shared/kube/size.ts";
import { isPodLevel } from "../observe/container.ts";
import { allocatedOf, lacksRoomOnNode } from "../observe/kubelet.ts";
import type { PodState } from "./advance.ts";
import { withRequestsForHpa } from "./hpa.ts";
import { allowsRaise, demandsYield } from "./inputs.ts";
import {
  asksForRoom,
  findsNoNode,
  hasYielded,
  keepsBoost,
  type Loan,
  loanOf,
  mayRaise,
  staysAsWritten,
  takesRoom,
} from "./loan.ts";
import { covering, lowerIntoRanges, type SizedContainer, type Sizes, sizesByName, withSizes } from "./sizes.ts";

/** What we settle for after the API server has refused the size that we would like best. */
interface Fallback {
  /** The limit moves in step with the request, for a policy on their ratio. Every size on that line is as valid as its ends. */
  keepsRatio?: boolean;
  /** A re-boost goes no further than the size that admission found acceptable. */
  asAdmitted?: boolean;
  /** Only what takes no room is raised. */
  takesNoRoom?: boolean;
}

/** They are tried in this order. */
const FALLBACKS: Fallback[] = [
  { keepsRatio: true },
  { asAdmitted: true },
  { asAdmitted: true, keepsRatio: true },
  { takesNoRoom: true },
  { takesNoRoom: true, asAdmitted: true },
];

export type Target = SizedContainer & { desired: Record<Resource, Size> };

/** What the size of one container depends on, beside the container itself. */
interface Context {
  loan: Loan | undefined;
  fallback: Fallback;
  /** The containers before it, which for `spec.resources` are all of them. */
  earlier: readonly Target[];
}

function desiredSize(sized: SizedContainer, resource: Resource, context: Context): Size {
  const { isPlanned, spec } = sized.sizes[resource];
  if (!isPlanned) return spec;
  if (sized.inputs.owesRecount) return resource === "cpu" ? sizeForRecount(sized.sizes.cpu) : spec;
  const size = keepsBoost(sized, resource)
    ? boostedSize(sized, resource, context)
    : unboostedSize(sized, resource, context);
  return isPodLevel(sized.container) ? coveringContainers(sized, resource, size, context.earlier) : size;
}

/** A boost that has not ended wants its startup size, as far as there is room for it. */
function boostedSize(sized: SizedContainer, resource: Resource, context: Context): Size {
  const { spec, floor, startup, postStartup } = sized.sizes[resource];
  const shrinkTo = resource === "cpu" && sized.inputs.shrinkTo;
  const onNode = sizeThatHasRoom(sized, resource, context);
  const size = shrinkTo ? smaller(smaller(spec, onNode), allowedCpu(sized, shrinkTo, floor, startup, context)) : onNode;
  // A LimitRange may take from the boost, and from nothing else.
  return sameSize(size, spec) ? spec : larger(lowerIntoRanges(sized, resource, size), smaller(size, postStartup));
}

function sizeThatHasRoom(sized: SizedContainer, resource: Resource, context: Context): Size {
  const { container, boost, inputs, sizes, now } = sized;
  const { spec, floor, startup, template, postStartup } = sizes[resource];
  // The next instance has to begin as it was written, too.
  if (container.state === "down" && staysAsWritten(sized, resource)) return smaller(spec, floor);
  if (findsNoNode(sized)) return withRequestOf(template, sized, resource, context);
  if (lacksRoomOnNode(sized)) {
    const limits = sizeOf(container.actual, resource).limits || postStartup.limits;
    return withRequestOf(
      smaller(spec, { requests: allocatedOf(container, resource), limits }),
      sized,
      resource,
      context,
    );
  }
  if (resource === "cpu" && hasYielded(boost) && demandsYield(inputs.allowance, now) && !context.loan?.waitsForRoom)
    return smaller(spec, allowedCpu(sized, inputs.allowance?.cpu, floor, startup, context));
  // Only a request that follows an HPA can want less than it has.
  if (FIELDS.some((field) => startup[field] < spec[field])) return loweredForHpa(sizes[resource], context);
  return mayRaise(sized, resource) ? raisedSize(sized, resource, context) : spec;
}

/** The request goes back, and the limit stays boosted unless it has to follow. */
function withRequestOf(size: Size, { pod, sizes }: SizedContainer, resource: Resource, { fallback }: Context): Size {
  return pod.guaranteed || fallback.keepsRatio ? size : { ...size, limits: sizes[resource].spec.limits };
}

function loweredForHpa({ spec, startup, postStartup }: Sizes, { fallback }: Context): Size {
  const size = smaller(spec, startup);
  return fallback.keepsRatio ? smaller(size, withRequest(postStartup, size.requests, "cpu")) : size;
}

function raisedSize(sized: SizedContainer, resource: Resource, context: Context): Size {
  const { pod, inputs, sizes, now } = sized;
  const { loan, fallback } = context;
  const { spec, floor, startup, startupAsAdmitted } = sizes[resource];
  const top = fallback.asAdmitted ? startupAsAdmitted : startup;
  // A raise waits for its allowance, so that one write raises both the request and the limit.
  if (loan?.asks && !inputs.allowance) return spec;
  if (!asksForRoom(sized, resource)) return top;
  if (allowsRaise(inputs.allowance, now) && !fallback.takesNoRoom) {
    if (resource === "memory" && inputs.allowance?.memory) return top;
    const allowed =
      resource === "cpu"
        ? larger(spec, allowedCpu(sized, inputs.allowance?.cpu, smaller(floor, top), top, context))
        : spec;
    if (isWorthRaising(sizes[resource], allowed)) return allowed;
  }
  const limitMayRiseAlone = !pod.guaranteed && !fallback.keepsRatio && !takesRoom(sized, resource, "limits");
  return limitMayRiseAlone ? { ...top, requests: spec.requests } : spec;
}

/** Every container of a pod goes the same share of the way from its floor to its top. The limit stays as high as it may. */
function allowedCpu(
  { pod }: SizedContainer,
  lent: Size | undefined,
  floor: Size,
  top: Size,
  { loan, fallback }: Context,
): Size {
  const shareOf = (field: Field) => {
    const whole = loan?.whole[field] ?? 0n;
    return whole > 0n ? { part: min(lent?.[field] ?? 0n, whole), whole } : { part: 1n, whole: 1n };
  };
  const [requests, limits] = [shareOf("requests"), shareOf("limits")];
  const lesser = requests.part * limits.whole <= limits.part * requests.whole ? requests : limits;
  const shares = { requests: lesser, limits: pod.guaranteed || fallback.keepsRatio ? lesser : limits };
  return mapSize((field) => floor[field] + ((top[field] - floor[field]) * shares[field].part) / shares[field].whole);
}

/** After the first, a raise must bring a quarter of the boost or the rest of it. That bounds the writes of a start. */
function isWorthRaising({ spec, floor, startup }: Sizes, size: Size): boolean {
  return FIELDS.some((field) => {
    const gain = size[field] - spec[field];
    const isFirstOrLast = spec[field] <= floor[field] || size[field] === startup[field];
    return gain > 0n && (isFirstOrLast || gain * 4n >= startup[field] - floor[field]);
  });
}

/** A boost that has ended wants its post-startup size, unless the kubelet has refused that. */
function unboostedSize(sized: SizedContainer, resource: Resource, { fallback }: Context): Size {
  const { pod, container, boost, inputs, sizes, now } = sized;
  const { spec, startup, postStartup } = sizes[resource];
  // After a drain no one would try again, so the size stays in the spec for the kubelet to retry.
  if (inputs.drain || !container.actual) return postStartup;
  const inForce = sizeOf(container.actual, resource);
  if (boost.withdrawn) return inForce;
  if (resource !== "memory" || now >= (boost.memoryRetryAt ?? 0) || inForce.limits <= postStartup.limits)
    return postStartup;
  // The kubelet applies a resize as a whole, so a limit that it refuses is put back between tries. The request stays low.
  const requests = fallback.keepsRatio ? startup.requests : spec.requests;
  return { requests: pod.guaranteed ? inForce.limits : requests, limits: inForce.limits };
}

/** `spec.resources` goes down only as far as its containers do. Its memory limit waits until all of theirs are down. */
function coveringContainers(
  podLevel: SizedContainer,
  resource: Resource,
  size: Size,
  containers: readonly Target[],
): Size {
  const waits =
    resource === "memory" &&
    containers.some(({ desired, sizes }) => desired.memory.limits > sizes.memory.postStartup.limits);
  const own = waits ? { ...size, limits: max(size.limits, podLevel.sizes.memory.spec.limits) } : size;
  return covering(
    podLevel,
    resource,
    own,
    sizesByName(containers, ({ desired }) => desired[resource]),
  );
}

/** The least that every runtime reports as a change, in millicores. */
const SMALLEST_RAISE = 10n;

/**
 * When a raise meets another write to its pod, the API server admits it a second time, and the quota may then refuse it
 * for its own first charge. The smallest raise fits into the half that was not lent, and has the quota counted again.
 */
const sizeForRecount = ({ spec, startup }: Sizes): Size =>
  smaller(
    startup,
    mapSize((field) => spec[field] + SMALLEST_RAISE),
  );

export interface DesiredPod extends PodState {
  containers: Target[];
  /** What the pod has borrowed and would borrow. Undefined once its boosts are over. */
  loan: Loan | undefined;
  /** The containers again, with the sizes to try in turn if those above are refused. */
  fallbacks(): Target[][];
}

export function desiredSizes(state: PodState): DesiredPod {
  const sized = withRequestsForHpa(withSizes(state.containers));
  const loan = loanOf(state.pod, sized);
  function targetsWith(fallback: Fallback): Target[] {
    const earlier: Target[] = [];
    for (const each of sized)
      earlier.push({
        ...each,
        desired: mapResources((resource) => desiredSize(each, resource, { loan, fallback, earlier })),
      });
    return earlier;
  }
  return { ...state, containers: targetsWith({}), loan, fallbacks: () => FALLBACKS.map(targetsWith) };
}
