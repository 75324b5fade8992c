import { spawn } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";

export const ROOT = join(import.meta.dirname, "../..");

export const readInRepo = (file) => readFileSync(join(ROOT, file), "utf8");

export const say = (text) => process.stderr.write(`==> ${text}\n`);

/** Runs a program to its end. `check: false` gives the exit code instead of throwing on it. */
export function run(program, args, { input, check = true, ...options } = {}) {
  return new Promise((resolve, reject) => {
    const child = spawn(program, args, options);
    const output = { stdout: "", stderr: "" };
    for (const stream of ["stdout", "stderr"]) {
      child[stream]?.setEncoding("utf8").on("data", (text) => {
        output[stream] += text;
      });
    }
    child.stdin?.on("error", () => {}).end(input);
    child.on("error", reject).on("close", (code) => {
      if (code === 0 || !check) resolve({ code, ...output });
      else reject(new Error(`${program} ${args.join(" ")} exited with ${code}\n${output.stderr}${output.stdout}`));
    });
  });
}

export const works = (program, ...args) =>
  run(program, args, { timeout: 15_000 }).then(
    () => true,
    () => false,
  );

/** Waits until `probe` gives something, and returns that. An error counts as not yet. */
export async function until(what, probe, { seconds = 90, every = 100 } = {}) {
  const deadline = Date.now() + seconds * 1000;
  for (let last; ; await setTimeout(every)) {
    try {
      const value = await probe();
      if (value) return value;
    } catch (error) {
      last = error;
    }
    if (Date.now() > deadline) {
      throw new Error(
        `gave up after ${seconds} s on ${typeof what === "function" ? what() : what}${last ? `: ${last.message}` : ""}`,
      );
    }
  }
}

/** Maps with at most `width` calls under way. */
export async function inParallel(items, width, work) {
  const results = [];
  const queue = [...items].entries();
  const worker = async () => {
    for (const [index, item] of queue) results[index] = await work(item, index);
  };
  await Promise.all(Array.from({ length: width }, worker));
  return results;
}

export const range = (length) => Array.from({ length }, (_, index) => index);
