import { REASONS, type StoredWarning } from "../../shared/reasons.ts";

export const counted = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? "" : "s"}`;

/** The warning of a misplaced setting already says where it belongs. */
export const cureFor = ({ reason }: StoredWarning): string =>
  reason === "Misplaced" ? "Apply the manifest again with that change." : REASONS[reason].cure;
