import { BOUNDS } from "../bounds.ts";
import { formatMilli, MAX_INT64, max, parseQuantity } from "../kube/quantity.ts";
import { type Resource, roundUp, type Size, scale, withRequest } from "../kube/size.ts";
import { InputError } from "../text.ts";

/** `3x`, `+500m` or `2`. A factor is in millionths, a quantity in thousandths. */
export interface Amount {
  op: "times" | "plus" | "to";
  value: bigint;
  /** For a limit written as `request*2`: work from the request rather than from the limit. */
  ofRequest?: true;
  /** Marks `cpu: auto`, whose value is computed later for each pod. */
  auto?: true;
}

export const AUTO: Amount = { op: "to", value: 0n, auto: true };

export const ONCE = 1_000_000n;

export const times = (value: bigint): Amount => ({ op: "times", value });
export const isOnce = (amount: Amount | undefined): boolean => amount?.op === "times" && amount.value === ONCE;

const EXAMPLE: Record<Resource, string> = { cpu: "500m", memory: "512Mi" };
const NUMBER = String.raw`(\d+(?:\.\d*)?|\.\d+)`;
const FACTOR = new RegExp(`^(?:${NUMBER} ?[x×*]|[x×*] ?${NUMBER})$`, "i");
const PERCENT = new RegExp(String.raw`^(\+?) ?${NUMBER} ?%$`);
const WITH_UNIT = new RegExp(`^${NUMBER} ?([a-z]*)$`, "i");

const tooLong = () => new InputError(`a number may have at most ${BOUNDS.numberLength} characters with its unit`);

function millionths(number: string, power: number): bigint {
  const quantity = parseQuantity(`${number}e${power - 3}`);
  if (!quantity) throw tooLong();
  return quantity.milli;
}

function factor(value: bigint): Amount {
  if (value < ONCE) throw new InputError("a boost never lowers a value; use 1x or more, or a post-startup key");
  if (value > BigInt(BOUNDS.factor) * ONCE) throw new InputError(`a factor may be at most ${BOUNDS.factor}x`);
  return times(value);
}

/** Refuses units that are valid, or nearly so, but almost surely not what was meant. */
function checkUnit(number: string, unit: string, resource: Resource): void {
  if (resource === "cpu") {
    if (unit === "" || unit === "m") return;
    throw new InputError(`CPU is in cores or millicores; write ${number}${/^m/i.test(unit) ? "m" : ""}`);
  }
  if (/^([KMGTPE]i|[kMGTPE])$/.test(unit)) return;
  if (unit === "" && (Number(number) >= 1e6 || Number(number) === 0)) return;
  if (unit === "") throw new InputError(`that is ${number} bytes; write ${number}Mi or ${number}Gi, or ${number}x`);
  const likely = `${number}${/^[kmgt]/i.exec(unit)?.[0].toUpperCase() ?? "M"}i`;
  throw new InputError(`${unit === "m" ? "m means thousandths of a byte" : "no such unit"}; write ${likely}`);
}

function quantity(text: string, resource: Resource): bigint {
  if (/^auto$/i.test(text)) throw new InputError("only the key cpu takes auto; write a factor such as 3x");
  if (/^\d+,\d/.test(text)) throw new InputError(`use a decimal point and no commas, as in ${text.replace(",", ".")}`);
  if (text.length > BOUNDS.numberLength) throw tooLong();
  const [, number, unit = ""] = WITH_UNIT.exec(text) ?? [];
  if (number) checkUnit(number, unit, resource);
  const parsed = /^[\d.]/.test(text) && parseQuantity(number ? number + unit : text);
  if (!parsed) throw new InputError(`write a factor such as 3x, or a quantity such as ${EXAMPLE[resource]}`);
  if (!number && parsed.milli < 1_000_000_000n) checkUnit(String(Number(parsed.milli) / 1000), "", resource);
  if (parsed.milli > MAX_INT64) throw new InputError("that is too large for Kubernetes");
  return roundUp(parsed.milli, resource);
}

function positive(text: string, resource: Resource): bigint {
  const value = quantity(text, resource);
  if (value === 0n) throw new InputError("it must be more than zero");
  return value;
}

export function parseAmount(text: string, resource: Resource): Amount {
  const [, before, after] = FACTOR.exec(text) ?? [];
  const multiple = before ?? after;
  if (multiple) return factor(millionths(multiple, 6));
  const [, plus, percent] = PERCENT.exec(text) ?? [];
  if (percent && plus) return factor(ONCE + millionths(percent, 4));
  if (percent) throw new InputError(`write +${percent}% for that much more, or ${Number(percent) / 100}x`);
  if (!text.startsWith("+")) return { op: "to", value: positive(text, resource) };
  if (FACTOR.test(text.slice(1))) throw new InputError(`a factor has no sign; write ${text.slice(1)}`);
  return { op: "plus", value: quantity(text.slice(1).trim(), resource) };
}

export function parseAbsolute(text: string, resource: Resource): bigint {
  if (!/^[\d.]/.test(text) || FACTOR.test(text) || PERCENT.test(text)) {
    throw new InputError(`write the quantity itself, such as ${EXAMPLE[resource]}`);
  }
  return positive(text, resource);
}

/** Parses a limit, which may be relative to the request, as in `request*2`. `other` parses every other form. */
export function parseLimit(text: string, resource: Resource, other = parseAmount): Amount {
  const rest = /^requests? ?([x×*+].*)$/i.exec(text)?.[1];
  return rest ? { ...parseAmount(rest, resource), ofRequest: true } : other(text, resource);
}

export function formatAmount({ op, value }: Amount): string {
  return op === "times" ? `${Number(value) / Number(ONCE)}x` : `${op === "plus" ? "+" : ""}${formatMilli(value)}`;
}

/** An amount as the value of a setting, which `parseAmount` or `parseLimit` reads back. */
export function formatSetting(amount: Amount, resource: Resource): string {
  const { op, value, ofRequest } = amount;
  if (op === "times") return ofRequest ? `request*${Number(value) / Number(ONCE)}` : formatAmount(amount);
  // Kubernetes formats 1000 cores as `1k`, which `parseAmount` would reject.
  const quantity = resource === "cpu" && value % 1000n === 0n ? `${value / 1000n}` : formatMilli(value);
  return `${ofRequest ? "request" : ""}${op === "plus" ? "+" : ""}${quantity}`;
}

function applyAmount(base: bigint, { op, value }: Amount, resource: Resource): bigint {
  return op === "times" ? scale(base, value, ONCE, resource) : op === "plus" ? base + value : value;
}

/** Applies a `-limit` key to a size, and returns the new limit. An unset limit stays unset. */
export function applyToLimit({ requests, limits }: Size, amount: Amount, resource: Resource): bigint {
  if (limits === 0n || (amount.ofRequest && requests === 0n)) return limits;
  return applyAmount(amount.ofRequest ? requests : limits, amount, resource);
}

/** Applies the key `cpu` or `memory` to a size. */
export function raise(size: Size, amount: Amount, resource: Resource): Size {
  const raised = (value: bigint) => value && max(value, applyAmount(value, amount, resource));
  if (amount.op === "plus" && size.requests > 0n) return withRequest(size, raised(size.requests), resource);
  return { requests: raised(size.requests), limits: raised(size.limits) };
}
