/** A template tag that escapes every value, except those that `html` itself produced. */

import { printable } from "../../shared/text.ts";

export interface Markup {
  source: string;
}

type Value = string | number | Markup | Value[];

function sourceOf(value: Value): string {
  if (Array.isArray(value)) return value.map(sourceOf).join("");
  if (typeof value === "object") return value.source;
  return printable(String(value), 1000).replace(/[&<>"']/g, (each) => `&#${each.charCodeAt(0)};`);
}

export const html = (parts: TemplateStringsArray, ...values: Value[]): Markup => ({
  source: String.raw({ raw: parts }, ...values.map(sourceOf)),
});
