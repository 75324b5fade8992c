import type { Command, Option, OptionValues } from "commander";
import { readEnvironment } from "./environment.ts";

interface Definition<Flags> {
  usage: string;
  description: string;
  options: Option[];
  /** Returns the exit code. It imports the command's code, so that no process loads the code of another command. */
  run: (flags: Flags, target?: string) => Promise<number>;
}

/** Adds one command to the program. */
export type Subcommand = (program: Command, exit: (code: number) => void) => void;

export const subcommand =
  <Flags extends OptionValues>({ usage, description, options, run }: Definition<Flags>): Subcommand =>
  (program, exit) => {
    const command = program.command(usage).description(description);
    for (const each of options) command.addOption(each);
    command.action(async () => {
      readEnvironment(command);
      exit(await run(command.opts<Flags>(), command.args.join("/") || undefined));
    });
  };
