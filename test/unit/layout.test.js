// What each folder may import, as docs/architecture.md has it.
import { globSync, readFileSync } from "node:fs";
import { dirname, join, normalize } from "node:path";
import t from "tap";
import { ROOT } from "../harness/run.js";

/** Each may import only itself and those before it. The first match counts, so a folder precedes its parent. */
const PURE = [
  "shared/yaml",
  "shared/kube",
  "shared/policy",
  "shared/stored",
  "shared/boost",
  "updater/pod/observe",
  "updater/pod/decide",
  "updater/capacity/plan",
];
const ORDER = [...PURE, "shared/runtime", "certs", "webhook", "updater", "cli"];

/** The files beside shared's folders serve all of them, apart from the library's index. */
const rankOf = (file) =>
  file === "shared/index.ts"
    ? ORDER.indexOf("shared/boost")
    : ORDER.findIndex((folder) => file.startsWith(`${folder}/`));

const sources = globSync("{shared,updater,webhook,certs,cli}/**/*.ts", { cwd: ROOT }).map((file) => {
  const text = readFileSync(join(ROOT, file), "utf8");
  const names = [...text.matchAll(/(?:from |import\(|import )"([^"]+)"/g)].map(([, name]) => name);
  const imports = names.filter((name) => /^\..*\.ts$/.test(name)).map((name) => normalize(join(dirname(file), name)));
  return { file, text, imports };
});

t.test("imports run one way", async (t) => {
  t.ok(sources.length > 100);
  const backwards = sources.flatMap(({ file, imports }) =>
    imports.filter((other) => rankOf(other) > rankOf(file)).map((other) => `${file} imports ${other}`),
  );
  t.strictSame(backwards, []);
});

t.test("and in no circle", async (t) => {
  let left = sources;
  for (let before; left.length !== before; ) {
    before = left.length;
    const files = new Set(left.map(({ file }) => file));
    left = left.filter(({ imports }) => imports.some((other) => files.has(other)));
  }
  t.strictSame(
    left.map(({ file }) => file),
    [],
  );
});

t.test("in the updater, only the clock reads the time or sets a timer", async (t) => {
  const timing =
    /Date\.now|new Date\(\)|performance\.now|set(Timeout|Interval|Immediate)|runtime\/sleep|Signal\.timeout/;
  const files = sources.filter(({ file, text }) => /^(updater|certs\/keeper)/.test(file) && timing.test(text));
  t.strictSame(
    files.map(({ file }) => file),
    ["updater/runtime/clock.ts"],
  );
});

t.test("no reconciler imports another", async (t) => {
  const importers = sources.filter(({ imports }) => imports.some((file) => /reconciler\.ts$/.test(file)));
  t.strictSame(
    importers.map(({ file }) => file),
    ["updater/controller.ts"],
  );
});

t.test("pure folders use no I/O and no clock", async (t) => {
  const impure = sources.filter(
    ({ file, text }) => rankOf(file) < PURE.length && /"node:|Date\.now|new Date\(\)|\bprocess\.\w|\bawait /.test(text),
  );
  t.strictSame(
    impure.map(({ file }) => file),
    [],
  );
});
