// What admission knows of a cluster, in short.
import { limitRangeSchema, nodeSchema, placer, quotaSchema } from "../../../shared/index.ts";

export const range = (item) => ({
  limitRanges: limitRangeSchema.parse({ metadata: { name: "r" }, spec: { limits: [item] } }),
});
export const quota = (hard, used, spec) => ({
  quotas: [quotaSchema.parse({ metadata: { name: "q" }, spec: { hard, ...spec }, status: { hard, used } })],
});
export const nodes = (list, pinning) => ({
  place: placer(
    new Map(
      list.map(({ name = "n", labels, cpu = "4", memory = "8Gi", kubeletVersion, swap, declaredFeatures, spec }) => [
        name,
        nodeSchema.parse({
          metadata: { name, labels },
          spec,
          status: { allocatable: { cpu, memory }, declaredFeatures, nodeInfo: { kubeletVersion, swap } },
        }),
      ]),
    ),
    pinning,
  ),
});
