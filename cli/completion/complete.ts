// What may come next on a command line, worked out from the program's own definition.
import type { Command, Option } from "commander";

interface Candidate {
  word: string;
  help?: string;
}

/** Either the shell should complete file names, or it should offer only these candidates. */
type Completion = "files" | Candidate[];

/** The last line of the output, in Cobra's completion protocol, which kubectl expects of its plugins. */
const DIRECTIVES = { files: ":0", noFiles: ":4" };

const valuesOf = (option: Option): Completion =>
  /<(file|directory)>/.test(option.flags) ? "files" : (option.argChoices ?? []).map((word) => ({ word }));

const flagsOf = (command: Command): Candidate[] =>
  command
    .createHelp()
    .visibleOptions(command)
    .flatMap(({ long, short, description }) =>
      [long, short].flatMap((word) => (word ? { word, help: description } : [])),
    );

const subcommandsOf = (command: Command): Candidate[] =>
  command
    .createHelp()
    .visibleCommands(command)
    .map((each) => ({ word: each.name(), help: each.description() }));

const optionWithValue = (command: Command, flag: string | undefined): Option | undefined =>
  flag ? command.options.find(({ long, short, required }) => required && (long === flag || short === flag)) : undefined;

function completionOf(program: Command, before: string[], flag: string | undefined, typed: string): Completion {
  const command = program.commands.find((each) => each.name() === before[0]) ?? program;
  const option = optionWithValue(command, flag ?? before.at(-1));
  if (option) return valuesOf(option);
  if (flag) return [];
  if (typed.startsWith("-")) return flagsOf(command);
  if (before.length === 0 || before.join() === "help") return subcommandsOf(program);
  const choices = command.registeredArguments[before.length - 1]?.argChoices ?? [];
  return choices.map((word) => ({ word }));
}

/**
 * `words` are the arguments after the program's name, and the last is the one being typed. In `--flag=val`, only the
 * value is completed.
 */
export function complete(program: Command, words: readonly string[]): string {
  const last = words.at(-1) ?? "";
  const [, flag, typed = last] = /^(--[^=]+)=(.*)$/.exec(last) ?? [];
  const completion = completionOf(program, words.slice(0, -1), flag, typed);
  if (completion === "files") return DIRECTIVES.files;
  const lines = completion
    .filter(({ word }) => word.startsWith(typed))
    .map(({ word, help }) => (help ? `${word}\t${help}` : word));
  return [...lines, DIRECTIVES.noFiles].join("\n");
}
