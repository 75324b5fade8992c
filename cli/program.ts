import { Argument, Command, Option, type OptionValues } from "commander";
import manifest from "../package.json" with { type: "json" };
import { parseDuration } from "../shared/policy/duration.ts";
import { keepHeapSmall } from "../shared/runtime/heap.ts";
import { InputError } from "../shared/text.ts";
import type { UpdaterFlags } from "../updater/main.ts";
import type { WebhookFlags } from "../webhook/main.ts";
import type { CertsFlags } from "./certs/certs.ts";
import { SCRIPTS } from "./completion/scripts.ts";
import type { ExplainFlags } from "./explain/explain.ts";
import {
  accessOptions,
  capOptions,
  capsOf,
  list,
  notFromEnvironment,
  oneOf,
  optionsOf,
  outputOption,
  type PolicyFlags,
  parsed,
  policyOptions,
  readEnvironment,
  serviceOptions,
  whole,
} from "./options.ts";
import type { PauseFlags } from "./pause/pause.ts";
import type { ScanFlags } from "./scan/flags.ts";
import type { ScopeFlags } from "./scope.ts";
import { print, remark } from "./terminal.ts";
import type { TuneFlags } from "./tune/tune.ts";
import { csaOptions, withCsaFlags } from "./updater/csa-flags.ts";

const option = (flags: string, help: string) => new Option(flags, help);
const seconds = (flags: string, help: string, value: number) =>
  parsed(flags, help, parseDuration).default(value, `${value}s`);
/** As with kubectl, the last one counts. */
function lastNamespace(name: string, earlier: string | undefined): string {
  if (earlier && earlier !== "default" && earlier !== name) remark(`Note: -n is given twice, and only ${name} counts`);
  return name;
}
const namespace = (help = "default: the context's") => option("-n, --namespace <name>", help).argParser(lastNamespace);
const repeatable = (flags: string, help: string) =>
  option(flags, `${help}; may be repeated`).argParser((value, earlier: string[] = []) => [...earlier, value]);
const files = (help: string) => repeatable("-f, --filename <file>", help);
const scope = (within = namespace()) => [
  within,
  option("-A, --all-namespaces", "look in every namespace"),
  option("-l, --selector <labels>", "a label selector"),
];

