import { keepHeapSmall } from "../../shared/runtime/heap.ts";
import { InputError } from "../../shared/text.ts";
import type { UpdaterFlags } from "../../updater/main.ts";
import { ON_FOREIGN_RESIZE } from "../../updater/pod/decide/inputs.ts";
import {
  choice,
  list,
  option,
  optionsOf,
  type PolicyFlags,
  parsed,
  seconds,
  serverPolicyOptions,
  serviceOptions,
} from "../options.ts";
import { subcommand } from "../subcommand.ts";
import { csaOptions, parseConcurrency, withCsaFlags } from "./csa-flags.ts";

export const updaterCommand = subcommand<UpdaterFlags & PolicyFlags>({
  usage: "updater",
  description: "resize boosted pods back once they have started, and boost those that the webhook has missed",
  options: [
    option("--no-leader-elect", "act without holding the lease"),
    option("--lease-name <name>", "the Lease to hold").default("startup-boost"),
    option(
      "--namespace <name>",
      "the namespace of the Lease, the TLS Secret and the ConfigMap that pause writes (default: the context's, or the pod's)",
    ),
    parsed("--concurrency <n>", "the most writes under way at once", parseConcurrency).default(32),
    option("--no-events", "emit no events"),
    option("--workload-labels", "label the startup and warm-up metrics by namespace and workload"),
    choice(
      "--on-foreign-resize <what>",
      "when someone else resizes a managed pod: adopt their size, or restore the planned one",
      ON_FOREIGN_RESIZE,
    ).default("adopt"),
    ...serverPolicyOptions(),
    parsed(
      "--include-namespaces <names>",
      "raise resources only in these namespaces; elsewhere, only end the boosts that startup-boost made",
      list,
    ),
    parsed(
      "--exclude-namespaces <names>",
      "raise no resources in these namespaces; there, only end the boosts that startup-boost made",
      list,
    ),
    option("--tls-secret <name>", "keep a self-signed certificate in this Secret; needs --webhook-configuration"),
    option(
      "--webhook-configuration <name>",
      "the MutatingWebhookConfiguration: it gets the self-signed CA, no pod counts as missed without it, and --drain deletes it first",
    ),
    option("--drain", "unboost every pod now, then exit"),
    option(
      "--updater-deployment <name>",
      "the Deployment to scale to zero after a drain, which then removes the Lease",
    ),
    seconds("--drain-timeout <duration>", "how long a drain may take", 240),
    seconds("--shutdown-timeout <duration>", "how long writes under way may take after SIGTERM", 5),
    ...serviceOptions(),
    ...csaOptions(),
  ],
  async run(flags) {
    if (flags.tlsSecret && !flags.webhookConfiguration)
      throw new InputError("--tls-secret needs --webhook-configuration");
    keepHeapSmall("updater");
    return (await import("../../updater/main.ts")).runUpdater(withCsaFlags(flags), optionsOf(flags));
  },
});
