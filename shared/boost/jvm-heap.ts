/**
 * Replaces a JVM flag that sets the heap as a share of memory with a fixed `-Xmx`. The flag is replaced in place by a
 * single word, so its precedence among the JVM's options and any quoting around it do not change.
 */

import type { Container } from "../kube/pod.ts";

const MIB = 2 ** 20;
/** A smaller heap may be too small to start with. */
const MIN_HEAP_MIB = 16;

const SHARE = /-XX:MaxRAM(Percentage|Fraction)=(\d+(?:\.\d*)?)(?![\w.$])/g;
const FIXED_MAXIMUM = /-Xmx|-XX:MaxHeapSize=/;
const MIN_HEAP_FLAG = /(?:-Xms|-XX:(?:Initial|Min|SoftMax)HeapSize=)(\S*)/g;
const JVM_OPTIONS = /(JAVA|JDK|JVM).*OPT/;

const WHOLE_WORD_VARIABLE = /(?:^|[\s"])\$[({]?(\w+)/g;

const textsOf = ({ env, command, args }: Container): string[] => [
  ...(env?.map(({ value }) => value ?? "") ?? []),
  ...(command ?? []),
  ...(args ?? []),
];

/** The JVM prefers a fixed maximum heap to any percentage or fraction. */
export const hasFixedMaximum = (container: Container): boolean =>
  textsOf(container).some((text) => FIXED_MAXIMUM.test(text));

/** Returns Infinity for a size that cannot be parsed, such as a variable, because it could be any size. */
function mebibytesIn(size: string): number {
  const [, number, unit = ""] = /^(\d+)([kmgt]?)(?![\w$])/i.exec(size) ?? [];
  return number ? (Number(number) * 1024 ** (unit ? "kmgt".indexOf(unit.toLowerCase()) + 1 : 0)) / MIB : Infinity;
}

function whyUnsafe(container: Container, heap: number): string | undefined {
  const text = textsOf(container).join(" ");
  const usedAsOptions = [...text.matchAll(WHOLE_WORD_VARIABLE)].map(([, name]) => name);
  const holdsOptions = (name: string) => JVM_OPTIONS.test(name) || usedAsOptions.includes(name);
  const unseen = container.env?.find(({ name, valueFrom }) => valueFrom && holdsOptions(name));
  if (unseen) return `${unseen.name} comes from elsewhere, and may hold -Xms`;
  if (container.envFrom?.length) return "envFrom may bring an -Xms";
  if (/(^|\s)@\S|-XX:(MaxRAM|Flags|VMOptionsFile)=/.test(text))
    return "an options file or -XX:MaxRAM may change the heap";
  if (heap < MIN_HEAP_MIB) return `the share would be ${heap} MiB`;
  const larger = [...text.matchAll(MIN_HEAP_FLAG)].find(([, size = ""]) => mebibytesIn(size) > heap);
  return larger && `the JVM would not start with ${larger[0]} and -Xmx${heap}m`;
}

/**
 * `limit` is the post-startup memory limit, in thousandths of a byte. If the flag cannot be replaced safely, `cannot`
 * is called with the reason.
 */
export function withFixedHeap(container: Container, limit: bigint, cannot: (why: string) => void): Container {
  const heapOf = (kind = "", number = "") =>
    Math.floor(
      (Number(limit / 1000n) / MIB) * (kind === "Fraction" ? 1 / (Number(number) || 1) : Number(number) / 100),
    );
  const heaps = textsOf(container).flatMap((text) =>
    [...text.matchAll(SHARE)].map(([, kind, number]) => heapOf(kind, number)),
  );
  if (heaps.length === 0 || hasFixedMaximum(container)) return container;
  const problem = whyUnsafe(container, Math.min(...heaps));
  if (problem) {
    cannot(problem);
    return container;
  }
  const fix = (text: string) => text.replace(SHARE, (_, kind, number) => `-Xmx${heapOf(kind, number)}m`);
  const { env, command, args } = container;
  return {
    ...container,
    ...(env && { env: env.map((each) => (each.value ? { ...each, value: fix(each.value) } : each)) }),
    ...(command && { command: command.map(fix) }),
    ...(args && { args: args.map(fix) }),
  };
}
