import { keepHeapSmall } from "../../shared/runtime/heap.ts";
import { notFromEnvironment } from "../environment.ts";
import { accessOptions, option, outputOption, repeatable, scopeOptions, seconds } from "../options.ts";
import { subcommand } from "../subcommand.ts";
import type { ScanFlags } from "./flags.ts";

export const scanCommand = subcommand<ScanFlags>({
  usage: "scan",
  description: "find the workloads that a boost would help, and what to add to them",
  options: [
    ...scopeOptions(repeatable("-n, --namespace <name>", "a namespace to scan (default: the context's)")),
    notFromEnvironment(option("--rules <file>", "show what these rules would do; never read from the environment")),
    option("--prometheus <url>", "a Prometheus that has cAdvisor's metrics, for history"),
    option(
      "--prometheus-token-file <file>",
      "a file with the bearer token for Prometheus (default: $STARTUP_BOOST_PROMETHEUS_TOKEN)",
    ),
    // This is here for its variable. On a command line, other users of the machine could read the token.
    option("--prometheus-token <token>", "").hideHelp(),
    repeatable("--prometheus-header <header>", "a header for Prometheus, such as 'X-Scope-OrgID: shop'"),
    option("--prometheus-ca <file>", "the CA that signed the certificate of Prometheus"),
    seconds("--slow <duration>", "a start that takes this long is slow", 10),
    outputOption("rules", "html"),
    ...accessOptions(),
  ],
  async run(flags) {
    keepHeapSmall("scan");
    if (flags.rules) return (await import("./preview/preview.ts")).preview(flags, flags.rules);
    return (await import("./scan.ts")).scan(flags);
  },
});
