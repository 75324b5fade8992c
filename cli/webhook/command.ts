import { keepHeapSmall } from "../../shared/runtime/heap.ts";
import { InputError } from "../../shared/text.ts";
import type { WebhookFlags } from "../../webhook/main.ts";
import {
  option,
  optionsOf,
  type PolicyFlags,
  parsed,
  seconds,
  serverPolicyOptions,
  serviceOptions,
  whole,
} from "../options.ts";
import { subcommand } from "../subcommand.ts";

export const webhookCommand = subcommand<WebhookFlags & PolicyFlags>({
  usage: "webhook",
  description: "serve the admission webhook, which boosts pods as they are created",
  options: [
    parsed("--port <port>", "the port that serves POST /mutate over TLS", whole(0, 65535)).default(8443),
    option("--tls-cert-file <file>", "the certificate, reloaded when it changes"),
    option("--tls-key-file <file>", "the certificate's key"),
    ...serverPolicyOptions(),
    option(
      "--namespace <name>",
      "the namespace of the ConfigMap that pause writes (default: the context's, or the pod's)",
    ),
    seconds("--shutdown-delay <duration>", "how long to keep serving after SIGTERM", 0),
    ...serviceOptions(),
  ],
  async run(flags) {
    if (!flags.tlsCertFile || !flags.tlsKeyFile) {
      throw new InputError("--tls-cert-file and --tls-key-file are needed; `startup-boost certs` makes a pair");
    }
    keepHeapSmall("webhook");
    await (await import("../../webhook/main.ts")).runWebhook(flags, optionsOf(flags));
    return 0;
  },
});
