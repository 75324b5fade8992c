import * as z from "zod";
import { isReason, type Reason } from "../reasons.ts";

/** Any name will do, since a later release may have written it. */
export const nameSchema = z.string().max(400);

function known(name: string | undefined): Reason | undefined {
  // Release 2b8611e stored this for the pods of the operators that it knew by name.
  if (name === "Operator") return "OwnerKind";
  return name !== undefined && isReason(name) ? name : undefined;
}

/**
 * Returns the stored reason, if this release knows it. Release a2bf623 stored some reasons as an older stand-in, with the
 * real one in a second field, which is passed as `real`.
 */
export const restoreReason = (stored: string | undefined, real: string | undefined): Reason | undefined =>
  known(real) ?? known(stored);

/** Reads a value that is not one of `values`, and so is a later release's, as `otherwise`. */
export const oneOf = <const Value extends string>(values: readonly Value[], otherwise: NoInfer<Value>) =>
  nameSchema.transform((name) => values.find((value) => value === name) ?? otherwise);
