import { accessOptions, namespaceOption, outputOption, scopeOptions } from "../options.ts";
import type { ScopeFlags } from "../scope.ts";
import { subcommand } from "../subcommand.ts";

export const doctorCommand = subcommand<ScopeFlags>({
  usage: "doctor",
  description: "check the installation, and the workloads that use it",
  options: [
    ...scopeOptions(namespaceOption("check only this namespace's workloads (default: all)")),
    outputOption(),
    ...accessOptions(),
  ],
  run: async (flags) => (await import("./doctor.ts")).doctor(flags),
});
