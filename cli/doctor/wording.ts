import { REASONS, type Warning } from "../../shared/reasons.ts";

export const counted = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? "" : "s"}`;

/**
 * Returns only the cause from a warning's message, because a finding already says that there is no boost and how to fix
 * it.
 */
export const causeIn = ({ message }: Warning): string =>
  message
    .replace(/^not boosted: /, "")
    .replace(/; (give|set) [^;]*$/, "")
    .replace(/, so there is nothing to boost$/, "");

/** The warning of a misplaced setting already says where it belongs. */
export const cureFor = ({ reason }: Warning): string =>
  reason === "Misplaced" ? "Apply the manifest again with that change." : REASONS[reason].cure;
