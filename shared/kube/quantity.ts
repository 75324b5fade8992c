import * as z from "zod";
import { BOUNDS } from "../bounds.ts";
import { memo } from "../memo.ts";
import { InputError, quote } from "../text.ts";

/** A Kubernetes quantity in thousandths, the precision to which the API server rounds a pod's. */
export interface Quantity {
  milli: bigint;
  format: "decimal" | "binary" | "exponent";
}

export const MAX_INT64 = 2n ** 63n - 1n;

const DECIMAL = ["n", "u", "m", "", "k", "M", "G", "T", "P", "E"];
const BINARY = ["", "Ki", "Mi", "Gi", "Ti", "Pi", "Ei"];
const GRAMMAR = /^([+-]?)(\d*)(?:\.(\d*))?(?:([KMGTPE]i)|[eE]([+-]?\d{1,2})|([numkMGTPE]?))$/;

export const divideUp = (a: bigint, b: bigint): bigint => (a + b - 1n) / b;
export const min = (a: bigint, b: bigint): bigint => (a < b ? a : b);
export const max = (a: bigint, b: bigint): bigint => (a > b ? a : b);
export const sum = (amounts: readonly bigint[]): bigint => amounts.reduce((total, each) => total + each, 0n);

export function parseQuantity(text: string): Quantity | undefined {
  const match = text.length <= BOUNDS.numberLength && GRAMMAR.exec(text.trim());
  if (!match) return undefined;
  const [, sign, whole = "", fraction = "", binary, exponent, decimal = ""] = match;
  if (!whole && !fraction) return undefined;
  const power = (exponent ? Number(exponent) : (DECIMAL.indexOf(decimal) - 3) * 3) + 3 - fraction.length;
  const digits = BigInt(whole + fraction) * 1024n ** BigInt(BINARY.indexOf(binary ?? ""));
  let milli = power >= 0 ? digits * 10n ** BigInt(power) : divideUp(digits, 10n ** BigInt(-power));
  if (binary) milli = min(milli, MAX_INT64 * 1000n);
  return { milli: sign === "-" ? -milli : milli, format: binary ? "binary" : exponent ? "exponent" : "decimal" };
}

/** The canonical form: no fraction, and the largest suffix of the same family that loses nothing. */
export function formatQuantity({ milli, format }: Quantity): string {
  if (milli === 0n) return "0";
  if (milli < 0n) return `-${formatQuantity({ milli: -milli, format })}`;
  const binary = format === "binary" && milli % 1000n === 0n && milli >= 1024_000n;
  const [base, suffixes] = binary ? [1024n, BINARY] : [1000n, DECIMAL.slice(2)];
  let digits = binary ? milli / 1000n : milli;
  let step = 0;
  for (; digits % base === 0n && (format === "exponent" || step < suffixes.length - 1); step++) digits /= base;
  if (format === "exponent") return step === 1 ? `${digits}` : `${digits}e${(step - 1) * 3}`;
  return `${digits}${suffixes[step]}`;
}

/** The size of the caches. With a recommender such as the VPA, a cluster has thousands of distinct quantities. */
const CACHE_SIZE = 10_000;

const read = memo((value: string | number) => {
  const quantity = parseQuantity(String(value));
  return quantity && quantity.milli >= 0n ? quantity : undefined;
}, CACHE_SIZE);

function readOrThrow(value: string | number) {
  const quantity = read(value);
  if (!quantity) throw new InputError(`${quote(String(value))} is not a Kubernetes quantity`);
  return quantity;
}

/** Returns zero for an absent value. Kubernetes also treats zero and unset alike when it computes the QoS class. */
export const toMilli = (value: string | number | undefined): bigint =>
  value === undefined ? 0n : readOrThrow(value).milli;

export const canonical = (value: string | number): string => formatQuantity(readOrThrow(value));

/** Writes a computed value in whichever canonical form is shorter. */
export const formatMilli = memo((milli: bigint): string => {
  const decimal = formatQuantity({ milli, format: "decimal" });
  const binary = formatQuantity({ milli, format: "binary" });
  return binary.length < decimal.length ? binary : decimal;
}, CACHE_SIZE);

export const quantitySchema = z.custom<string | number>(
  (value) => (typeof value === "string" || typeof value === "number") && read(value) !== undefined,
  { error: ({ input }) => `${quote(String(JSON.stringify(input)).replaceAll('"', ""))} is not a Kubernetes quantity` },
);
