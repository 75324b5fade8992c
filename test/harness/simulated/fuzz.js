// A seeded fuzz of our parsers, of `decide` and of POST /mutate. SEED and RUNS choose another, or a longer, run.
import assert from "node:assert/strict";
import fc from "fast-check";
import jsonPatch from "fast-json-patch";
import { pino } from "pino";
import { Registry } from "prom-client";
import { admit, BOUNDS, InputError, parseQuantity, parseRules, parseSetting } from "../../../shared/index.ts";
import { parseSelector } from "../../../shared/kube/selector.ts";
import { KEYS } from "../../../shared/policy/policy.ts";
import { readYaml } from "../../../shared/yaml/read.ts";
import { resultOf } from "../../../webhook/review.ts";
import { createServer } from "../../../webhook/server.ts";
import { anyPod } from "../workloads/arbitraries.js";
import { pod } from "../workloads/workloads.js";
import { review } from "./planning.js";
import { Simulation } from "./simulation.js";

const runs = { seed: Number(process.env.SEED ?? 7), numRuns: Number(process.env.RUNS ?? 1500) };

const PIECES = [
  ..."019.,+-*x×%eEmKiG ()!=<>:/\"'\\[]{}&#|?\n\t\0\x1b\u202e\ud800",
  "request",
  "in",
  "Mi",
  "1e9",
  "9".repeat(70),
  "rules:",
  "- ",
  "boost:",
  "cpu: ",
  "&a ",
  "*a",
  "<<: ",
  "!!binary ",
  "__proto__",
  "\n---\n",
];
const text = fc.oneof(
  fc.array(fc.constantFrom(...PIECES), { maxLength: 12 }).map((parts) => parts.join("")),
  fc.string({ unit: "binary" }),
);

const parsers = [
  parseQuantity,
  parseSelector,
  parseRules,
  readYaml,
  ...KEYS.map((key) => (given) => parseSetting(key, given)),
];
function parseAll(given) {
  for (const parse of parsers) {
    try {
      parse(given);
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
    }
  }
}
fc.assert(fc.property(text, parseAll), runs);
// Shapes on which a careless pattern or parser takes quadratic time or worse, or overflows its stack.
for (const piece of ["1", " ", "a,", "(", "[", '"', '"\\', "- ", "? ", "a: ", "1s"])
  for (const length of [250, 4000, 200_000]) parseAll(piece.repeat(length));
const laughs = Array.from(
  { length: 30 },
  (_, level) => `l${level + 1}: &l${level + 1} [*l${level}, *l${level}, *l${level}]`,
);
assert.throws(() => readYaml(["l0: &l0 [a]", ...laughs].join("\n")), InputError);

/** Replaces, or removes, some value deep inside an object. */
function damage(root, edits) {
  for (const [turns, value] of edits) {
    let [parent, key] = [{ root }, "root"];
    for (const turn of turns) {
      const keys = typeof parent[key] === "object" ? Object.keys(parent[key] ?? {}) : [];
      if (keys.length > 0) [parent, key] = [parent[key], keys[turn % keys.length]];
    }
    parent[key] = value;
  }
  return JSON.parse(JSON.stringify(root));
}
const odd = fc.oneof(
  text,
  fc.jsonValue({ maxDepth: 2 }),
  fc.constantFrom(undefined, null, 0, 0.5, -1, 1e308, "0", "9Ei", "1e99", [], {}),
);
const edits = fc.array(fc.tuple(fc.array(fc.nat(20), { minLength: 1, maxLength: 7 }), odd), { maxLength: 2 });

const service = { log: pino({ level: "silent" }), registry: new Registry(), stopping: new AbortController().signal };
const app = createServer(service, (given) => resultOf(given, admit(given)));
const post = (payload) =>
  app.inject({ method: "POST", url: "/mutate", headers: { "content-type": "application/json" }, payload });
const send = async (object) => (await post(`{"request":{"uid":"u","object":${object}}}`)).json().response;

let patched = 0;
await fc.assert(
  fc.asyncProperty(anyPod, edits, fc.option(edits), async (given, podEdits, planEdits) => {
    let object = structuredClone(given);
    if (planEdits) {
      object = review(object).pod;
      const { annotations } = object.metadata;
      annotations["startup-boost/plan"] = JSON.stringify(
        damage(JSON.parse(annotations["startup-boost/plan"] ?? "{}"), planEdits),
      );
    }
    object = damage(object, podEdits);
    const { uid, allowed, patch, patchType, warnings = [] } = await send(JSON.stringify(object));
    assert.deepEqual([uid, allowed, !!patch], ["u", true, !!patchType]);
    for (const warning of warnings) assert.doesNotMatch(warning, /\p{Cc}|Cannot read|not a function|Division by zero/u);
    if (!patch) return;
    patched++;
    const operations = JSON.parse(Buffer.from(patch, "base64"));
    jsonPatch.applyPatch(object, operations, true);
    for (const { path, value } of operations)
      if (/resources.*\/(cpu|memory)$/.test(path)) assert.ok(parseQuantity(value), `${path} is ${value}`);
  }),
  runs,
);
await fc.assert(
  fc.asyncProperty(text, async (body) => (await post(body)).statusCode === 400),
  { ...runs, numRuns: 200 },
);
assert.match((await send(`"${"a".repeat(BOUNDS.reviewBytes)}"`)).warnings[0], /larger than (4194304|4 MiB)/);
assert.match((await send(`${"[".repeat(100_000)}${"]".repeat(100_000)}`)).warnings[0], /nested more than/);

// Whatever a plan or a status is forged to say, the updater settles, and within the caps.
const admitted = review(pod({ boost: { cpu: "3x", memory: "2x", "oom-bump": "2x" } })).pod;
fc.assert(
  fc.property(fc.constantFrom("plan", "status"), edits, (which, changes) => {
    const sim = new Simulation(admitted, { max: { cpu: 1000n, memory: 2n ** 28n * 1000n } })
      .run()
      .exit("OOMKilled")
      .settle()
      .startAndSettle();
    const { annotations } = sim.pod.metadata;
    annotations[`startup-boost/${which}`] = JSON.stringify(
      damage(JSON.parse(annotations[`startup-boost/${which}`]), changes),
    );
    for (const { cpu, memory } of Object.values(
      sim.settle().exit("OOMKilled").settle().pod.spec.containers[0].resources,
    )) {
      assert.ok(parseQuantity(cpu).milli <= 1000n && parseQuantity(memory).milli <= 2n ** 28n * 1000n);
    }
    sim.startAndSettle();
  }),
  runs,
);
console.log(`${patched} reviews were patched`);
