import t from "tap";
import { parseSetting } from "../../../shared/index.ts";
import { review } from "../../harness/simulated/planning.js";
import { container, planIn, pod, sizeIn } from "../../harness/workloads/workloads.js";

t.test("values as people type them", async (t) => {
  const table = [
    ["cpu", "3x", [" 3x ", "3X", "x3", "3 x", "3×", "+200%", "3.0x", "３ｘ", "\u00a03x\n", "\u200b3x"]],
    ["cpu", "500m", ["0.5", ".5", "500 m", "5e-1"]],
    ["cpu", "+500m", ["+0.5", "+ 500m"]],
    ["memory", "1Gi", ["1024Mi", "1073741824", "1 Gi"]],
    ["cpu-limit", "request*2", ["request * 2", "Request x2", "requests*2"]],
    ["cpu-limit", "request+500m", ["request + 0.5"]],
    ["hold", "90s", ["90", "1m30s", "1.5m", "1m 30s", "90 seconds", "90S", "90000ms"]],
    ["hold", "auto", ["Auto", " AUTO "]],
    ["timeout", "never", ["Never", "off"]],
    ["reboost", "true", ["True", "yes", "ON"]],
    ["enabled", "false", ["False", "no", "off"]],
    ["until", "condition:example.com/Warm", ["Condition: example.com/Warm"]],
    ["when-full", "wait", [" WAIT"]],
    ["oom-bump", "1.5x,+256Mi", ["1.5X, +256Mi", "x1.5 ,+256Mi", "x1.5,+256Mi"]],
  ];
  for (const [key, clean, typed] of table) {
    for (const text of typed)
      t.strictSame(parseSetting(key, text), parseSetting(key, clean), `${key}: ${JSON.stringify(text)}`);
  }
  t.strictSame(parseSetting("timeout", "1h30m"), { timeout: 5400 });
});

t.test("a slip is dropped, with the key, the value and the fix", async (t) => {
  const table = [
    ["cpu", "1,5x", "1.5x"],
    ["cpu", "200%", "+200%"],
    ["cpu", "0.5x", "never lowers"],
    ["cpu", "500M", "500m"],
    ["cpu", "+3x", "write 3x"],
    ["cpu", "-1", "3x"],
    ["cpu", "", "3x"],
    ["cpu", "0", "more than zero"],
    ["cpu", "5000x", "at most 1000x"],
    ["cpu", "1e99", "too large"],
    ["memory", "512MB", "512Mi"],
    ["memory", "512m", "512Mi"],
    ["memory", "2", "2Gi"],
    ["memory", "1gi", "1Gi"],
    ["memory", "+512", "512Mi"],
    ["memory", "1e3", "bytes"],
    ["post-startup-cpu", "2x", "quantity itself"],
    ["hold", "soon", "30s"],
    ["hold", "automatic", "write auto"],
    ["hold", "1m30", "30s"],
    ["timeout", "0", "never"],
    ["timeout", "99d", "30 days"],
    ["until", "warm", "condition:TYPE"],
    ["reboost", "maybe", "true or false"],
    ["oom-bump", "1,5x", "1.5x"],
    ["oom-bump", "1Gi", "+256Mi"],
    ["cpus", "2x", "did you mean cpu?"],
    ["constructor", "2x", "use one of"],
    ["ap.cpu", "2x", "did you mean app?"],
  ];
  for (const [key, value, fix] of table) {
    const result = review(pod({ boost: { [key]: value } }));
    t.strictSame([sizeIn(result.pod), result.warnings.length], ["50m/200m", 1], `${key}: ${value}`);
    for (const part of [key.split(".").at(-1), `"${value}"`, fix]) t.match(result.warnings[0].message, part);
    t.hasStrict(result.warnings, planIn(result.pod).warnings);
    t.equal(planIn(result.pod).warnings.length, 1, "the plan carries it");
  }
});

t.test("one bad setting leaves the others", async (t) => {
  t.equal(sizeIn(review(pod({ boost: { cpu: "2x", hold: "soon" } })).pod), "100m/400m");
});

t.test("keys in any case", async (t) => {
  t.equal(sizeIn(review(pod({ annotations: { "Startup-Boost/CPU": "2x" } })).pod), "100m/400m");
});

t.test("users' text stays text, and short", async (t) => {
  const [{ message }] = review(pod({ boost: { cpu: `\x1b[2J\r\n\u202e${"9".repeat(100_000)}` } })).warnings;
  t.match(message, /^[ -~]{1,310}$/);
  t.match(message, "at most 256 characters");
});

t.test(
  "thousands of wrong settings get as many warnings as a plan holds, and the right ones still apply",
  async (t) => {
    const wrong = Object.fromEntries(Array.from({ length: 4000 }, (_, index) => [`absent-${index}.cpu`, "2x"]));
    const result = review(pod({ boost: { ...wrong, cpu: "2x" } }));
    t.strictSame([sizeIn(result.pod), result.warnings.length], ["100m/400m", 20]);
  },
);

t.test("past a limit on input, the message names it", async (t) => {
  for (const value of [`1.${"0".repeat(70)}x`, `1.${"0".repeat(70)}`])
    t.throws(() => parseSetting("cpu", value), /at most 64 characters/);
  for (const list of ["containers", "initContainers"]) {
    const withMany = (length) => {
      const many = Array.from({ length }, (_, index) => container({ name: `c${index}` }));
      return review(pod({ boost: { [list === "containers" ? "c0.cpu" : "app.cpu"]: "2x" }, spec: { [list]: many } }));
    };
    t.equal(withMany(256).outcome, "boosted");
    t.match(withMany(257).warnings, [{ message: /256/ }]);
  }
});
