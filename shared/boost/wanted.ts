/** The sizes that a policy asks for one container, before anything cuts them. */

import { max, min } from "../kube/quantity.ts";
import {
  describeSize,
  larger,
  mapSize,
  type Resource,
  type Size,
  sameSize,
  smaller,
  withRequest,
} from "../kube/size.ts";
import { POD_LEVEL } from "../names.ts";
import { applyToLimit } from "../policy/amount.ts";
import { type Policy, SIZE_KEYS } from "../policy/policy.ts";
import type { Warn } from "../reasons.ts";
import type { ContainerSizes } from "./sizes.ts";
import { applyStartupKeys, requestWithinLimit } from "./startup-size.ts";

export const subject = ({ name }: { name: string }): string =>
  name === POD_LEVEL ? "spec.resources" : `container ${name}`;

function applyPostStartupKeys(policy: Policy, base: Size, resource: Resource): Size {
  const request = policy[SIZE_KEYS[resource].post];
  const limit = policy[SIZE_KEYS[resource].postLimit];
  const size = request ? withRequest(base, request.value, resource) : base;
  return limit ? { ...size, limits: applyToLimit(size, limit, resource) } : size;
}

/** `keepsGuaranteed` says that this container's request must equal its limit at every size. */
export function setWantedSizes(sizes: ContainerSizes, policy: Policy, keepsGuaranteed: boolean, warn: Warn): void {
  const { resource, template } = sizes;
  const keys = SIZE_KEYS[resource];
  const who = subject(sizes);
  const base = (resource === "cpu" && policy.base?.size(template)) || template;

  /** If `key` made a Guaranteed pod's request and limit differ, `pick` chooses the value for both. */
  const madeValid = (size: Size, key: string, pick: typeof min): Size => {
    if (!keepsGuaranteed || size.requests === size.limits) return requestWithinLimit(size, resource);
    warn("MustStayGuaranteed", `${who}: ${key} cannot apply: a Guaranteed pod's request must equal its limit`);
    return mapSize(() => pick(size.requests, size.limits));
  };

  const raised = applyStartupKeys(policy, base, resource);
  const startup = larger(madeValid(raised, keys.limit, min), larger(template, base));
  // If the post-startup request and limit must be equal, the larger is used, so that the container is not starved.
  const postStartup = madeValid(applyPostStartupKeys(policy, base, resource), keys.postLimit, max);
  sizes.startup = larger(startup, sizes.current);
  sizes.postStartup = smaller(postStartup, startup);

  const lacksLimit = base.limits === 0n && base.requests > 0n && (policy[keys.limit] || policy[keys.postLimit]);
  const changesNothing = sameSize(startup, postStartup) && sameSize(raised, base) && base.requests + base.limits > 0n;
  if (!sameSize(postStartup, sizes.postStartup)) {
    warn(
      "PostStartupTooHigh",
      `${who}: post-startup ${resource} ${describeSize(postStartup)} is above the startup size`,
    );
  } else if (lacksLimit) {
    warn("NothingToRaise", `${who} has no ${resource} limit to change, and an added one could not be removed`);
  } else if (changesNothing) {
    warn("NothingToRaise", `${who}: ${resource} is already ${describeSize(base)}`);
  }
}
