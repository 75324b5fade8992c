// Draws the README's picture: the latency and the CPU of a service under load, from the moment that it is Ready.
import { range } from "../harness/run.js";
import { mean, quantile } from "./figures.js";
import { FAILS_AFTER_MS } from "./open-loop.js";

const [WIDTH, HEIGHT] = [720, 430];
const [LEFT, RIGHT] = [64, 696];
const PANEL_HEIGHT = 130;
const INK = { text: "#333", grid: "#ddd" };
const SERIES = {
  plain: { name: "no boost", colour: "#c2570c", dashes: "none" },
  brief: { name: "hold: 0s", colour: "#7a4fb5", dashes: "7 3" },
  held: { name: "cpu: auto", colour: "#0b6bcb", dashes: "none" },
};
/** Each point stands for this many seconds. */
const STEP = 4;

const text = (x, y, words, { fill = INK.text, anchor = "start" } = {}) =>
  `<text x="${x.toFixed(1)}" y="${y.toFixed(1)}" fill="${fill}" text-anchor="${anchor}">${words}</text>`;

function line(points, stroke, more = "") {
  const list = points.map((point) => point.map((value) => value.toFixed(1)).join()).join(" ");
  return `<polyline points="${list}" fill="none" stroke="${stroke}" ${more}/>`;
}

const curve = (points, { colour, dashes }) => line(points, colour, `stroke-width="2" stroke-dasharray="${dashes}"`);

const overTime = ({ use }, valueFrom) =>
  range(Math.floor(use.length / STEP)).map((index) => [(index + 0.5) * STEP, valueFrom(index * STEP)]);

const cpuOverTime = (run) => overTime(run, (from) => mean(run.use.slice(from, from + STEP)));

const latencyOverTime = (run) =>
  overTime(run, (from) => {
    const sent = run.requests.filter(({ second }) => from <= second && second < from + STEP);
    return quantile(
      sent.map(({ ms }) => ms ?? FAILS_AFTER_MS),
      0.95,
    );
  });

const legend = () =>
  Object.values(SERIES).flatMap((series, index) => {
    const left = LEFT + 150 * index;
    return [
      curve(
        [left, left + 28].map((x) => [x, 18]),
        series,
      ),
      text(left + 34, 23, series.name, { fill: series.colour }),
    ];
  });

/** `runs` has one run for each series. `limit` is the pod's own CPU limit, in millicores. */
export function picture(runs, limit) {
  const seconds = 20 * Math.ceil(Math.max(...Object.values(runs).map(({ use }) => use.length)) / 20);
  const x = (time) => LEFT + (time / seconds) * (RIGHT - LEFT);

  /** `heightOf` maps a value to a share of the panel's height, and `marks` names the values of the grid. */
  function panel(title, top, heightOf, marks, pointsOf) {
    const y = (value) => top + PANEL_HEIGHT * (1 - Math.max(0, heightOf(value)));
    const placed = (points) => points.map(([time, value]) => [x(time), y(value)]);
    const gridLine = ([value, label]) => [
      line(placed([0, seconds].map((time) => [time, value])), INK.grid),
      text(LEFT - 8, y(value) + 4, label, { anchor: "end" }),
    ];
    return [
      text(LEFT, top - 12, title),
      ...marks.flatMap(gridLine),
      ...Object.entries(SERIES).map(([key, series]) => curve(placed(pointsOf(runs[key])), series)),
    ];
  }

  const latencyMarks = [
    [1, "1 ms"],
    [10, "10 ms"],
    [100, "100 ms"],
    [1000, "1 s"],
    [FAILS_AFTER_MS, "failed"],
  ];
  const cpuMarks = [
    [0, "0"],
    [limit, `${limit}m`],
    [1000, "1"],
    [2000, "2"],
  ];
  const end = x(runs.held.boostEnd || seconds);
  const parts = [
    "<title>Latency and CPU use of a JVM service after it turns Ready, with no boost, with a boost that ends at Ready, and with cpu: auto</title>",
    `<rect width="100%" height="100%" fill="#fff"/>`,
    ...legend(),
    ...panel(
      "Latency, 95th percentile",
      68,
      (ms) => Math.log(ms) / Math.log(FAILS_AFTER_MS),
      latencyMarks,
      latencyOverTime,
    ),
    ...panel(
      `CPU in use, under a limit of ${limit}m once the boost has ended`,
      245,
      (cpu) => cpu / 2000,
      cpuMarks,
      cpuOverTime,
    ),
    line(
      [
        [end, 265],
        [end, 375],
      ],
      SERIES.held.colour,
    ),
    text(end - 6, 280, "the boost ends", { fill: SERIES.held.colour, anchor: "end" }),
    ...range(seconds / 20 + 1).map((step) => text(x(20 * step), 395, 20 * step, { anchor: "middle" })),
    text((LEFT + RIGHT) / 2, 418, "Seconds since Ready", { anchor: "middle" }),
  ];
  const canvas = `viewBox="0 0 ${WIDTH} ${HEIGHT}" width="${WIDTH}" font-family="sans-serif" font-size="14"`;
  return `<svg xmlns="http://www.w3.org/2000/svg" ${canvas}>\n${parts.join("\n")}\n</svg>\n`;
}
