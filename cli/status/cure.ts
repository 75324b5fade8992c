import { REASONS, type Reason } from "../../shared/reasons.ts";

/** Warnings whose message already says how to fix the problem. Those of the kind `invalid` do too. */
const INCLUDE_THEIR_CURE: readonly Reason[] = ["BestEffort", "NotThrottled", "SizedAtStart"];

/** Returns the reason's `cure`, or an empty string if the message already includes one. */
export function cureToAdd(reason: Reason, message: string | undefined): string {
  const { kind, cure } = REASONS[reason];
  return message && (kind === "invalid" || INCLUDE_THEIR_CURE.includes(reason)) ? "" : cure;
}
