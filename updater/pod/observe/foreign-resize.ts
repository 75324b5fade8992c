/**
 * Someone else's resize normally becomes the post-startup size. But a resizer that reads a boosted container may carry
 * the boost over into what it writes. The VerticalPodAutoscaler keeps the ratio of limit to request that it finds, so it
 * makes 100m/8 of a boosted 50m/4. Such a resize counts as what it would have made of the unboosted container.
 */
import { type Resource, type Size, sameRatio, sizeOf, withRequestRoundedDown } from "../../../shared/kube/size.ts";
import type { ManagedContainer } from "./container.ts";

/** A resizer reads the size that the kubelet reports, and from a cache. So it can see a boost that has just ended. */
const STALE_READ_MS = 60_000;

/** Whether someone else's last resize of this container may have been worked out from its boosted size. */
export function wasResizedWhileBoosted({ stored, foreignResizeAt = 0, exit }: ManagedContainer): boolean {
  if (stored?.phase !== "unboosted" || !stored.endedAt) return true;
  // A re-boost is written before the status that shows it.
  const mayBeReboosted = !!exit && exit.instance >= stored.instance && foreignResizeAt >= (exit.at ?? 0);
  return mayBeReboosted || foreignResizeAt <= Date.parse(stored.endedAt) + STALE_READ_MS;
}

export interface Boosted {
  /** The startup size as admitted, and as a re-boost would have it now. */
  startups: Size[];
  post: Size;
  /** The container may have had other boosted sizes than those, as with a partial loan or a re-boost. */
  hasVaried: boolean;
}

const hasHigherRatio = (a: Size, b: Size): boolean => a.limits * b.requests > b.limits * a.requests;

/** If someone else's limit keeps the ratio of a boosted size, returns their request with the post-startup ratio. */
export function withoutCarriedRatio(
  container: ManagedContainer,
  resource: Resource,
  { startups, post, hasVaried }: Boosted,
): Size | undefined {
  const spec = sizeOf(container.spec, resource);
  // A request that we have raised is a part of the boost, and not of their resize.
  const theirs = container.own.includes(`requests.${resource}`) ? { ...spec, requests: post.requests } : spec;
  if (theirs.requests === 0n || post.requests === 0n || sameRatio(theirs, post)) return undefined;
  const mayBeAnyRatio = hasVaried && [...container.own, ...container.foreign].includes(`requests.${resource}`);
  const isCarried =
    startups.some((startup) => sameRatio(theirs, startup)) || (mayBeAnyRatio && hasHigherRatio(theirs, post));
  return isCarried ? withRequestRoundedDown(post, theirs.requests, resource) : undefined;
}
