import { accessOptions, filesOption, listOption, namespaceOption, option, outputOption, seconds } from "../options.ts";
import { subcommand } from "../subcommand.ts";
import type { TuneFlags } from "./tune.ts";

export const tuneCommand = subcommand<TuneFlags>({
  usage: "tune [workload...]",
  description: "start throwaway copies of deployment/NAME at several CPU sizes, and suggest a boost",
  options: [
    filesOption("take the workload from a manifest"),
    option("-c, --container <name>", "the container to boost (default: the first one with a probe)"),
    listOption("--sizes <amounts>", "factors or quantities to try", "1x,2x,4x,6x,8x"),
    seconds("--timeout <duration>", "how long each copy may take to start", 300),
    option("-y, --yes", "do not ask first"),
    namespaceOption(),
    outputOption(),
    ...accessOptions(),
  ],
  run: async (flags, target) => (await import("./tune.ts")).tune(flags, target),
});
