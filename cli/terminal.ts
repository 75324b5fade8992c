import { styleText } from "node:util";
import { printable } from "../shared/text.ts";

export type Colour = "red" | "yellow" | "green" | "dim" | "bold";

const colours = process.stdout.isTTY && !process.env.NO_COLOR && process.env.TERM !== "dumb";

export const paint = (colour: Colour | undefined, text: string): string =>
  colour && colours ? styleText(colour, text) : text;

export const print = (text: string): void => void process.stdout.write(`${text}\n`);

/** Writes progress and notes to stderr, so that they stay out of piped output. */
export const printToStderr = (text: string): void => void process.stderr.write(`${printable(text, 1000)}\n`);

/** JSON.stringify does not escape some control codes, which a terminal would interpret. */
const toSafeJson = (value: unknown, indent: number): string =>
  JSON.stringify(value, null, indent).replace(/[\u007f-\u009f\u202a-\u202e\u2066-\u2069]/g, (odd) => printable(odd));

export const printJson = (value: unknown, indent = 2): void => print(toSafeJson(value, indent));

/** An item of a JSON array, as `printJson` would indent it. */
export const toJsonItem = (value: unknown): string => `  ${toSafeJson(value, 2).replaceAll("\n", "\n  ")}`;

export interface Row {
  cells: string[];
  colour?: Colour | undefined;
}

const GAP = "   ";

/** Columns as kubectl prints them. */
export function table(head: string[], rows: Row[]): string {
  const all = [{ cells: head }, ...rows].map(({ cells }) => cells.map((cell) => printable(cell, 253)));
  const widths = head.map((_, column) =>
    all.reduce((widest, cells) => Math.max(widest, cells[column]?.length ?? 0), 0),
  );
  const lines = all.map((cells) => cells.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join(GAP));
  return lines.map((line, index) => paint(rows[index - 1]?.colour, line.trimEnd())).join("\n");
}
