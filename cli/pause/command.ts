import { accessOptions, namespaceOption, option } from "../options.ts";
import { subcommand } from "../subcommand.ts";
import type { PauseFlags } from "./pause.ts";

const home = () => namespaceOption("where startup-boost is installed (default: as its webhook's configuration says)");

export const pauseCommand = subcommand<PauseFlags>({
  usage: "pause",
  description: "stop boosting and raising pods in the whole cluster",
  options: [option("--now", "also end the boosts that are under way"), home(), ...accessOptions()],
  run: async (flags) => (await import("./pause.ts")).setPause(flags, flags.now ? "now" : "paused"),
});

export const resumeCommand = subcommand<PauseFlags>({
  usage: "resume",
  description: "undo a pause",
  options: [home(), ...accessOptions()],
  run: async (flags) => (await import("./pause.ts")).setPause(flags, "resumed"),
});
