import { REASONS, type StoredWarning } from "../../shared/reasons.ts";

/** Much of what an object names may be any text. A command that people paste must hold only valid names. */
export const isName = (text: string): boolean => /^[a-z0-9][a-z0-9.-]*$/.test(text);

export const nameOr = (text: string | undefined, placeholder: string): string =>
  text && isName(text) ? text : placeholder;

export const counted = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? "" : "s"}`;

/** The warning of a misplaced setting already says where it belongs. */
export const cureFor = ({ reason }: StoredWarning): string =>
  reason === "Misplaced" ? "Apply the manifest again with that change." : REASONS[reason].cure;
