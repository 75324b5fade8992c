#!/usr/bin/env node
import { basename } from "node:path";
import { CommanderError } from "commander";
import { InputError, messageOf, printable } from "../shared/text.ts";
import { complete } from "./completion/complete.ts";
import { createProgram } from "./program.ts";
import { print } from "./terminal.ts";

/** Exits once the output is flushed, even if sockets or timers are still open. */
const exit = (code: number) => process.stdout.write("", () => process.stderr.write("", () => process.exit(code)));

// A reader such as `head` may close the pipe early.
process.stdout.on("error", () => {});

const [, path = "", ...args] = process.argv;
const calledAs = basename(path);
const name = calledAs.startsWith("kubectl") ? "kubectl boost" : "startup-boost";

function fail(error: NodeJS.ErrnoException) {
  if (error instanceof CommanderError) return exit(error.exitCode && 2);
  const expected = error instanceof InputError || error?.code !== undefined;
  const message = expected ? printable(messageOf(error) || String(error.code), 1000) : error?.stack;
  process.stderr.write(`${name}: ${message}\n`);
  return exit(2);
}

const program = createProgram(name, exit);

// kubectl asks for a plugin's completions by the first name, and our shell scripts by the second.
if (calledAs === "kubectl_complete-boost") print(complete(program, args));
else if (args[0] === "__complete") print(complete(program, args.slice(1)));
else program.parseAsync().catch(fail);
