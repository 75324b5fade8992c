import * as z from "zod";
import { InputError, quote } from "../text.ts";

export type Labels = Readonly<Record<string, string>>;

export const requirementSchema = z.object({
  key: z.string(),
  operator: z.string(),
  values: z.array(z.string()).nullish(),
});
export type Requirement = z.infer<typeof requirementSchema>;

/** A label selector: every requirement must hold. */
export type Selector = readonly Requirement[];

const INTEGER = /^[+-]?\d{1,19}$/;

export function meetsRequirement({ operator, values }: Requirement, value: string | undefined): boolean {
  const listed = value !== undefined && (values?.includes(value) ?? false);
  if (operator === "In") return listed;
  if (operator === "NotIn") return !listed;
  if (operator === "Exists") return value !== undefined;
  if (operator === "DoesNotExist") return value === undefined;
  const bound = values?.[0] ?? "";
  if (value === undefined || !INTEGER.test(value) || !INTEGER.test(bound)) return false;
  return operator === "Gt" ? BigInt(value) > BigInt(bound) : operator === "Lt" && BigInt(value) < BigInt(bound);
}

export const labelOf = (labels: Labels | null | undefined, key: string): string | undefined =>
  labels && Object.hasOwn(labels, key) ? labels[key] : undefined;

export const selects = (selector: Selector, labels: Labels | null | undefined): boolean =>
  selector.every((requirement) => meetsRequirement(requirement, labelOf(labels, requirement.key)));

const OPERATORS: Record<string, string> = { "=": "In", "==": "In", "!=": "NotIn", ">": "Gt", "<": "Lt" };

function parseRequirement(text: string): Requirement {
  const [, not, key, rest = ""] = /^(!?) ?([A-Za-z0-9][\w./-]*)(.*)$/.exec(text) ?? [];
  if (key && !rest) return { key, operator: not ? "DoesNotExist" : "Exists" };
  const [, sign = "", value = ""] = /^ ?(==?|!=|[<>](?= ?\d+$)) ?([\w.-]*)$/.exec(rest) ?? [];
  const operator = OPERATORS[sign];
  if (key && !not && operator) return { key, operator, values: [value] };
  const [, word, list] = /^ (in|notin) ?\(([\w., -]*)\)$/.exec(rest) ?? [];
  if (key && !not && list !== undefined) {
    return { key, operator: word === "in" ? "In" : "NotIn", values: list.split(",").map((item) => item.trim()) };
  }
  throw new InputError(`${quote(text)} is not a label selector; write one such as "tier in (web, api), !canary"`);
}

/** Reads the syntax of `kubectl --selector`. */
export function parseSelector(text: string): Selector {
  if (text.length > 4096) throw new InputError("a label selector may have at most 4096 characters");
  const tidy = text.trim().replace(/\s+/g, " ");
  return tidy ? tidy.split(/,(?![^(]*\))/).map((part) => parseRequirement(part.trim())) : [];
}
