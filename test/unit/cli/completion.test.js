import { readFileSync, symlinkSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { Command } from "commander";
import t from "tap";
import { complete } from "../../../cli/completion/complete.ts";
import { choice } from "../../../cli/options.ts";
import { createProgram } from "../../../cli/program.ts";
import { cli } from "../../harness/product/product.js";
import { ROOT, run } from "../../harness/run.js";

const program = createProgram("startup-boost", () => {});
const wordsIn = (answer) => answer.split("\n").map((line) => line.split("\t")[0]);
const offered = (line, from = program) => wordsIn(complete(from, line.split(" ")));

t.test("every command and flag is offered", async (t) => {
  for (const command of program.commands) {
    t.ok(offered("").includes(command.name()));
    const flags = offered(`${command.name()} -`);
    const missing = command.options.filter(({ hidden, long }) => !hidden && !flags.includes(long));
    t.strictSame(missing, [], command.name());
  }
});

t.test("what is offered depends on what came before", async (t) => {
  for (const [line, wanted] of Object.entries({
    ex: ["explain", ":4"],
    "help ex": ["explain", ":4"],
    "explain --rul": ["--rules", ":4"],
    "explain -o ": ["table", "json", ":4"],
    "explain --output=j": ["json", ":4"],
    "explain --default-when-full ": ["shrink", "wait", ":4"],
    "explain --max-cpu ": [":4"],
    "explain --pinned-node-selector ": [":4"],
    "explain -f ": [":0"],
    "explain --rules=r": [":0"],
    "status -A ": [":4"],
    "completion ": ["bash", "zsh", "fish", ":4"],
    "nonsense ": [":4"],
  }))
    t.strictSame(offered(line), wanted, line);
});

t.test("a new command needs no work here", async (t) => {
  const other = new Command();
  other.command("paint").addOption(choice("-c, --colour <name>", "which", ["red", "green"]));
  t.strictSame(offered("paint -c ", other), ["red", "green", ":4"]);
});

/** A folder with the package's programs, as npm links them. */
function installed(t) {
  const folder = t.testdir();
  const { bin } = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8"));
  for (const [name, file] of Object.entries(bin)) symlinkSync(join(ROOT, file), join(folder, name));
  return { env: { ...process.env, PATH: [folder, dirname(process.execPath), process.env.PATH].join(delimiter) } };
}

t.test("kubectl finds a program that answers in its protocol", async (t) => {
  t.equal((await run("kubectl_complete-boost", ["status", "-o", "j"], installed(t))).stdout, "json\n:4\n");
});

t.test("bash completes with the script", async (t) => {
  const options = installed(t);
  const script = `eval "$(startup-boost completion bash)"
    COMP_LINE=$1 COMP_POINT=\${#1}; _startup_boost; echo "\${COMPREPLY[*]}"`;
  const inBash = async (line) => (await run("bash", ["-c", script, "-", `startup-boost ${line}`], options)).stdout;
  t.equal(await inBash("ex"), "explain\n");
  t.equal(await inBash("explain -o "), "table json\n");
  t.equal(await inBash("explain --output=j"), "json\n");
});

t.test("an unknown shell is told the known ones", async (t) => {
  t.match(await cli(["completion", "csh"]), { code: 2, stderr: "bash, zsh, fish" });
});
