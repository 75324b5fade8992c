import type { Command, Option } from "commander";
import { parseSwitch } from "../shared/policy/policy.ts";
import { InputError, messageOf, quote } from "../shared/text.ts";

const variableOf = (flag: string) => `STARTUP_BOOST_${flag.slice(2).toUpperCase().replaceAll("-", "_")}`;

const COMMAND_LINE_ONLY = new WeakSet<Option>();

/** For a flag whose variable, if it is set for another command, must not change what this one does. */
export function notFromEnvironment(option: Option): Option {
  COMMAND_LINE_ONLY.add(option);
  return option;
}

/**
 * Sets each flag that was not given from its environment variable. Commander's own support would read `false` as true.
 */
export function readEnvironment(command: Command): void {
  for (const option of command.options.filter((each) => !COMMAND_LINE_ONLY.has(each))) {
    const name = option.attributeName();
    const flags = option.negate ? [option.long ?? "", `--${option.long?.slice(5)}`] : [option.long ?? ""];
    for (const flag of flags) {
      const text = process.env[variableOf(flag)]?.trim();
      // A Service named startup-boost makes the kubelet set STARTUP_BOOST_PORT=tcp://... in every pod of its namespace.
      if (!text || text.startsWith("tcp://") || command.getOptionValueSource(name) === "cli") continue;
      try {
        const value =
          option.required || option.optional
            ? (option.parseArg?.(text, undefined) ?? text)
            : parseSwitch(text) !== flag.startsWith("--no-");
        command.setOptionValueWithSource(name, value, "env");
      } catch (error) {
        throw new InputError(`${variableOf(flag)}=${quote(text)}: ${messageOf(error)}`);
      }
    }
  }
}
