// Takes a pod through the webhook's own code, without a server.
import jsonPatch from "fast-json-patch";
import { admit, withContainerDefaults } from "../../../shared/index.ts";
import { handleReview, resultOf } from "../../../webhook/review.ts";

export const defaulted = (pod, ranges = []) => JSON.parse(JSON.stringify(withContainerDefaults(pod, ranges)));

/** The options of `--default-hold=0s`, for tests of what happens when a boost ends, and not of when it does. */
export const NO_HOLD = { defaults: { hold: 0 } };

/** The patch, the warnings, and the pod after the patch. */
export function review(given, options, cluster) {
  const object = JSON.parse(JSON.stringify(given));
  const result = handleReview({ uid: "1", namespace: object.metadata?.namespace ?? "default", object }, (pod) =>
    resultOf(pod, admit(pod, options, cluster)),
  );
  const patch = result.patch ? JSON.parse(Buffer.from(result.patch, "base64")) : [];
  return { ...result, patch, pod: jsonPatch.applyPatch(object, patch, true, false).newDocument };
}

/** A pod with each of its plan's post-startup sizes, or those of some containers and resources. */
export function atPostStartup(pod, chosen = () => true) {
  const result = structuredClone(pod);
  const { containers = [], initContainers = [] } = JSON.parse(pod.metadata.annotations["startup-boost/plan"] ?? "{}");
  for (const { name, postStartup } of [...initContainers, ...containers]) {
    const owner =
      [...result.spec.containers, ...(result.spec.initContainers ?? [])].find((each) => each.name === name) ??
      result.spec;
    for (const [field, values] of Object.entries(postStartup)) {
      for (const [resource, value] of Object.entries(values)) {
        if (chosen(name, resource)) owner.resources[field] = { ...owner.resources[field], [resource]: value };
      }
    }
  }
  return result;
}
