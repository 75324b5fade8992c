// npm runs this before it packs the package, and in its clone when it installs from a git URL.
import { execFileSync } from "node:child_process";
import { existsSync, lstatSync, mkdirSync, realpathSync, unlinkSync } from "node:fs";
import { join } from "node:path";

const root = join(import.meta.dirname, "../..");
const { npm_config_global, npm_config_global_prefix, npm_execpath, _PACOTE_NO_PREPARE_ } = process.env;

/**
 * For `npm install --global GIT_URL`, npm means to install the clone's dependencies, but passes `--global` on. That
 * installs none of them, and puts a link to the clone, which is soon deleted, where the package is to go:
 * https://github.com/npm/cli/issues/3692
 */
function mendGlobalInstallFromGit() {
  const modules = process.platform === "win32" ? "node_modules" : "lib/node_modules";
  const target = join(npm_config_global_prefix, modules, "startup-boost");
  if (existsSync(target) && lstatSync(target).isSymbolicLink() && realpathSync(target) === realpathSync(root)) {
    unlinkSync(target);
    mkdirSync(target);
  }
  const locally = ["--global=false", "--prefix", root, "--include=dev", "--ignore-scripts", "--no-audit"];
  execFileSync(process.execPath, [npm_execpath, "ci", ...locally], { cwd: root, stdio: "inherit" });
}

// Only in a clone of its own does npm set the second of these.
if (npm_config_global === "true" && _PACOTE_NO_PREPARE_) mendGlobalInstallFromGit();
await import("../../build.js");
