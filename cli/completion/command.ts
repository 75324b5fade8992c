import { Argument } from "commander";
import type { Subcommand } from "../subcommand.ts";
import { print } from "../terminal.ts";
import { SCRIPTS } from "./scripts.ts";

export const completionCommand: Subcommand = (program, exit) => {
  program
    .command("completion")
    .description("print a script that completes commands and flags in bash, zsh or fish")
    .addArgument(new Argument("<shell>").choices(Object.keys(SCRIPTS)))
    .action((shell: string) => {
      print(SCRIPTS[shell] ?? "");
      exit(0);
    });
};
