// The sizes between which a container may be moved. Caps, OOM bumps, VPAs and others' resizes are settled here.
import { startupFrom } from "../../../shared/boost/startup-size.ts";
import { max, min } from "../../../shared/kube/quantity.ts";
import {
  FIELDS,
  type Field,
  justUnder,
  larger,
  mapSize,
  type Resource,
  type Resources,
  requestEqualsLimit,
  type Size,
  sameSize,
  sizeOf,
  smaller,
} from "../../../shared/kube/size.ts";
import { raise } from "../../../shared/policy/amount.ts";
import { parseSetting } from "../../../shared/policy/policy.ts";
import { recommendedCpu } from "../../../shared/policy/vpa.ts";
import { type ContainerPlan, templateOf } from "../../../shared/stored/plan.ts";
import type { ManagedContainer } from "./container.ts";
import type { Facts } from "./facts.ts";
import { wasResizedWhileBoosted, withoutCarriedRatio } from "./foreign-resize.ts";

export const MOST_OOM_BUMPS = 3;

/** What has happened to a boost, as far as that moves its sizes. */
export interface History {
  oomKills: number;
  /** Status shows that it has ended. */
  ended: boolean;
  /** It was made or changed after admission. */
  renewed: boolean;
  /** Its request has been under its startup value. */
  wasShort: boolean;
  /** The pod's last resize was not its first. */
  wasResizedBefore?: boolean;
  /** Replaces the plan's. */
  postStartup: Resources | undefined;
  /** The resize by someone else that `postStartup` was worked out from. */
  correctedFrom?: Resources | undefined;
}

/** One resource of one container. A value that we did not boost is the spec's in all of these. */
export interface Sizes {
  spec: Size;
  /** Where a raise takes it: never below `spec`, and never above the cap unless `spec` is. */
  up: Size;
  /** The same, if it had never grown past the size that admission found acceptable. */
  upAsAdmitted: Size;
  /** Where the unboost takes it. */
  down: Size;
  template: Size;
  /** The least that a boost is left with while it lasts: the larger of the template and the post-startup size. */
  floor: Size;
  /** Where it is to end, as status keeps it. */
  post: Size;
  /** Whether the plan moves this resource at all. */
  planned: boolean;
  /** Someone else has resized a value that the plan moves. */
  foreign: boolean;
  /** A resize of ours has left it above where it is to end. */
  raisedByUs: boolean;
  /** Someone else's resize has carried the boost over, and so is not where it is to end. */
  carriesBoost: boolean;
}

export const isDown = ({ spec, down }: Sizes): boolean => sameSize(spec, down);

/** The plan's startup memory after so many OOM kills. Anyone who can edit the pod may have damaged the setting. */
function bumpedMemory(plan: ContainerPlan, kills: number): Size {
  let size = sizeOf(plan.startup, "memory");
  try {
    const amounts = (plan.oomBump && parseSetting("oom-bump", plan.oomBump)["oom-bump"]) || [];
    for (let bump = 0; bump < Math.min(kills, MOST_OOM_BUMPS); bump++)
      size = amounts.map((amount) => raise(size, amount, "memory")).reduce(larger, size);
    return size;
  } catch {
    return sizeOf(plan.startup, "memory");
  }
}

/** The sizes that the plan, its status and a VPA name for one resource, whatever the spec has. */
interface Named {
  startup: Size;
  template: Size;
  plannedPost: Size;
  post: Size;
  followsVpa: boolean;
}

function namedSizes({ plan, name }: ManagedContainer, resource: Resource, history: History, facts: Facts): Named {
  const template = sizeOf(templateOf(plan), resource);
  const followsVpa = resource === "cpu" && !!plan.vpa;
  // Once status has the recommendation that the boost ended at, later ones are the VPA's to apply.
  const vpa = followsVpa && !history.ended ? facts.vpas?.get(plan.vpa ?? "") : undefined;
  return {
    startup: resource === "memory" ? bumpedMemory(plan, history.oomKills) : sizeOf(plan.startup, resource),
    template,
    plannedPost: sizeOf(plan.postStartup, resource),
    post: vpa ? recommendedCpu(vpa, name, template) : sizeOf(history.postStartup ?? plan.postStartup, resource),
    followsVpa,
  };
}

/** A re-boost starts from the size that the container has been given since, if that makes it larger. */
function startupNow({ plan }: ManagedContainer, resource: Resource, history: History, named: Named): Size {
  const since = sizeOf(history.postStartup, resource);
  if (!history.postStartup || !(history.renewed || history.ended) || sameSize(since, named.plannedPost))
    return named.startup;
  return larger(named.startup, startupFrom(plan, since, resource));
}

const wasSetByUs = ({ own }: ManagedContainer, resource: Resource, field: Field) =>
  own.includes(`${field}.${resource}`);

/** Whether a value is ours to move. */
function isOurs(container: ManagedContainer, resource: Resource, field: Field, named: Named): boolean {
  const { startup, template, plannedPost, post, followsVpa } = named;
  const isSet = sizeOf(container.spec, resource)[field] > 0n && post[field] > 0n;
  if (!isSet || container.frozen.includes(resource)) return false;
  const isBoosted = startup[field] !== plannedPost[field] || startup[field] !== template[field];
  // An OOM bump is ours even if its status was never saved.
  return isBoosted || wasSetByUs(container, resource, field) || (followsVpa && startup[field] !== post[field]);
}

/** A booster that we have replaced may own the very value that the plan expects. That is no one's change. */
function isAsPlanned(value: bigint, field: Field, history: History, { startup, plannedPost }: Named): boolean {
  if (history.postStartup) return false;
  if (!history.ended && value === startup[field]) return true;
  return (history.ended || history.renewed) && value === plannedPost[field];
}

