import { type Command, InvalidArgumentError, Option } from "commander";
import type { Options } from "../shared/boost/plan-pod.ts";
import { parseSelector } from "../shared/kube/selector.ts";
import { type Caps, RESOURCES } from "../shared/kube/size.ts";
import { parseAbsolute } from "../shared/policy/amount.ts";
import { type Policy, parseSetting, parseSwitch } from "../shared/policy/policy.ts";
import { InputError, messageOf, quote } from "../shared/text.ts";

/** An option whose value is read by one of our parsers. */
export const parsed = <T>(flags: string, help: string, parse: (text: string) => T): Option =>
  new Option(flags, help).argParser((text) => {
    try {
      return parse(text.trim());
    } catch (error) {
      throw new InvalidArgumentError(messageOf(error));
    }
  });

export const whole = (least: number, most: number) => (text: string) => {
  if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
  throw new InputError(`write a whole number from ${least} to ${most}`);
};

export const oneOf = (words: string[]) => (text: string) => {
  if (words.includes(text.toLowerCase())) return text.toLowerCase();
  throw new InputError(`write one of ${words.join(", ")}`);
};

export const list = (text: string): string[] => text.split(/[\s,]+/).filter(Boolean);

const DEFAULTS = {
  until: "started",
  hold: "0s",
  timeout: "10m, or 15m with hold: auto",
  reboost: "true",
  "when-full": "shrink",
  "oom-bump": "off",
} as const;

export const capOptions = (): Option[] => [
  ...RESOURCES.map((resource) =>
    parsed(`--max-${resource} <quantity>`, `the most ${resource} that a boost may give`, (text) =>
      parseAbsolute(text, resource),
    ),
  ),
  new Option("--no-csa", "ignore container-startup-autoscaler's label and annotations"),
];

export const policyOptions = (): Option[] => [
  new Option("--rules <file>", "a rules file"),
  ...(Object.keys(DEFAULTS) as (keyof typeof DEFAULTS)[]).map((key) =>
    parsed(`--default-${key} <value>`, `for pods that do not set ${key} (default: ${DEFAULTS[key]})`, (text) =>
      parseSetting(key, text),
    ),
  ),
  parsed("--auto-cpu <quantity>", "what cpu: auto aims at, or twice the template (default: 4)", (text) =>
    parseAbsolute(text, "cpu"),
  ),
  ...capOptions(),
  parsed("--pinned-node-selector <selector>", "the labels of nodes that pin CPUs or memory", parseSelector),
];

export const accessOptions = (): Option[] => [
  new Option("--kubeconfig <file>", "default: $KUBECONFIG, ~/.kube/config, or the pod's service account"),
  new Option("--context <name>", "the kubeconfig context to use"),
];

export const serviceOptions = (): Option[] => [
  ...accessOptions(),
  parsed(
    "--log-level <level>",
    "trace, debug, info, warn, error or silent",
    oneOf(["trace", "debug", "info", "warn", "error", "fatal", "silent"]),
  ).default("info"),
  parsed("--metrics-port <port>", "serves /metrics, /healthz and /readyz", whole(0, 65535)).default(8080),
  new Option("--bind-address <address>", "the address to listen on (default: all)"),
];

export const outputOption = (): Option =>
  parsed("-o, --output <format>", "table or json", oneOf(["table", "json"])).default("table");

export interface PolicyFlags {
  maxCpu?: bigint;
  maxMemory?: bigint;
  autoCpu?: bigint;
  csa: boolean;
}

export const capsOf = (flags: PolicyFlags): Caps => ({
  cpu: flags.maxCpu,
  memory: flags.maxMemory,
});

export function optionsOf(flags: PolicyFlags): Options {
  const given = Object.entries(flags).filter(([name]) => /^default[A-Z]/.test(name));
  const defaults: Policy = Object.assign({}, ...given.map(([, policy]) => policy));
  return { defaults, max: capsOf(flags), autoCpu: flags.autoCpu, csa: flags.csa };
}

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
