import { createReadStream } from "node:fs";
import { legacyHookDecode } from "@exodus/bytes/encoding-lite.js";
import { InputError, messageOf, withPlainSpacing } from "../text.ts";

const CAUSES: Record<string, string> = {
  ENOENT: "no such file",
  EISDIR: "it is a directory",
  EACCES: "permission denied",
};

/** Reads a user's file, or standard input for `-`, and stops as soon as it passes the limit. */
async function readText(file: string, limit: number): Promise<string> {
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    for await (const chunk of file === "-" ? process.stdin : createReadStream(file)) {
      size += chunk.length;
      if (size > limit) throw new InputError(`larger than the limit of ${limit / 2 ** 20} MiB`);
      chunks.push(chunk);
    }
  } catch (error) {
    throw new InputError(CAUSES[(error as NodeJS.ErrnoException).code ?? ""] ?? messageOf(error));
  }
  // This is the Encoding Standard's "decode": UTF-8, unless a byte order mark says UTF-16.
  return withPlainSpacing(legacyHookDecode(Buffer.concat(chunks)));
}

export const nameOfFile = (file: string): string => (file === "-" ? "standard input" : file);

/** Puts the file's name in front of whatever is wrong with it. */
export const inFile = (file: string, error: unknown): unknown =>
  error instanceof InputError ? new InputError(`${nameOfFile(file)}: ${error.message}`) : error;

export async function fromFile<T>(file: string, limit: number, parse: (text: string) => T): Promise<T> {
  try {
    return parse(await readText(file, limit));
  } catch (error) {
    throw inFile(file, error);
  }
}
