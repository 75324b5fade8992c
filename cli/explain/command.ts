import {
  filesOption,
  namespaceOption,
  option,
  optionsOf,
  outputOption,
  type PolicyFlags,
  policyOptions,
} from "../options.ts";
import { subcommand } from "../subcommand.ts";
import type { ExplainFlags } from "./explain.ts";

export const explainCommand = subcommand<ExplainFlags & PolicyFlags>({
  usage: "explain",
  description: "show, offline, what would happen to the workloads in a manifest",
  options: [
    filesOption("YAML or JSON, a folder of them, or - for standard input"),
    option("-R, --recursive", "read the folders in a folder too"),
    namespaceOption("the namespace of objects that name none").default("default"),
    ...policyOptions(),
    outputOption(),
  ],
  run: async (flags) => (await import("./explain.ts")).explain(flags, optionsOf(flags)),
});
