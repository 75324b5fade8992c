// Reads the commands of the README and the guides, so that a test can run them as a reader would.
import { join } from "node:path";
import { copySources } from "../../../deploy/publish/sources.js";
import { ROOT, readInRepo, run } from "../run.js";

/** Each page goes on from the cluster that the one before it has left. */
export const GUIDES = [
  "docs/guides/install.md",
  "docs/guides/first-boost.md",
  "README.md",
  "docs/guides/rollout.md",
  "docs/guides/migration.md",
  "docs/guides/jvm.md",
  "docs/guides/runbook.md",
];

const commandsIn = (script) =>
  script
    .replace(/\s*\\\n\s*/g, " ")
    .split("\n")
    .map((line) => line.replace(/\s+#.*/, "").trim())
    .filter(Boolean);

function stepsInBlock([, file, language, text]) {
  if (file) return [{ file, text }];
  if (language === "sh") return commandsIn(text).map((command) => ({ command }));
  if (language !== "console") return [];
  const [first, ...output] = text.split("\n");
  return [{ command: first.replace(/^\$ /, ""), output: output.join("\n") }];
}

/** A step is a `file` to save with its `text`, or a `command`, perhaps with the `output` that the page shows. */
export const stepsIn = (page) =>
  [...readInRepo(page).matchAll(/(?:Save\sthis\sas\s`([^`]+)`:\s+)?```(\w+)\n([\s\S]*?)```/g)].flatMap(stepsInBlock);

/** The commands that CONTRIBUTING.md lists as run elsewhere, or as not run. */
export function listedCommands() {
  const [, section] = readInRepo("CONTRIBUTING.md").split("## Commands in the guides");
  return [...section.matchAll(/^\| `([^`]+)` \|/gm)].map(([, command]) => command);
}

/** Makes `folder/clone`, and runs the README's command there that installs the plugin, into `folder/bin`. */
export async function installPlugin(folder) {
  const cwd = join(folder, "clone");
  copySources(ROOT, cwd);
  const { command } = stepsIn("README.md").find((step) => step.command?.includes("npm install"));
  await run("sh", ["-c", command], { cwd, env: { ...process.env, npm_config_prefix: folder } });
}

/** Times and pod names differ from one run to the next. Plain words and sizes, such as 100m/4, do not. */
const wordsIn = (text) =>
  text.split(/\s+/).filter((word) => /^([a-z][a-z/-]*|[\d.]+[a-z]*\/[\d.]+[a-z]*)$/i.test(word));

/** What a page shows of a command's output, and the command has not printed. */
export const missingFrom = (printed, shown) => wordsIn(shown).filter((word) => !wordsIn(printed).includes(word));
