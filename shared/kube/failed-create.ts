import * as z from "zod";
import { printable } from "../text.ts";

/** What a controller puts before the API server's message. */
const PREAMBLE = /^.*?(?:Error creating: |error: )(?:pods "[^"]*" is forbidden: )?/;

/** A quota that is new or contended refuses a pod of any size, and so does one that wants a value to be set. */
const AT_ANY_SIZE = /status unknown for quota|cannot be fulfilled on (cluster)?resourcequotas|failed quota/;

/** Takes a refusal by the API server. One that has none of these words, as for a missing service account, is not about a size. */
export const mayBeForABoost = (refusal: string): boolean =>
  /denied|cpu|memory/i.test(refusal) && !AT_ANY_SIZE.test(refusal);

/** An event's text may be of any length. It is copied, since a slice of a string would keep all of that in memory. */
export const shortText = (length: number) => z.string().transform((text) => structuredClone(text.slice(0, length)));

const time = z.string().nullish();

/** The event with which a controller reports that the API server has refused one of its pods. */
export const failedCreateSchema = z
  .object({
    involvedObject: z.object({
      kind: shortText(63).default(""),
      name: shortText(253).default(""),
      uid: shortText(63).optional(),
    }),
    message: z.string().default(""),
    count: z.coerce.number().nullish(),
    metadata: z.object({ creationTimestamp: time }).optional(),
    series: z.object({ lastObservedTime: time }).nullish(),
    lastTimestamp: time,
    eventTime: time,
  })
  .transform(({ involvedObject, message: whole, count, metadata, series, lastTimestamp, eventTime }) => {
    const message = structuredClone(printable(whole.slice(0, 2000).replace(PREAMBLE, ""), 400));
    return {
      controller: involvedObject,
      message,
      mayBeForABoost: mayBeForABoost(message),
      /** Such a policy would also refuse a pod that has only a plan with a warning. */
      namesMetadata: /label|annotation/i.test(message),
      /** The ResourceQuota that has refused it. */
      quota: /exceeded quota: ([a-z0-9.-]+),/.exec(message)?.[1],
      count,
      /** When it last happened, in milliseconds. */
      at: Date.parse(series?.lastObservedTime ?? lastTimestamp ?? eventTime ?? metadata?.creationTimestamp ?? "") || 0,
    };
  });
export type FailedCreate = z.infer<typeof failedCreateSchema>;
