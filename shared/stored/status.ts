import * as z from "zod";
import { BOUNDS } from "../bounds.ts";
import { resourcesSchema } from "../kube/size.ts";
import type { Reason } from "../reasons.ts";
import { readStored } from "./annotation.ts";
import { nameSchema, oneOf, restoreReason } from "./later-releases.ts";

const time = z.iso.datetime().optional();
const count = z
  .int()
  .min(0)
  .max(2 ** 31);

export const MESSAGE_LENGTH = 240;

/** An upper estimate of one container's status, for which admission leaves room in the annotations. */
export const STATUS_BYTES = 2304;

const storedContainerSchema = z.object({
  name: z.string(),
  /** An unknown phase reads as `boosted`, so that the updater still sees to it that the boost comes off. */
  phase: oneOf(["boosted", "holding", "waiting", "unboosted", "stuck"], "boosted"),
  reason: nameSchema,
  exactReason: nameSchema.optional(),
  message: z
    .string()
    .max(2 * MESSAGE_LENGTH)
    .optional(),
  /** The restart count of the instance that this refers to. Earlier releases wrote -1 before an adopted pod's first boost. */
  instance: count.or(z.literal(-1)),
  /** Why this boost was made or changed after admission. */
  cause: oneOf(["Reboosted", "OomBump", "OomKilled"], "Reboosted").optional(),
  /** Why the boost, or its request, was given back before it was due to end. */
  gaveBack: oneOf(["NoRoom", "StartError"], "NoRoom").optional(),
  /** Only earlier releases wrote this: the request had been under its startup value at some time. */
  wasShort: z.boolean().optional(),
  /** Set once the request is no longer raised into whatever room there is, for the rest of this start. */
  loan: z
    .object({
      /** `restored` opens it again after a yield that did not help. That is done once, so a later yield is `final`. */
      state: oneOf(["refused", "yielded", "restored", "final"], "final"),
      /** Whom it was yielded to. */
      to: z
        .string()
        .max(2 * MESSAGE_LENGTH)
        .optional(),
    })
    .optional(),
  /** When the container first ran with this boost. The timeout counts from here. */
  ranAt: time,
  /** When `until` was met. The hold counts from here. */
  startedAt: time,
  /** When the instance that met `until` began to run, by its node's clock. */
  runningSince: time,
  /** With `hold: auto`. */
  warmUp: z
    .object({
      /** The highest CPU use that was measured. */
      peakMillicores: z.int().min(0).optional(),
      /** From the start until use began to fit. */
      seconds: z.number().min(0).optional(),
      /** Why the hold has ended, once it has. */
      outcome: z
        .string()
        .max(2 * MESSAGE_LENGTH)
        .optional(),
    })
    .optional(),
  /** Set once the CPU request has begun to follow a HorizontalPodAutoscaler. */
  hpa: z
    .object({
      name: nameSchema,
      /** When the pod turned Ready, by its node's clock. */
      since: z.iso.datetime(),
      /** When its use first showed traffic. The three minutes count from here. */
      trafficAt: time,
      /** Its node or its quota had no room for the request that its use called for. */
      lackedRoom: z.boolean().optional(),
    })
    .optional(),
  /** By how many seconds the node's clock is behind the API server's, where that is enough to matter. */
  clockLag: count.optional(),
  /** When the boost was due to end, and why. Memory may come down later. */
  endedAt: time,
  endedBy: nameSchema.optional(),
  exactEndedBy: nameSchema.optional(),
  /** The boost of memory has ended too, and the kubelet has yet to confirm the post-startup size. */
  lowersMemory: z.boolean().optional(),
  /** The kubelet has refused the lower memory limit, which is put back until this time or later. */
  memoryRetryAt: time,
  /** The unboost has failed, and was taken out of the spec so that the pod's operator would not recreate it. */
  withdrawn: z.boolean().optional(),
  startupSeconds: z.number().min(0).optional(),
  /** OOM kills during startup, and the last instance counted among them. */
  oom: z.object({ kills: count, instance: count }).optional(),
  /** Replaces the plan's, after a resize by someone else or a VPA's recommendation. */
  postStartup: resourcesSchema.optional(),
  /** The resize by someone else that `postStartup` was worked out from, while the spec still has it. */
  correctedFrom: resourcesSchema.optional(),
  /** The values that someone else has set during this boost, such as `limits.cpu`. They are not raised again. */
  setByOthers: z.array(nameSchema).max(8).optional(),
});
type StoredContainer = z.infer<typeof storedContainerSchema>;

export type ContainerStatus = Omit<StoredContainer, "reason" | "exactReason" | "endedBy" | "exactEndedBy"> & {
  reason: Reason;
  endedBy?: Reason | undefined;
};

/** Stands in for a reason that this release does not know. */
const USUAL_REASON: Record<ContainerStatus["phase"], Reason> = {
  boosted: "Starting",
  holding: "Holding",
  waiting: "ResizeUnconfirmed",
  unboosted: "StartupComplete",
  stuck: "ResizeUnconfirmed",
};

function restore({ exactReason, exactEndedBy, ...stored }: StoredContainer): ContainerStatus {
  const { endedBy: storedEndedBy, ...rest } = stored;
  const reason = restoreReason(stored.reason, exactReason) ?? USUAL_REASON[stored.phase];
  const endedBy = restoreReason(storedEndedBy, exactEndedBy);
  return endedBy ? { ...stored, reason, endedBy } : { ...rest, reason };
}

/** A pod keeps its latest yields, in about as many bytes as one container's status. */
export const MOST_YIELD_RECORDS = 8;
export const UID_LENGTH = 64;

/** A pending pod that this one has yielded to. Only UIDs are kept, since it may belong to another tenant. */
const yieldRecordSchema = z.object({
  pod: z.string().max(UID_LENGTH),
  /** Its controller, or the pod itself if it has none. */
  owner: z.string().max(UID_LENGTH),
  /** When the yield was made, or when it was found to have failed. */
  at: z.iso.datetime(),
  /** The pod stayed Pending all the same. */
  inVain: z.boolean().optional(),
});
export type YieldRecord = z.infer<typeof yieldRecordSchema>;

export const hasFailed = (record: YieldRecord): boolean => !!record.inVain;

export const asFailed = (record: YieldRecord, at: string): YieldRecord => ({ ...record, at, inVain: true });

const statusSchema = z.object({
  version: z.literal(1),
  /** When a quota had room again for a sibling that it had refused. Writing this wakes their controller. */
  roomAt: time,
  yields: z
    .array(yieldRecordSchema)
    .max(8 * MOST_YIELD_RECORDS)
    .optional(),
  containers: z.array(storedContainerSchema.transform(restore)).max(2 * BOUNDS.containers + 1),
});
export type Status = z.infer<typeof statusSchema>;

export const readStatus = (text: string | undefined): Status | undefined => readStored(statusSchema, text);

/** A JSON Patch cannot `test` a value that has one of these characters, and each write tests the status. */
const escapeMarkup = (json: string) => json.replace(/[<>&]/g, (each) => `\\u00${each.charCodeAt(0).toString(16)}`);

/** The text of the status annotation. */
export const writeStatus = (status: Status): string => escapeMarkup(JSON.stringify(status));
