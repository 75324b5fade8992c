import t from "tap";
import { readYaml } from "../../../shared/yaml/read.ts";

const indented = (depth) => Array.from({ length: depth }, (_, level) => `${" ".repeat(level)}a:`).join("\n");

for (const [style, nest, line] of [
  ["flow lists", (depth) => "[".repeat(depth) + "]".repeat(depth), 1],
  ["JSON objects", (depth) => `${'{"a":'.repeat(depth)}1${"}".repeat(depth)}`, 1],
  ["block lists", (depth) => `${"- ".repeat(depth)}a`, 1],
  ["indented maps", indented, 101],
  ["both styles", (depth) => `${"- ".repeat(depth - 60)}${"[".repeat(60)}${"]".repeat(60)}`, 1],
]) {
  t.test(`${style} nest 100 levels deep, and no deeper`, async (t) => {
    t.equal(readYaml(nest(100)).length, 1);
    t.throws(() => readYaml(nest(101)), { message: `line ${line}: nested more than 100 levels deep` });
    t.throws(() => readYaml(nest(5000)), /line \d+: nested more than 100 levels deep/);
  });
}

t.test("a map that is implied in a list counts too", async (t) => {
  const nest = (pairs) => `${"[a: ".repeat(pairs)}1${"]".repeat(pairs)}`;
  t.equal(readYaml(nest(50)).length, 1);
  t.throws(() => readYaml(nest(67)), { message: "line 1: nested more than 100 levels deep" });
});

t.test("brackets in text are not nesting", async (t) => {
  const brackets = "[".repeat(200);
  const [{ value }] = readYaml(`# ${brackets}\nquoted: '${brackets}'\nscript: |-\n  ${brackets}\n`);
  t.strictSame(value, { quoted: brackets, script: brackets });
});

t.test("so do keys, and what an alias brings", async (t) => {
  const sixty = (inner) => `${"[".repeat(60)}${inner}${"]".repeat(60)}`;
  t.throws(() => readYaml(`${"? ".repeat(5000)}a`), /nested more than 100/);
  t.throws(() => readYaml(`a: &a ${sixty("1")}\nb: ${sixty("*a")}`), /line 2: nested more than 100/);
});

t.test("aliases may not multiply without end", async (t) => {
  const levels = Array.from({ length: 30 }, (_, level) => `l${level + 1}: &l${level + 1} [*l${level}, *l${level}]`);
  t.throws(() => readYaml(["l0: &l0 [a]", ...levels].join("\n")), /aliases repeat too many values/);
  const list = (item, count) => `[${Array(count).fill(item)}]`;
  const repeated = (written, first, second) =>
    `a: &a ${list("x", written)}\nb: &b ${list("*a", first)}\nc: ${list("*b", second)}`;
  t.ok(readYaml(repeated(40, 40, 40)));
  t.throws(() => readYaml(repeated(100, 100, 100)), /over 1000 for each one written/, "a million values from 300");
  t.throws(() => readYaml(repeated(5000, 20, 20)), /2000000 in all/, "two million from 5,000");
  t.throws(() => readYaml("a: &a [*a]"), /line 1: no anchor "a"/);
});

t.test("a map's own keys win over merged ones, and earlier merged ones over later", async (t) => {
  const [{ value, repeatedKeys }] = readYaml("a: &a {x: a, y: a}\nb: &b {y: b, z: b}\nc: {x: c, <<: [*a, *b]}");
  t.strictSame([value.c, repeatedKeys], [{ x: "c", y: "a", z: "b" }, []]);
});

t.test("values are text, unless they are asked for with their types", async (t) => {
  const [{ value, typed }] = readYaml("[+1, 0.50, true, on, '2', !!str 3, ~, 1Gi, -Xmx1g, !Ref a, a b]");
  t.strictSame(value, ["+1", "0.50", "true", "on", "2", "3", null, "1Gi", "-Xmx1g", "a", "a b"]);
  t.strictSame(typed(), [1, 0.5, true, "on", "2", "3", null, "1Gi", "-Xmx1g", "a", "a b"]);
});

t.test("brackets and quotes go on in any column, as for kubectl", async (t) => {
  const [{ value, lineOf }] = readYaml('a:\n  b: [\n    1,\n2\n  ]\n  c: "x\ny"\n  d: |\n    }\n');
  t.strictSame([value.a, lineOf(["a", "c"])], [{ b: ["1", "2"], c: "x y", d: "}\n" }, 6]);
  t.throws(() => readYaml("a:\n  b: [\n"), /line 2: a bracket or a quote is not closed/);
  t.throws(() => readYaml('a:\n  b: "x\n  c: y\n  d: z\n'), /line 3: a bracket or a quote is not closed/);
});

t.test("lines count from the start of the file", async (t) => {
  for (const head of ["#\n#\n", "%YAML 1.2\n---\n"]) {
    const text = `${head}a: 1\n---\nb:\n  - c: 1\n    d:\n`;
    const { lineOf } = readYaml(text).at(-1);
    t.strictSame([lineOf([]), lineOf(["b", 0, "d"]), lineOf(["b", 0, "absent"])], [5, 7, 6]);
    t.throws(() => readYaml(`${text}--- ]`), /line 8: /);
  }
});

t.test("megabytes of stray brackets are refused", async (t) => {
  for (const stray of "]},") t.throws(() => readYaml(stray.repeat(3 * 2 ** 20)), /line 1: /);
});

t.test("millions of small values are refused before they are parsed", async (t) => {
  const refusal = /line 1: this document has more than the limit of 2 million keys and items/;
  for (const text of [`a: [${"1,".repeat(7_000_000)}]`, "-\n".repeat(7_000_000), "? a\n".repeat(3_000_000)])
    t.throws(() => readYaml(text), refusal);
  t.equal(readYaml(`a: ${"b".repeat(3_000_000)}`)[0].value.a.length, 3_000_000);
});
