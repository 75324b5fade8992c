import * as z from "zod";
import { BOUNDS } from "../bounds.ts";
import { quantitySchema } from "../kube/quantity.ts";
import { FIELDS, RESOURCES, type Resource, resourcesSchema, sameSize, sizeOf } from "../kube/size.ts";
import { DEFAULTS } from "../policy/defaults.ts";
import { MAX_SECONDS } from "../policy/duration.ts";
import { WHEN_FULL } from "../policy/policy.ts";
import type { StoredWarning } from "../reasons.ts";
import { readStored } from "./annotation.ts";
import { nameSchema, oneOf, restoreReason } from "./later-releases.ts";

const seconds = z.number().min(0).max(MAX_SECONDS);

const UNTIL = /^(started|ready|condition:.{1,316})$/;

const containerPlanSchema = z.object({
  /** A container's name, or `(pod)` for `spec.resources`. */
  name: z.string().max(253),
  startup: resourcesSchema,
  postStartup: resourcesSchema,
  /** The size as submitted, where it is not the post-startup size. */
  template: resourcesSchema.optional(),
  /** The size that the pod was created with, where the updater raises it to `startup`. */
  heldBack: resourcesSchema.optional(),
  /** Each instance begins at that size, and is raised only once it has run for a moment. */
  raisedWhenRunning: z.boolean().optional(),
  /** In a pod that was taken on late: when the instance began to run that was warm by then, and so gets no boost. */
  warmInstance: z.iso.datetime().optional(),
  /**
   * Set for a pod restored from a backup, for each resource that was not at its template's size. `cameWith` is the size
   * that it was restored at. `template` is the uncut template, since a cut can leave the plan's own `template` lower.
   * With both, a later admission computes the same plan.
   */
  restored: z.object({ cameWith: resourcesSchema, template: resourcesSchema }).optional(),
  /** The startup keys that applied, such as `cpu: 3x`, so that a re-boost can start from another size. */
  amounts: z.record(z.string(), z.string().max(BOUNDS.settingLength)).optional(),
  until: nameSchema.transform((until) => (UNTIL.test(until) ? until : DEFAULTS.until)),
  /** With `autoHold`, this is how long a boost that reserves something waits for its traffic. */
  hold: seconds,
  /** `hold: auto` keeps the boost until the container's measured CPU use fits its post-startup size. */
  autoHold: z.boolean().optional(),
  /** `cpu: auto` takes no room that another pod needs, so its timeout does not run during the pod's init containers. */
  autoCpu: z.boolean().optional(),
  /** For a container with no CPU limit, the request that it gets beside an HPA until its use has been measured. */
  requestForHpa: quantitySchema.optional(),
  timeout: seconds.nullable(),
  reboost: z.boolean(),
  whenFull: oneOf(WHEN_FULL, DEFAULTS["when-full"]),
  oomBump: z.string().max(BOUNDS.settingLength).optional(),
  /** The VerticalPodAutoscaler whose recommendation is the post-startup CPU request. */
  vpa: z.string().max(253).optional(),
  /** A VerticalPodAutoscaler may evict the pod for another CPU request, so the request follows no HPA. */
  keepsRequest: z.boolean().optional(),
  /** Only a rule's `auto` asked for this boost, so the updater emits a Warning event only if the boost is stuck. */
  quiet: z.boolean().optional(),
  /** Which source set each key. */
  sources: z.record(z.string(), z.string()),
});
export type ContainerPlan = z.infer<typeof containerPlanSchema> & {
  /** A plain init container. The annotation lists these apart, under `initContainers`. */
  init?: true | undefined;
};

export const templateOf = (plan: ContainerPlan) => plan.template ?? plan.postStartup;

export const boosts = (plan: ContainerPlan, resource: Resource): boolean =>
  [plan.postStartup, templateOf(plan)].some(
    (other) => !sameSize(sizeOf(plan.startup, resource), sizeOf(other, resource)),
  );

/** The container has no limit to raise. It has a plan only so that its request can follow an HPA. */
export const isOnlyForHpa = (plan: ContainerPlan): boolean =>
  !!plan.requestForHpa && !plan.oomBump && !RESOURCES.some((resource) => boosts(plan, resource));

/** All sizes have the same keys, and none is above the startup size. */
const isCoherent = (plan: ContainerPlan): boolean =>
  RESOURCES.every((resource) => {
    const startup = sizeOf(plan.startup, resource);
    return [plan.postStartup, templateOf(plan)].every((resources) => {
      const size = sizeOf(resources, resource);
      return FIELDS.every((field) => size[field] <= startup[field] && size[field] > 0n === startup[field] > 0n);
    });
  });

/** A warning whose reason this release does not know is left out. */
const warningsSchema = z
  .array(
    z.object({
      reason: nameSchema,
      exactReason: nameSchema.optional(),
      message: z.string().max(2000),
      container: z.string().max(317).optional(),
    }),
  )
  .max(BOUNDS.warnings)
  .transform((stored) =>
    stored.flatMap(({ exactReason, ...warning }): StoredWarning[] => {
      const reason = restoreReason(warning.reason, exactReason);
      return reason ? [{ ...warning, reason }] : [];
    }),
  );

const plansSchema = z.array(containerPlanSchema).max(2 * BOUNDS.containers + 1);

const planSchema = z
  .object({
    version: z.literal(1),
    containers: plansSchema,
    initContainers: plansSchema.default([]),
    warnings: warningsSchema,
    /** When the updater wrote this plan, for a pod that admission had missed. */
    takenOnAt: z.iso.datetime().optional(),
  })
  .transform(({ version, containers, initContainers, ...rest }) => {
    const inits = initContainers.map((each): ContainerPlan => ({ ...each, init: true }));
    return { version, containers: [...inits, ...containers] as ContainerPlan[], ...rest };
  })
  .refine(({ containers: all }) => all.every(isCoherent) && new Set(all.map(({ name }) => name)).size === all.length);
export type Plan = z.infer<typeof planSchema>;

export const readPlan = (text: string | undefined): Plan | undefined => readStored(planSchema, text);

/** The text of the plan's annotation. */
export function writePlan(plan: Plan): string {
  const containers = plan.containers.filter(({ init }) => !init);
  const inits = plan.containers.flatMap(({ init, ...rest }) => (init ? [rest] : []));
  return JSON.stringify({ ...plan, containers, initContainers: inits.length > 0 ? inits : undefined });
}
