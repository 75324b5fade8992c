// What the updater's events tell the webhook of boosts that have gone wrong, so that it does not repeat them.
import * as z from "zod";
import { type FailedCreate, shortText } from "./failed-create.ts";

interface Trouble {
  /** A node that will not resize a Guaranteed pod. */
  pinnedNode?: string | undefined;
  /** A pod that cannot start because of `pin` counts as one that was refused. */
  refusal?: FailedCreate;
}

/** Other events are not kept. */
export const troubleSchema = z
  .object({
    reason: z.string().nullish(),
    related: z.object({ name: shortText(253).optional(), uid: shortText(63).optional() }).nullish(),
  })
  .transform(({ reason, related }): Trouble | undefined => {
    if (!related) return undefined;
    if (reason === "ResizeInfeasible") return { pinnedNode: related.name };
    const controller = { kind: "", name: "", uid: related.uid };
    const message = "its container could not start with the file memory.max that pin mounts";
    const refusal = {
      controller,
      message,
      mayBeForABoost: true,
      namesMetadata: false,
      quota: undefined,
      count: 1,
      at: 0,
    };
    return reason === "PinFailed" ? { refusal } : undefined;
  });
