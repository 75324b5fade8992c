import * as z from "zod";
import { withContainerDefaults } from "./defaults.ts";
import { constraintOf, type DaemonSet } from "./nodes.ts";
import { metadataSchema, type PodSpec, podSchema, stages } from "./pod.ts";
import { max, toMilli } from "./quantity.ts";
import type { Resource } from "./size.ts";

function requestOf(spec: PodSpec, resource: Resource): bigint {
  const ofContainers = stages(spec)
    .map((stage) => stage.reduce((sum, { resources }) => sum + toMilli(resources?.requests?.[resource]), 0n))
    .reduce(max);
  return (toMilli(spec.resources?.requests?.[resource]) || ofContainers) + toMilli(spec.overhead?.[resource]);
}

/** Parses a DaemonSet into its node constraints and the requests of one of its pods. */
export const daemonSetSchema = z
  .object({ metadata: metadataSchema, spec: z.object({ template: podSchema }) })
  .transform(({ metadata, spec: { template } }): DaemonSet => {
    const { spec } = withContainerDefaults(template, []);
    return {
      key: `${metadata.namespace}/${metadata.name}`,
      constraint: constraintOf(spec),
      requests: { cpu: requestOf(spec, "cpu"), memory: requestOf(spec, "memory") },
    };
  });
