import { Command } from "commander";
import manifest from "../package.json" with { type: "json" };
import { certsCommand } from "./certs/command.ts";
import { completionCommand } from "./completion/command.ts";
import { doctorCommand } from "./doctor/command.ts";
import { explainCommand } from "./explain/command.ts";
import { pauseCommand, resumeCommand } from "./pause/command.ts";
import { scanCommand } from "./scan/command.ts";
import { statusCommand } from "./status/command.ts";
import { tuneCommand } from "./tune/command.ts";
import { updaterCommand } from "./updater/command.ts";
import { webhookCommand } from "./webhook/command.ts";

/** In the order of the help. */
const SUBCOMMANDS = [
  webhookCommand,
  updaterCommand,
  scanCommand,
  explainCommand,
  statusCommand,
  doctorCommand,
  pauseCommand,
  resumeCommand,
  tuneCommand,
  certsCommand,
  completionCommand,
];

export function createProgram(name: string, exit: (code: number) => void): Command {
  const program = new Command(name).description(manifest.description).version(manifest.version).exitOverride();
  program.addHelpText("after", "\nEvery flag can also be set as STARTUP_BOOST_FLAG_NAME.");
  for (const addTo of SUBCOMMANDS) addTo(program, exit);
  return program;
}
