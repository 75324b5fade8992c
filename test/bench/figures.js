import { appendFileSync, readFileSync } from "node:fs";

export function quantile(values, share) {
  const sorted = values.toSorted((a, b) => a - b);
  return sorted[Math.min(sorted.length - 1, Math.floor(sorted.length * share))];
}
export const median = (values) => quantile(values, 0.5);
export const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;

const procOf = ({ child }, file) => readFileSync(`/proc/${child.pid}/${file}`, "utf8");

/** A field of a process's `status` in /proc. */
export const mebibytesIn = (status, field) => Number(new RegExp(`${field}:\\s+(\\d+)`).exec(status)[1]) / 1024;
export const rss = (daemon) => mebibytesIn(procOf(daemon, "status"), "VmRSS");
/** The part of the RSS that is Node's own program. */
export const sharedRss = (daemon) => mebibytesIn(procOf(daemon, "status"), "RssFile");
/** The part of the RSS that no file backs. */
export const privateRss = (daemon) => mebibytesIn(procOf(daemon, "status"), "RssAnon");
export const peakRss = (daemon) => mebibytesIn(procOf(daemon, "status"), "VmHWM");

/** Of all threads, user and system. Linux counts it in hundredths of a second. */
export function cpuSeconds(daemon) {
  const fields = procOf(daemon, "stat").split(") ")[1].split(" ");
  return (Number(fields[11]) + Number(fields[12])) / 100;
}

function meets(value, { baseline, least, most, times }) {
  if (least !== undefined) return value >= least;
  if (most !== undefined) return value <= most;
  return times === undefined ? undefined : value <= times * baseline;
}

/** `least` and `most` bound the value itself, and `times` its ratio to the `baseline`, which `of` names. */
export function record(what, unit, value, target = {}) {
  const figure = { what, unit, value, ...target, holds: meets(value, target) };
  appendFileSync(process.env.FIGURES, `${JSON.stringify(figure)}\n`);
}

/** The value of a figure that an earlier part of this run has recorded. */
export function recorded(what) {
  const lines = readFileSync(process.env.FIGURES, "utf8").split("\n").filter(Boolean);
  return lines.map((line) => JSON.parse(line)).find((figure) => figure.what === what)?.value;
}
