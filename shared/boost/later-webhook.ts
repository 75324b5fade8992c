/**
 * A webhook that runs after ours sees the boosted size, and may work out its own from that. The VerticalPodAutoscaler's
 * sets the request, and keeps the ratio of limit to request that it finds. When we are reinvoked, such a size counts as
 * what that webhook would have made of the unboosted pod.
 */
import { min } from "../kube/quantity.ts";
import {
  justUnder,
  type Resource,
  requestEqualsLimit,
  type Size,
  sameRatio,
  sizeOf,
  withRequestRoundedDown,
} from "../kube/size.ts";
import { boosts, type ContainerPlan, templateOf } from "../stored/plan.ts";

/** Returns the size without our boost, if someone has set another request since `plan` was applied. */
export function unboostedAfterLaterWebhook(
  current: Size,
  resource: Resource,
  plan: ContainerPlan,
  isUpdatedByVpa: boolean,
): Size | undefined {
  const [created, template] = [sizeOf(plan.heldBack ?? plan.startup, resource), sizeOf(templateOf(plan), resource)];
  if (!boosts(plan, resource) || template.requests === 0n || current.requests === created.requests) return undefined;
  // Other webhooks round a request up, and that must not make a boosted one permanent.
  const mayBeRoundedBoost = created.requests > template.requests && current.requests > created.requests;
  if (mayBeRoundedBoost && !isUpdatedByVpa) return undefined;
  if (sameRatio(current, created)) return withRequestRoundedDown(template, current.requests, resource);
  if (current.limits !== created.limits) return undefined;
  if (template.limits === 0n) return current;
  // With `RequestsOnly` the limit stays, and the request stops there.
  const most = requestEqualsLimit(template) ? template.limits : justUnder(template.limits, resource);
  return { requests: min(current.requests, most), limits: template.limits };
}
