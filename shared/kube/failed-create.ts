import * as z from "zod";
import { printable } from "../text.ts";

/** What a controller puts before the API server's message. */
const PREAMBLE = /^.*?(?:Error creating: |error: )(?:pods "[^"]*" is forbidden: )?/;

const time = z.string().nullish();

/** The event with which a controller reports that the API server has refused one of its pods. */
export const failedCreateSchema = z
  .object({
    involvedObject: z.object({
      kind: z.string().default(""),
      name: z.string().default(""),
      uid: z.string().optional(),
    }),
    message: z.string().default(""),
    count: z.number().nullish(),
    metadata: z.object({ creationTimestamp: time }).optional(),
    series: z.object({ lastObservedTime: time }).nullish(),
    lastTimestamp: time,
    eventTime: time,
  })
  .transform(({ involvedObject, message, count, metadata, series, lastTimestamp, eventTime }) => ({
    controller: involvedObject,
    message: printable(message.slice(0, 2000).replace(PREAMBLE, ""), 400),
    count,
    /** When it last happened, in milliseconds. */
    at: Date.parse(series?.lastObservedTime ?? lastTimestamp ?? eventTime ?? metadata?.creationTimestamp ?? "") || 0,
  }));
export type FailedCreate = z.infer<typeof failedCreateSchema>;
