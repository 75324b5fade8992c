import * as z from "zod";
import { BOUNDS } from "../bounds.ts";
import { OWNED_THROUGH } from "../kube/controller-name.ts";
import { controllerOf, metadataSchema, type Pod } from "../kube/pod.ts";
import { min, quantitySchema, toMilli } from "../kube/quantity.ts";
import { justUnder, type Resource, resourceListSchema, type Size, withRequestRoundedDown } from "../kube/size.ts";
import { type Amount, ONCE, times } from "./amount.ts";
import { MAX_SECONDS } from "./duration.ts";
import type { Policy } from "./policy.ts";

const startupBoost = z
  .object({
    cpu: z
      .object({
        type: z.string().optional(),
        factor: z.coerce.number().int().optional(),
        quantity: quantitySchema.optional(),
        durationSeconds: z.coerce.number().optional(),
      })
      .nullish(),
  })
  .nullish();

export const vpaSchema = z.object({
  metadata: metadataSchema.extend({ creationTimestamp: z.string().nullish() }),
  spec: z.object({
    targetRef: z.object({ kind: z.string(), name: z.string() }),
    updatePolicy: z.object({ updateMode: z.string().optional() }).nullish(),
    startupBoost,
    resourcePolicy: z
      .object({
        containerPolicies: z
          .array(
            z.object({
              containerName: z.string().optional(),
              mode: z.string().optional(),
              controlledResources: z.array(z.string()).nullish(),
              controlledValues: z.string().optional(),
              startupBoost,
            }),
          )
          .nullish(),
      })
      .nullish(),
  }),
  status: z
    .object({
      recommendation: z
        .object({
          containerRecommendations: z
            .array(z.object({ containerName: z.string().optional(), target: resourceListSchema.optional() }))
            .nullish(),
        })
        .nullish(),
    })
    .nullish(),
});
export type Vpa = z.infer<typeof vpaSchema>;

export const isBoostedByVpa = (pod: Pod): boolean =>
  Object.keys(pod.metadata?.annotations ?? {}).some(
    (key) => key.startsWith("vpaCpuStartupBoost/") || key === "startup-cpu-boost",
  );

/** The VPA's webhook has applied a recommendation. */
export const isUpdatedByVpa = (pod: Pod): boolean => pod.metadata?.annotations?.vpaUpdates !== undefined;

const MODES_THAT_NEVER_EVICT = ["Off", "Initial", "InPlace"];

/**
 * Whether a VPA has set the pod's request of this resource, and may evict the pod once it differs. Where the VPA itself
 * has not been read, its mode is taken to be the default, which evicts.
 */
export function vpaMayEvictFor(resource: Resource, pod: Pod, vpa: Vpa | undefined): boolean {
  const hasSetRequest = !!pod.metadata?.annotations?.vpaUpdates?.includes(`${resource} request`);
  return hasSetRequest && !MODES_THAT_NEVER_EVICT.includes(vpa?.spec.updatePolicy?.updateMode ?? "Recreate");
}

/** The VPA that targets this pod's workload. Of several, the oldest wins, as it does in the VPA itself. */
export function vpaFor(pod: Pod, vpas: Iterable<Vpa>): Vpa | undefined {
  const owner = controllerOf(pod);
  if (!owner) return undefined;
  const stem = owner.name.slice(0, owner.name.lastIndexOf("-"));
  const age = ({ metadata }: Vpa) => `${metadata.creationTimestamp}/${metadata.name}`;
  let found: Vpa | undefined;
  for (const vpa of vpas) {
    const { kind, name } = vpa.spec.targetRef;
    const targets = kind === owner.kind ? name === owner.name : OWNED_THROUGH.get(kind) === owner.kind && name === stem;
    if (targets && (!found || age(vpa) < age(found))) found = vpa;
  }
  return found;
}

function containerPolicy(vpa: Vpa, container: string) {
  const all = vpa.spec.resourcePolicy?.containerPolicies;
  return (
    all?.find(({ containerName }) => containerName === container) ?? all?.find((each) => each.containerName === "*")
  );
}

/** Returns the CPU size that the VPA would set now, or the template's if the VPA is Off or has no recommendation. */
export function recommendedCpu(vpa: Vpa, container: string, template: Size): Size {
  const policy = containerPolicy(vpa, container);
  const off = vpa.spec.updatePolicy?.updateMode === "Off" || policy?.mode === "Off";
  const advice = vpa.status?.recommendation?.containerRecommendations?.find((each) => each.containerName === container);
  const target = toMilli(advice?.target?.cpu);
  if (off || target === 0n || template.requests === 0n || policy?.controlledResources?.includes("cpu") === false) {
    return template;
  }
  if (policy?.controlledValues !== "RequestsOnly" || template.limits === 0n)
    return withRequestRoundedDown(template, target, "cpu");
  return { ...template, requests: min(target, justUnder(template.limits, "cpu")) };
}

/** Translates a VPA's `startupBoost`, as AEP-7862 defines it. */
export function readVpa(vpa: Vpa, container: string): Policy {
  const own = containerPolicy(vpa, container);
  const policy: Policy = { base: { by: vpa.metadata.name, size: (size) => recommendedCpu(vpa, container, size) } };
  const boost = (own?.startupBoost ?? vpa.spec.startupBoost)?.cpu;
  if (!boost) return policy;
  let cpu: Amount = times(ONCE);
  if (boost.type === "Factor") cpu = times(BigInt(Math.min(Math.max(boost.factor ?? 1, 1), BOUNDS.factor)) * ONCE);
  else if (boost.type === "Quantity") cpu = { op: "plus", value: toMilli(boost.quantity) };
  else return policy;
  if (cpu.value === (cpu.op === "times" ? ONCE : 0n)) return { ...policy, cpu: times(ONCE) };
  const hold = Math.min(Math.max(boost.durationSeconds ?? 0, 0), MAX_SECONDS);
  const limit = own?.controlledValues === "RequestsOnly" && { "cpu-limit": times(ONCE) };
  return { ...policy, ...limit, cpu, until: "ready", hold };
}
