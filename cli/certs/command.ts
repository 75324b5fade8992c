import { listOption, option, parsed, whole } from "../options.ts";
import { subcommand } from "../subcommand.ts";
import type { CertsFlags } from "./certs.ts";

export const certsCommand = subcommand<CertsFlags>({
  usage: "certs",
  description: "write ca.crt, tls.crt and tls.key for a webhook that runs locally",
  options: [
    option("--out <directory>", "where to write the files").default("."),
    listOption("--hosts <names>", "DNS names and IP addresses", "localhost,127.0.0.1,::1"),
    parsed("--days <n>", "how long the certificates are valid", whole(1, 3650)).default(365),
    option("--force", "replace files that are there"),
  ],
  run: async (flags) => (await import("./certs.ts")).certs(flags),
});
