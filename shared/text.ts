import type * as z from "zod";

/** Makes any text safe for a warning, an event or a terminal: one line, no control codes, bounded. */
export function printable(text: string, length = 400): string {
  const escaped = text
    .slice(0, length + 1)
    .replace(
      /[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}]/gu,
      (odd) => `\\u${(odd.codePointAt(0) ?? 0).toString(16).padStart(4, "0")}`,
    );
  return escaped.length > length ? `${escaped.slice(0, length).replace(/\p{Cs}$/u, "")}...` : escaped;
}

export const quote = (text: string): string => `"${printable(text, 80)}"`;

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));

/** The first thing wrong with a parsed value, and where. */
export function firstIssue({ issues: [issue] }: z.ZodError): string {
  const path = issue?.path.map(String).join(".");
  return printable(`${path ? `${path}: ` : ""}${issue?.message}`);
}

/** An error in the user's input. Its message names the cause, and is shown without a stack trace. */
export class InputError extends Error {}

/** Concatenated files each have a byte order mark, and text pasted from a web page is indented with no-break spaces. */
export const withPlainSpacing = (text: string): string =>
  text
    .replace(/^\uFEFF+/gm, "")
    .replace(/\r\n?/g, "\n")
    .replaceAll("\u00A0", " ");
