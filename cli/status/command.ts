import { accessOptions, option, outputOption, scopeOptions } from "../options.ts";
import type { ScopeFlags } from "../scope.ts";
import { subcommand } from "../subcommand.ts";

export const statusCommand = subcommand<ScopeFlags>({
  usage: "status",
  description: "list managed pods, and the extra CPU and memory that they hold",
  options: [...scopeOptions(), option("-w, --watch", "keep the list up to date"), outputOption(), ...accessOptions()],
  run: async (flags) => (await import("./status.ts")).status(flags),
});
