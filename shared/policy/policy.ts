import { closest, distance } from "fastest-levenshtein";
import { BOUNDS } from "../bounds.ts";
import type { Resource, Size } from "../kube/size.ts";
import { memo } from "../memo.ts";
import { InputError } from "../text.ts";
import { type Amount, AUTO, parseAbsolute, parseAmount, parseLimit } from "./amount.ts";
import { parseDuration } from "./duration.ts";

const YES = /^(true|yes|y|on|1)$/i;
const NO = /^(false|no|n|off|0)$/i;
const NEVER = /^(never|none|off|false|no)$/i;

export function parseSwitch(text: string): boolean {
  if (YES.test(text) || NO.test(text)) return YES.test(text);
  throw new InputError("write true or false");
}

function parseUntil(text: string): string {
  if (/^(started|ready)$/i.test(text)) return text.toLowerCase();
  const type = /^condition ?: ?([\w./-]+)$/i.exec(text)?.[1];
  if (type) return `condition:${type}`;
  throw new InputError("write started, ready or condition:TYPE");
}

function parseHold(text: string): number | "auto" {
  if (/^auto$/i.test(text)) return "auto";
  if (/^[a-z ]+$/i.test(text) && !NEVER.test(text)) throw new InputError("write auto, or a duration such as 30s or 2m");
  return NEVER.test(text) ? 0 : parseDuration(text);
}

function parseTimeout(text: string): number | null {
  const seconds = NEVER.test(text) ? null : parseDuration(text);
  if (seconds === 0) throw new InputError("write never for no timeout, or a duration such as 2m");
  return seconds;
}

export const WHEN_FULL = ["shrink", "wait"] as const;

function parseWhenFull(text: string): (typeof WHEN_FULL)[number] {
  const word = WHEN_FULL.find((each) => each === text.toLowerCase());
  if (word) return word;
  throw new InputError(`write ${WHEN_FULL.join(" or ")}`);
}

function parseOomBump(text: string): Amount[] {
  if (NEVER.test(text)) return [];
  const amounts = text.split(/,(?!\d+x)|(?<!\d),/i).map((part) => parseAmount(part.trim(), "memory"));
  if (amounts.length <= 2 && amounts.every(({ op }) => op !== "to")) return amounts;
  throw new InputError("write 1.5x, +256Mi, or both with a comma between");
}

const absolute = (text: string, resource: Resource): Amount => ({ op: "to", value: parseAbsolute(text, resource) });

const PARSERS = {
  cpu: (text: string) => (/^auto$/i.test(text) ? AUTO : parseAmount(text, "cpu")),
  memory: (text: string) => parseAmount(text, "memory"),
  "cpu-limit": (text: string) => parseLimit(text, "cpu"),
  "memory-limit": (text: string) => parseLimit(text, "memory"),
  "post-startup-cpu": (text: string) => absolute(text, "cpu"),
  "post-startup-memory": (text: string) => absolute(text, "memory"),
  "post-startup-cpu-limit": (text: string) => parseLimit(text, "cpu", absolute),
  "post-startup-memory-limit": (text: string) => parseLimit(text, "memory", absolute),
  until: parseUntil,
  hold: parseHold,
  timeout: parseTimeout,
  reboost: parseSwitch,
  "when-full": parseWhenFull,
  "oom-bump": parseOomBump,
  pin: parseSwitch,
  enabled: parseSwitch,
};

export type Key = keyof typeof PARSERS;
export const KEYS = Object.keys(PARSERS) as Key[];
export const isKey = (name: string): name is Key => Object.hasOwn(PARSERS, name);

/** The keys that size each resource. */
export const SIZE_KEYS = {
  cpu: { startup: "cpu", limit: "cpu-limit", post: "post-startup-cpu", postLimit: "post-startup-cpu-limit" },
  memory: {
    startup: "memory",
    limit: "memory-limit",
    post: "post-startup-memory",
    postLimit: "post-startup-memory-limit",
  },
} as const;

/** The keys that `1x` for a resource switches off. */
export const KEYS_OF: Record<Resource, Key[]> = {
  cpu: Object.values(SIZE_KEYS.cpu),
  memory: [...Object.values(SIZE_KEYS.memory), "oom-bump"],
};

/** The keys that apply to a plain init container. It runs to completion, so the others have no meaning for it. */
export const INIT_KEYS: readonly string[] = ["cpu", "cpu-limit", "timeout", "when-full", "enabled"];

/** What one container asks for. Every source of policy is translated into this. */
export type Policy = { [K in Key]?: ReturnType<(typeof PARSERS)[K]> } & {
  /** A recommended CPU size to boost from and return to, in place of the template's. */
  base?: { by: string; size: (template: Size) => Size };
};

/** The settings that one source, such as a rule or an annotation, has for a container. */
export interface Layer {
  source: string;
  policy: Policy;
}

const parsers = new Map(
  KEYS.map((key) => [
    key,
    memo((typed: string): Policy => {
      if (typed.length > BOUNDS.settingLength) {
        throw new InputError(`a value may have at most ${BOUNDS.settingLength} characters`);
      }
      // Full-width digits, odd spaces and invisible marks come along with pasted text.
      const text = typed.replace(/[\uFF01-\uFF5E]/g, (wide) => wide.normalize("NFKC")).replace(/\p{Cf}/gu, "");
      return { [key]: PARSERS[key](text.replace(/\s+/g, " ").trim()) };
    }),
  ]),
);

/** Reads one setting as a person typed it. Throws an InputError that says what to write. */
export const parseSetting = (key: Key, typed: string): Policy => parsers.get(key)?.(typed) ?? {};

/** Returns a hint with the closest known name, or with all of them if none is close. */
export function suggest(typed: string, known: readonly string[]): string {
  const short = typed.slice(0, 64);
  const nearest = known.length > 0 && closest(short, known);
  return nearest && distance(short, nearest) <= 3 ? `did you mean ${nearest}?` : `use one of ${known.join(", ")}`;
}
