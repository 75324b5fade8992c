/** Reads from sources that a scan can do without, and notes how that went. */

import { codeOf } from "../../shared/runtime/api.ts";
import { messageOf, printable } from "../../shared/text.ts";
import type { SourceNote } from "./report.ts";

export function problemOf(error: unknown): string {
  if (codeOf(error) === 403) return "you may not read this";
  if (codeOf(error) === 404) return "the cluster does not serve this";
  return printable(messageOf(error), 200);
}

export async function optional<T>(notes: SourceNote[], name: string, read: () => Promise<T>): Promise<T | undefined> {
  try {
    const value = await read();
    notes.push({ name, used: true });
    return value;
  } catch (error) {
    notes.push({ name, used: false, problem: problemOf(error) });
    return undefined;
  }
}

/** A source is read once for each namespace that is named, and events twice. */
export const withoutRepeats = (notes: SourceNote[]): SourceNote[] => [
  ...new Map(notes.map((note) => [JSON.stringify(note), note])).values(),
];

const CONCURRENCY = 6;
/** After this many failures a source is taken to be down, so that a scan does not wait for each. */
const MAX_FAILURES = 6;

/** Queries one source for many items, a few at a time. `ask` returns whether the source had any data. */
export async function askEach<T>(
  name: string,
  items: readonly T[],
  ask: (item: T) => Promise<boolean>,
): Promise<SourceNote> {
  const queue = items.values();
  const errors: unknown[] = [];
  let used = false;
  const work = async () => {
    for (const item of queue) {
      try {
        if (await ask(item)) used = true;
      } catch (error) {
        errors.push(error);
      }
      if (errors.length >= MAX_FAILURES) return;
    }
  };
  await Promise.all(Array.from({ length: CONCURRENCY }, work));
  if (errors.length > 0) return { name, used, problem: problemOf(errors[0]) };
  if (items.length === 0) return { name, used, problem: "no verdict depends on it" };
  return { name, used, problem: used ? undefined : "it has no CPU figures for these containers" };
}
