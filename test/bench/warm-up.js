// What callers feel of a JVM service's first minutes, with and without a boost.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { ROOT, range, say } from "../harness/run.js";
import { mean, median, record } from "./figures.js";
import { ALWAYS_LARGE, LABELLED, LIMIT, rateFor, serve, start, startLibraryCluster, urlOf } from "./library.js";
import { openLoop } from "./open-loop.js";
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
/** `before` has the requests that the pod has had before the full load. */
async function measure(name, app, before = []) {
  const lateBy = (Date.now() - app.readyAt) / 1000;
  const run = { ...(await serve(cluster, app, perSecond)), readyAfter: app.readyAfter, lateBy };
  run.requests.unshift(...before.map((each) => ({ ...each, second: each.second - lateBy })));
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

const CANARY = { share: 1 / 30, seconds: 120 };
const BLUE_GREEN_IDLE_MS = 360_000;

const lightLoadOn = (app) =>
  openLoop(
    (index) => urlOf(cluster.latest.get(app.name), index),
    perSecond * CANARY.share,
    (second) => second >= CANARY.seconds,
  );

/** These pods have no controller, so the label covers them only if they say so. Every setting is the label's. */
const BY_LABEL = { boost: { enabled: "true" } };
const AUTO = { boost: { cpu: "auto" } };
const GUARANTEED = { memory: "1Gi/1Gi" };
const [LATE, BLUE_GREEN] = ["cpu: auto, late traffic", "the label, blue-green"];

async function withFullLoad() {
  await measure("always large", await start(cluster, ALWAYS_LARGE));
  await measure("cpu: auto, Burstable", await start(cluster, AUTO));
  await measure("cpu: auto, Guaranteed", await start(cluster, { ...AUTO, ...GUARANTEED }));
  // To save time, a pod idles while another is measured.
  const late = await start(cluster, AUTO);
  await measure("hold: 0s", await start(cluster, { boost: { cpu: "auto", hold: "0s" } }));
  await measure(LATE, late);
  await measure("no boost", await start(cluster, {}));
}

async function withLightLoadFirst() {
  const green = await start(cluster, BY_LABEL, LABELLED);
  const canary = await start(cluster, BY_LABEL, LABELLED);
  await measure("the label, canary, Burstable", canary, await lightLoadOn(canary));
  await setTimeout(Math.max(0, green.readyAt + BLUE_GREEN_IDLE_MS - Date.now()));
  await measure(BLUE_GREEN, green);
  const guaranteed = await start(cluster, { ...BY_LABEL, ...GUARANTEED }, LABELLED);
  await measure("the label, canary, Guaranteed", guaranteed, await lightLoadOn(guaranteed));
}

/** These are two parts of the benchmark, so that each takes less than half an hour. */
const isCanary = process.argv[2] === "canary";
for (const _ of range(Number(process.env.RUNS ?? 1))) await (isCanary ? withLightLoadFirst() : withFullLoad());
cluster.stop();

const total = (name, count) => runs[name].reduce((sum, run) => sum + count(run), 0);
const medianOf = (name, read) => median(runs[name].map(read));

if (!isCanary)
  record(
    "Its CPU use once warm, always large",
    "m",
    medianOf("always large", ({ warmUse }) => warmUse),
  );
const idler = isCanary ? BLUE_GREEN : LATE;
record(
  `Traffic begins after, ${idler}`,
  "s",
  medianOf(idler, ({ lateBy }) => lateBy),
);
for (const name of Object.keys(runs)) {
  const holds = /^(cpu: auto|the label)/.test(name);
  const target = (given) => (holds ? given : {});
  record(
    `Ready, ${name}`,
    "s",
    medianOf(name, ({ readyAfter }) => readyAfter),
    name === "cpu: auto, Burstable" ? { most: medianOf("always large", ({ readyAfter }) => readyAfter) + 4 } : {},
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
  const beside = isCanary
    ? {}
    : {
        baseline: total("always large", countSlow),
        of: "always large",
        ...(name.startsWith("cpu: auto") && { times: 2 }),
      };
  record(`  Failed or over ${SLOW_MS} ms`, "requests", total(name, countSlow), beside);
  if (!holds) continue;
  record("  From the first request to the boost's end", "s", medianOf(name, boostEndOf));
  const delays = runs[name].map((run) => boostEndOf(run) - fitsAfter(run));
  record("  From use fitting to the boost's end, at most", "s", Math.max(...delays), { most: 120 });
}

/** The round in the middle by its slow requests, or the worse of two. */
const typical = (name) => runs[name].find((run) => countSlow(run) === medianOf(name, countSlow));
if (!isCanary)
  writeFileSync(
    join(ROOT, "docs/warm-up.svg"),
    picture({ plain: typical("no boost"), brief: typical("hold: 0s"), held: typical("cpu: auto, Burstable") }, LIMIT),
  );
