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

/** Decodes a file as editors and shells save it: UTF-8, UTF-16 or UTF-32, with or without a byte order mark. */
export function decode(bytes: Uint8Array): string {
  const [a, b, c, d] = bytes;
  const little = (a === 0xff && b === 0xfe) || (a !== 0 && b === 0);
  const big = (a === 0xfe && b === 0xff) || a === 0;
  let text = "";
  if ((little && c === 0 && d === 0) || (big && b === 0)) {
    const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    for (let at = 0; at + 4 <= bytes.length; at += 4) {
      text += String.fromCodePoint(Math.min(view.getUint32(at, little), 0x10ffff));
    }
  } else {
    // Every key and value that matters is ASCII, so a legacy code page can only garble comments.
    text = new TextDecoder(little ? "utf-16le" : big ? "utf-16be" : "utf-8").decode(bytes);
  }
  // Concatenated files each have a byte order mark, and text pasted from a web page is indented with no-break spaces.
  return text
    .replace(/^\uFEFF+/gm, "")
    .replace(/\r\n?/g, "\n")
    .replaceAll("\u00A0", " ");
}
