// What callers feel of a JVM service's first minutes, with and without a boost.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT, range, say } from "../harness/run.js";
import { mean, median, record } from "./figures.js";
import { ALWAYS_LARGE, BOTH_KEYS, LIMIT, rateFor, serve, start, startLibraryCluster } from "./library.js";
import { picture } from "./picture.js";

const SLOW_MS = 250;
/** Use is averaged over this many seconds, as the metrics API does. */
const WINDOW = 15;

const cluster = await startLibraryCluster();
const perSecond = await rateFor(cluster);

const countFailed = ({ requests }) => requests.filter(({ ms }) => ms === undefined).length;
const countSlow = ({ requests }) => requests.filter(({ ms }) => ms === undefined || ms > SLOW_MS).length;

/** The end of the first window since which use has fitted in every window. */
function fitsAfter({ use }) {
  const windows = range(use.length - WINDOW + 1).map((from) => mean(use.slice(from, from + WINDOW)));
  return windows.findLastIndex((each) => each > 0.8 * LIMIT) + 1 + WINDOW;
}

/** A boost that has outlasted the load counts as ending with it. */
const boostEndOf = ({ boostEnd, use }) => boostEnd || use.length;

const runs = {};
async function measure(name, app) {
  const lateBy = (Date.now() - app.readyAt) / 1000;
  const run = { ...(await serve(cluster, app, perSecond)), readyAfter: app.readyAfter, lateBy };
  runs[name] = [...(runs[name] ?? []), run];
  const { requests, warmRequests: _, use: __, ...rest } = run;
  const counts = {
    requests: requests.length,
    failed: countFailed(run),
    slow: countSlow(run),
    fitsAfter: fitsAfter(run),
  };
  say(`${name}: ${JSON.stringify({ ...counts, ...rest })}`);
}

const LATE = "both keys, late traffic";
for (const _ of range(Number(process.env.RUNS ?? 2))) {
  await measure("always large", await start(cluster, ALWAYS_LARGE));
  await measure("both keys, Burstable", await start(cluster, { boost: BOTH_KEYS }));
  await measure("both keys, Guaranteed", await start(cluster, { boost: BOTH_KEYS, memory: "1Gi/1Gi" }));
  await measure("no boost", await start(cluster, {}));
  // This pod idles through the two minutes of the next one's load.
  const late = await start(cluster, { boost: BOTH_KEYS });
  await measure("cpu: auto", await start(cluster, { boost: { cpu: "auto" } }));
  await measure(LATE, late);
}
cluster.stop();

const total = (name, count) => runs[name].reduce((sum, run) => sum + count(run), 0);
const medianOf = (name, read) => median(runs[name].map(read));

record(
  "Its CPU use once warm, always large",
  "m",
  medianOf("always large", ({ warmUse }) => warmUse),
);
record(
  "Late traffic begins after",
  "s",
  medianOf(LATE, ({ lateBy }) => lateBy),
);
for (const name of Object.keys(runs)) {
  const hasBothKeys = name.startsWith("both keys");
  const target = (given) => (hasBothKeys ? given : {});
  record(
    `Ready, ${name}`,
    "s",
    medianOf(name, ({ readyAfter }) => readyAfter),
  );
  record(
    "  Requests",
    "requests",
    total(name, ({ requests }) => requests.length),
  );
  // If no boost fails nothing, the load is too light to show anything.
  record("  Failed", "requests", total(name, countFailed), name === "no boost" ? { least: 1 } : target({ most: 0 }));
  record(
    "  Restarts",
    "restarts",
    total(name, ({ restarts }) => restarts),
    target({ most: 0 }),
  );
  const beside = { baseline: total("always large", countSlow), of: "always large", ...target({ times: 2 }) };
  record(`  Failed or over ${SLOW_MS} ms`, "requests", total(name, countSlow), beside);
  if (!hasBothKeys) continue;
  record("  From the first request to the boost's end", "s", medianOf(name, boostEndOf));
  const delays = runs[name].map((run) => boostEndOf(run) - fitsAfter(run));
  record("  From use fitting to the boost's end, at most", "s", Math.max(...delays), { most: 120 });
}

/** The round in the middle by its slow requests, or the worse of two. */
const typical = (name) => runs[name].find((run) => countSlow(run) === medianOf(name, countSlow));
writeFileSync(
  join(ROOT, "docs/warm-up.svg"),
  picture({ plain: typical("no boost"), auto: typical("cpu: auto"), both: typical("both keys, Burstable") }, LIMIT),
);
