import { InvalidArgumentError, Option } from "commander";
import type { Options } from "../shared/boost/plan-pod.ts";
import { formatMilli } from "../shared/kube/quantity.ts";
import { parseSelector } from "../shared/kube/selector.ts";
import { RESOURCES } from "../shared/kube/size.ts";
import { parseAbsolute } from "../shared/policy/amount.ts";
import { AUTO_CPU, AUTO_HOLD, DEFAULTS, KEYS_WITH_DEFAULTS } from "../shared/policy/defaults.ts";
import { parseDuration } from "../shared/policy/duration.ts";
import { type Key, type Policy, parseSetting, WHEN_FULL } from "../shared/policy/policy.ts";
import { InputError, messageOf } from "../shared/text.ts";
import { printToStderr } from "./terminal.ts";

export const option = (flags: string, help: string): Option => new Option(flags, help);

/** An option whose value is read by one of our parsers. */
export const parsed = <T>(flags: string, help: string, parse: (text: string) => T): Option =>
  option(flags, help).argParser((text) => {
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

/** Completion offers these words. Commander's own `choices` would also refuse any other, and any other case. */
const offering = (words: readonly string[] | undefined, given: Option): Option =>
  Object.assign(given, { argChoices: words && [...words] });

export const choice = (flags: string, help: string, words: readonly string[]): Option =>
  offering(
    words,
    parsed(flags, help, (text) => {
      if (words.includes(text.toLowerCase())) return text.toLowerCase();
      throw new InputError(`write one of ${words.join(", ")}`);
    }),
  );

export const list = (text: string): string[] => text.split(/[\s,]+/).filter(Boolean);

export const listOption = (flags: string, help: string, byDefault: string): Option =>
  parsed(flags, help, list).default(list(byDefault), byDefault);

export const seconds = (flags: string, help: string, byDefault: number): Option =>
  parsed(flags, help, parseDuration).default(byDefault, `${byDefault}s`);

export const repeatable = (flags: string, help: string): Option =>
  option(flags, `${help}; may be repeated`).argParser((value, earlier: string[] = []) => [...earlier, value]);

export const filesOption = (help: string): Option => repeatable("-f, --filename <file>", help);

/** As with kubectl, the last one counts. */
function lastNamespace(name: string, earlier: string | undefined): string {
  if (earlier && earlier !== "default" && earlier !== name)
    printToStderr(`Note: -n is given twice, and only ${name} counts`);
  return name;
}

export const namespaceOption = (help = "the namespace (default: the context's)"): Option =>
  option("-n, --namespace <name>", help).argParser(lastNamespace);

export const scopeOptions = (namespace = namespaceOption()): Option[] => [
  namespace,
  option("-A, --all-namespaces", "look in every namespace"),
  option("-l, --selector <labels>", "a label selector"),
];

function describeDefault(key: keyof typeof DEFAULTS): string {
  if (key === "timeout") return `${DEFAULTS.timeout / 60}m, or ${AUTO_HOLD.timeout / 60}m with hold: auto`;
  if (key === "hold") return `${DEFAULTS.hold} where CPU is boosted, and else 0s`;
  return String(DEFAULTS[key]) || "off";
}

const WORDS_OF: Partial<Record<Key, readonly string[]>> = { "when-full": WHEN_FULL, reboost: ["true", "false"] };

const capOptions = (): Option[] => [
  ...RESOURCES.map((resource) =>
    parsed(`--max-${resource} <quantity>`, `the most ${resource} that a boost may give`, (text) =>
      parseAbsolute(text, resource),
    ),
  ),
  option("--no-csa", "ignore container-startup-autoscaler's label and annotations"),
];

export const policyOptions = (): Option[] => [
  option("--rules <file>", "a rules file"),
  ...KEYS_WITH_DEFAULTS.map((key) =>
    offering(
      WORDS_OF[key],
      parsed(`--default-${key} <value>`, `for pods that do not set ${key} (default: ${describeDefault(key)})`, (text) =>
        parseSetting(key, text),
      ),
    ),
  ),
  parsed(
    "--auto-cpu <quantity>",
    `the CPU that cpu: auto aims at, unless twice the template's limit is more (default: ${formatMilli(AUTO_CPU.target)})`,
    (text) => parseAbsolute(text, "cpu"),
  ),
  ...capOptions(),
  parsed("--pinned-node-selector <selector>", "selects the nodes with the static CPU or memory manager", parseSelector),
];

/** Both servers make plans, so give them the same. */
export const serverPolicyOptions = (): Option[] => [
  ...policyOptions(),
  option("--rules-optional", "start with no rules if their file is broken, and keep trying to read it"),
  option("--vpa", "take startupBoost and recommendations from VerticalPodAutoscalers"),
];

export const accessOptions = (): Option[] => [
  option("--kubeconfig <file>", "the kubeconfig (default: $KUBECONFIG, ~/.kube/config, or the pod's service account)"),
  option("--context <name>", "the kubeconfig context to use"),
];

export const LOG_LEVELS = ["trace", "debug", "info", "warn", "error", "fatal", "silent"];

export const serviceOptions = (): Option[] => [
  ...accessOptions(),
  choice("--log-level <level>", "how much to log", LOG_LEVELS).default("info"),
  parsed("--metrics-port <port>", "the port that serves /metrics, /healthz and /readyz", whole(0, 65535)).default(8080),
  option("--bind-address <address>", "the address to listen on (default: all)"),
];

export function outputOption(...more: string[]): Option {
  const formats = ["table", "json", ...more];
  return choice("-o, --output <format>", "the form of the output", formats).default(formats[0]);
}

export interface PolicyFlags {
  maxCpu?: bigint;
  maxMemory?: bigint;
  autoCpu?: bigint;
  csa: boolean;
}

export function optionsOf(flags: PolicyFlags): Options {
  const given = Object.entries(flags).filter(([name]) => /^default[A-Z]/.test(name));
  const defaults: Policy = Object.assign({}, ...given.map(([, policy]) => policy));
  return { defaults, max: { cpu: flags.maxCpu, memory: flags.maxMemory }, autoCpu: flags.autoCpu, csa: flags.csa };
}