/** Each command imports its code lazily, and returns the exit code. */
export function createProgram(name: string, exit: (code: number) => void): Command {
  const program = new Command(name).description(manifest.description).version(manifest.version).exitOverride();
  program.addHelpText("after", "\nEvery flag can also be set as STARTUP_BOOST_FLAG_NAME.");
  const command = <Flags extends OptionValues>(
    usage: string,
    help: string,
    options: Option[],
    run: (flags: Flags, target?: string) => Promise<number>,
  ) => {
    const added = program.command(usage).description(help);
    for (const each of options) added.addOption(each);
    added.action(async () => {
      readEnvironment(added);
      exit(await run(added.opts<Flags>(), added.args.join("/") || undefined));
    });
  };

  command<WebhookFlags & PolicyFlags>(
    "webhook",
    "serve the admission webhook, which boosts pods as they are created",
    [
      parsed("--port <port>", "serves POST /mutate over TLS", whole(0, 65535)).default(8443),
      option("--tls-cert-file <file>", "the certificate, reloaded when it changes"),
      option("--tls-key-file <file>", "its key"),
      ...policyOptions(),
      option("--namespace <name>", "of the ConfigMap that pause writes (default: the context's, or the pod's)"),
      option("--rules-optional", "start with no rules if their file is broken, and keep trying it"),
      option("--vpa", "take startupBoost and recommendations from VerticalPodAutoscalers"),
      seconds("--shutdown-delay <duration>", "how long to keep serving after SIGTERM", 0),
      ...serviceOptions(),
    ],
    async (flags) => {
      if (!flags.tlsCertFile || !flags.tlsKeyFile) {
        throw new InputError("--tls-cert-file and --tls-key-file are needed; `startup-boost certs` makes a pair");
      }
      keepHeapSmall("webhook");
      await (await import("../webhook/main.ts")).runWebhook(flags, optionsOf(flags));
      return 0;
    },
  );

  command<UpdaterFlags & PolicyFlags>(
    "updater",
    "resize boosted pods back once they have started",
    [
      option("--no-leader-elect", "act without holding the lease"),
      option("--lease-name <name>", "the Lease to hold").default("startup-boost"),
      option(
        "--namespace <name>",
        "of the Lease, the TLS Secret and the ConfigMap that pause writes (default: the context's, or the pod's)",
      ),
      parsed("--concurrency <n>", "the most writes under way at once", whole(1, 1000)).default(32),
      option("--no-events", "emit no events"),
      option("--workload-labels", "label the startup and warm-up metrics by namespace and workload"),
      parsed(
        "--on-foreign-resize <what>",
        "adopt another's resize, or restore ours",
        oneOf(["adopt", "restore"]),
      ).default("adopt"),
      ...capOptions(),
      parsed("--include-namespaces <names>", "outside these, only undo boosts of ours", list),
      parsed("--exclude-namespaces <names>", "in these, only undo boosts of ours", list),
      option("--vpa", "unboost to a VerticalPodAutoscaler's recommendation"),
      option("--tls-secret <name>", "keep a self-signed certificate in this Secret; needs --webhook-configuration"),
      option("--webhook-configuration <name>", "gets the self-signed CA; with --drain, is deleted first"),
      option("--drain", "unboost every pod now, then exit"),
      option("--updater-deployment <name>", "is scaled to zero after a drain, so that it releases the Lease"),
      seconds("--drain-timeout <duration>", "how long a drain may take", 240),
      seconds("--shutdown-timeout <duration>", "how long writes under way may take after SIGTERM", 5),
      ...serviceOptions(),
      ...csaOptions(),
    ],
    async (flags) => {
      if (flags.tlsSecret && !flags.webhookConfiguration)
        throw new InputError("--tls-secret needs --webhook-configuration");
      keepHeapSmall("updater");
      return (await import("../updater/main.ts")).runUpdater(withCsaFlags({ ...flags, max: capsOf(flags) }));
    },
  );

  command<ScanFlags>(
    "scan",
    "find the workloads that a boost would help, and what to add to them",
    [
      ...scope(repeatable("-n, --namespace <name>", "default: the context's")),
      notFromEnvironment(option("--rules <file>", "show what these rules would do; never read from the environment")),
      option("--prometheus <url>", "a Prometheus that has cAdvisor's metrics, for history"),
      option("--prometheus-token-file <file>", "its bearer token (default: $STARTUP_BOOST_PROMETHEUS_TOKEN)"),
      // This is here for its variable. On a command line, other users of the machine could read the token.
      option("--prometheus-token <token>", "").hideHelp(),
      repeatable("--prometheus-header <header>", "a header for it, such as 'X-Scope-OrgID: shop'"),
      option("--prometheus-ca <file>", "the CA that signed its certificate"),
      seconds("--slow <duration>", "a start that takes this long is slow", 10),
      parsed("-o, --output <format>", "table, json, rules or html", oneOf(["table", "json", "rules", "html"])).default(
        "table",
      ),
      ...accessOptions(),
    ],
    async (flags) => {
      keepHeapSmall("scan");
      if (flags.rules) return (await import("./scan/preview/preview.ts")).preview(flags, flags.rules);
      return (await import("./scan/scan.ts")).scan(flags);
    },
  );

  command<ExplainFlags & PolicyFlags>(
    "explain",
    "show, offline, what would happen to the workloads in a manifest",
    [
      files("YAML or JSON, a folder of them, or - for standard input"),
      option("-R, --recursive", "read the folders in a folder too"),
      namespace("for objects that name none").default("default"),
      ...policyOptions(),
      outputOption(),
    ],
    async (flags) => (await import("./explain/explain.ts")).explain(flags, optionsOf(flags)),
  );

  command<ScopeFlags>(
    "status",
    "list managed pods, and the extra CPU and memory that they hold",
    [...scope(), option("-w, --watch", "keep the list up to date"), outputOption(), ...accessOptions()],
    async (flags) => (await import("./status/status.ts")).status(flags),
  );

  command<ScopeFlags>(
    "doctor",
    "check the installation, and the workloads that use it",
    [...scope(namespace("check only this one's workloads (default: all)")), outputOption(), ...accessOptions()],
    async (flags) => (await import("./doctor/doctor.ts")).doctor(flags),
  );

  const home = () => namespace("where startup-boost is installed (default: as its webhook's configuration says)");
  command<PauseFlags>(
    "pause",
    "stop boosting and raising pods in the whole cluster",
    [option("--now", "also end the boosts that are under way"), home(), ...accessOptions()],
    async (flags) => (await import("./pause/pause.ts")).setPause(flags, flags.now ? "now" : "paused"),
  );

  command<PauseFlags>("resume", "undo a pause", [home(), ...accessOptions()], async (flags) =>
    (await import("./pause/pause.ts")).setPause(flags, "resumed"),
  );

  command<TuneFlags>(
    "tune [workload...]",
    "start throwaway copies of deployment/NAME at several CPU sizes, and suggest a boost",
    [
      files("take the workload from a manifest"),
      option("-c, --container <name>", "default: the first one with a probe"),
      parsed("--sizes <amounts>", "factors or quantities to try", list).default(
        ["1x", "2x", "4x", "6x", "8x"],
        "1x,2x,4x,6x,8x",
      ),
      seconds("--timeout <duration>", "how long each copy may take to start", 300),
      option("-y, --yes", "do not ask first"),
      namespace(),
      outputOption(),
      ...accessOptions(),
    ],
    async (flags, target) => (await import("./tune/tune.ts")).tune(flags, target),
  );

  command<CertsFlags>(
    "certs",
    "write ca.crt, tls.crt and tls.key for a webhook that runs locally",
    [
      option("--out <directory>", "where to write them").default("."),
      parsed("--hosts <names>", "DNS names and IP addresses", list).default(
        ["localhost", "127.0.0.1", "::1"],
        "localhost,127.0.0.1,::1",
      ),
      parsed("--days <n>", "how long they last", whole(1, 3650)).default(365),
      option("--force", "replace files that are there"),
    ],
    async (flags) => (await import("./certs/certs.ts")).certs(flags),
  );

  program
    .command("completion")
    .description("print a script that completes commands and flags in bash, zsh or fish")
    .addArgument(new Argument("<shell>").choices(Object.keys(SCRIPTS)))
    .action((shell: string) => {
      print(SCRIPTS[shell] ?? "");
      exit(0);
    });
  return program;
}
