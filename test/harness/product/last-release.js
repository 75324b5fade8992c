// The last release, from the git history, for the tests of upgrades and rollbacks and as a baseline of the benchmark.
import { existsSync, mkdirSync, renameSync } from "node:fs";
import { join } from "node:path";
import { CACHE } from "../cluster/tools.js";
import { ROOT, run, works } from "../run.js";

const LAST_RELEASE = "2b8611e";

/** tap adds its loader to the NODE_OPTIONS of every child process, and a build cannot run under that loader. */
const runWithoutTap = (command, cwd) => run("env", ["-u", "NODE_OPTIONS", ...command], { cwd });

/** The folder of the last release's built checkout, or undefined in a clone that lacks the commit. */
export async function lastRelease() {
  const folder = join(CACHE, `release-${LAST_RELEASE}`);
  if (existsSync(folder)) return folder;
  if (!(await works("git", "-C", ROOT, "cat-file", "-e", LAST_RELEASE))) return undefined;
  const cwd = `${folder}.${process.pid}`;
  mkdirSync(cwd, { recursive: true });
  await run("git", ["-C", ROOT, "archive", "--output", join(cwd, "source.tar"), LAST_RELEASE]);
  await run("tar", ["-xf", "source.tar"], { cwd });
  await runWithoutTap(["npm", "ci", "--ignore-scripts", "--no-audit", "--no-fund"], cwd);
  await runWithoutTap([process.execPath, "build.js"], cwd);
  renameSync(cwd, folder);
  return folder;
}