/** Whether the request may equal the limit, with no change to the pod's QoS class. */
function mayBeExact({ plan, spec }: ManagedContainer, resource: Resource): boolean {
  const other = resource === "cpu" ? "memory" : "cpu";
  const otherKeepsBurstable = [spec, plan.postStartup].every(
    (resources) => !requestEqualsLimit(sizeOf(resources, other)),
  );
  return otherKeepsBurstable || requestEqualsLimit(sizeOf(plan.postStartup, resource));
}

/** A cap, or a request that is not ours, can put the request above the limit, or make the pod Guaranteed. */
const clashes = (size: Size, { plannedPost, post }: Named): boolean =>
  size.limits > 0n &&
  (size.requests > size.limits ||
    (requestEqualsLimit(size) && !requestEqualsLimit(plannedPost) && !requestEqualsLimit(post)));

/** If someone else's resize has carried the boost over, returns what it would have made of the unboosted container. */
function withoutCarriedBoost(container: ManagedContainer, resource: Resource, history: History, named: Named) {
  const spec = sizeOf(container.spec, resource);
  const isTheirs = (field: Field) => container.foreign.includes(`${field}.${resource}`);
  const { post } = named;
  if (!isTheirs("limits")) {
    // Only the boosted limit has let their request in. Without it, the VerticalPodAutoscaler stops at the limit.
    const isAboveLimit = isTheirs("requests") && spec.requests > post.limits && spec.limits > post.limits;
    if (!isAboveLimit || post.limits === 0n || spec.requests === named.startup.requests) return undefined;
    return { ...post, requests: mayBeExact(container, resource) ? post.limits : justUnder(post.limits, resource) };
  }
  if (!wasResizedWhileBoosted(container)) return undefined;
  // Their resize has changed the size that a re-boost starts from, so it cannot be worked out a second time.
  const hasTheirRequest = !isTheirs("requests") || spec.requests === post.requests;
  const isCorrected = hasTheirRequest && spec.limits === sizeOf(history.correctedFrom, resource).limits;
  if (isCorrected && spec.limits !== post.limits) return post;
  const startups = [named.startup, startupNow(container, resource, history, named)];
  const boostsRequest = named.startup.requests > named.plannedPost.requests;
  if (boostsRequest && !sameSize(spec, post) && startups.some((startup) => sameSize(spec, startup))) return post;
  const mayHaveBeenShort = history.wasShort || history.renewed || !!container.plan.heldBack || !!container.exit;
  // Only a CPU request is lent in part. Any other is whole, or the limit is boosted alone. But after an earlier
  // resize, a re-boost may have started from a size that nothing records any more.
  const hasVaried = mayHaveBeenShort && ((resource === "cpu" && boostsRequest) || !!history.wasResizedBefore);
  const limitAlone = mayHaveBeenShort ? startups.map(({ limits }) => ({ requests: post.requests, limits })) : [];
  return withoutCarriedRatio(container, resource, { startups: [...startups, ...limitAlone], post, hasVaried });
}

export function sizesOf(container: ManagedContainer, resource: Resource, history: History, facts: Facts): Sizes {
  const spec = sizeOf(container.spec, resource);
  const named = namedSizes(container, resource, history, facts);
  const ours = (field: Field) => isOurs(container, resource, field, named);
  const planned = FIELDS.some(ours);
  const isForeign = (field: Field) =>
    planned && container.foreign.includes(`${field}.${resource}`) && !isAsPlanned(spec[field], field, history, named);
  const capped = (value: bigint, field: Field) => min(value, max(facts.max?.[resource] ?? value, spec[field]));
  /** Changes only the values that are ours. */
  const moved = (value: (field: Field) => bigint) => mapSize((field) => (ours(field) ? value(field) : spec[field]));

  const adopts = facts.onForeignResize !== "restore";
  const foreign = FIELDS.some(isForeign);
  const uncarried = foreign && adopts ? withoutCarriedBoost(container, resource, history, named) : undefined;
  const post = uncarried ?? mapSize((field) => (isForeign(field) && adopts ? spec[field] : named.post[field]));
  // Only a recommendation, or undoing someone's resize, can make the way down lead upwards.
  const lowered = moved((field) =>
    named.followsVpa || isForeign(field) ? capped(post[field], field) : min(post[field], spec[field]),
  );
  const mayMoveRequest = ours("requests") && !isForeign("requests") && !requestEqualsLimit(named.plannedPost);
  const keptApart = mayMoveRequest
    ? { ...lowered, requests: justUnder(lowered.limits, resource) }
    : { requests: min(lowered.requests, spec.limits), limits: spec.limits };
  const valid = clashes(lowered, named) ? keptApart : lowered;

  const raisedTo = (startup: Size): Size => {
    const up = moved((field) => max(spec[field], capped(startup[field], field)));
    return up.limits > 0n && up.requests > up.limits ? { ...up, requests: spec.requests } : up;
  };
  const isAbove = (field: Field) => wasSetByUs(container, resource, field) && spec[field] > lowered[field];
  const up = raisedTo(startupNow(container, resource, history, named));
  return {
    spec,
    up,
    upAsAdmitted: raisedTo(named.startup),
    down: uncarried ? mapSize((field) => capped(post[field], field)) : valid,
    template: moved((field) => min(spec[field], named.template[field]) || spec[field]),
    floor: smaller(
      up,
      moved((field) => max(named.template[field], post[field])),
    ),
    post,
    planned,
    foreign,
    carriesBoost: !!uncarried,
    raisedByUs: !clashes(lowered, named) && FIELDS.some(isAbove),
  };
}
