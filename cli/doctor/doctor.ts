import { type Api, codeOf } from "../../shared/runtime/api.ts";
import type { StoredPause } from "../../shared/stored/pause.ts";
import { messageOf, printable } from "../../shared/text.ts";
import { connect } from "../kubectl.ts";
import { describePause, readPause } from "../pause/state.ts";
import type { ScopeFlags } from "../scope.ts";
import { paint, print, printJson } from "../terminal.ts";
import { checkCertificate } from "./certificate.ts";
import { checkDryRun, type Installed } from "./dry-run.ts";
import { type Finding, fail, notChecked, notCheckedFor, ok, warn } from "./finding.ts";
import {
  checkCluster,
  checkConfiguration,
  checkEndpoints,
  checkLease,
  checkNodes,
  findInstallations,
  type Installation,
} from "./installation.ts";
import type { Scope } from "./list-workloads.ts";
import { checkNamespaces } from "./namespaces.ts";
import { checkPods } from "./pods.ts";
import { checkPolicies } from "./policies.ts";
import { checkRules } from "./rules.ts";
import { readSettings, type Settings } from "./settings.ts";
import { type Survey, survey } from "./survey.ts";
import { type CheckedFinding, verdictOn } from "./verdict.ts";
import { checkWorkloads } from "./workloads.ts";

const COLOURS = { ok: "green", warn: "yellow", fail: "red" } as const;

type Check = [name: string, run: () => Promise<Finding[]>];

const OF_A_NAMESPACE = ["dry-run", "namespaces", "workloads", "policies", "pods"];

const needsConfiguration = () => notChecked("it needs the webhook's configuration", "Get that check to pass first.");

const checkPause = (stored: StoredPause | undefined): Finding[] => [
  stored?.pause ? warn(describePause(stored), "Run kubectl boost resume.") : ok("it is not paused"),
];

/** The checks after the first, in the order in which they run. */
async function checksOf(api: Api, scope: Scope): Promise<Check[]> {
  const installations = findInstallations(api);
  const installed: Installed = await installations.then(
    ([first]) => first ?? "none",
    () => "unknown",
  );
  const isForbidden = await installations.then(
    () => false,
    (error) => codeOf(error) === 403,
  );
  const ours = typeof installed === "string" ? undefined : installed;
  const ofOurs = async (check: (api: Api, ours: Installation) => Promise<Finding[]>) =>
    ours ? check(api, ours) : [needsConfiguration()];
  const pause = readPause(api, ours?.webhook.clientConfig.service?.namespace);
  const settings: Settings = {
    pause: await pause.catch(() => undefined),
    ...(ours ? await readSettings(api, ours) : { options: {}, problem: needsConfiguration() }),
  };
  let surveying: Promise<Survey> | undefined;
  const surveyed = () => (surveying ??= survey(api, scope, ours, settings));
  let ofCertificate: Finding[] = [];
  const checks: Check[] = [
    ["nodes", () => checkNodes(api)],
    ["configuration", async () => checkConfiguration(await installations)],
    ["endpoints", () => ofOurs(checkEndpoints)],
    ["certificate", async () => (ofCertificate = await ofOurs(checkCertificate))],
    ["lease", () => checkLease(api, ours)],
    ["pause", () => ofOurs(async () => checkPause(await pause))],
    ["dry-run", () => checkDryRun({ api, installed, ofCertificate }, scope.namespace)],
    ["namespaces", () => checkNamespaces(api, scope.namespace, ours)],
    ["rules", async () => checkRules(api, scope, settings, await surveyed())],
    ["workloads", async () => checkWorkloads(await surveyed(), settings)],
    ["policies", async () => checkPolicies(api, await surveyed())],
    ["pods", () => checkPods(api, scope)],
  ];
  if (!isForbidden || !scope.namespace) return checks;
  // A namespace's admin sees nothing of the installation. The dry run still shows whether it works for them.
  const hidden = notChecked(
    "you may not read the installation",
    "If the dry run fails, ask a cluster admin to run doctor.",
  );
  return [["configuration", async () => [hidden]], ...checks.filter(([name]) => OF_A_NAMESPACE.includes(name))];
}

async function* examine(api: Api, scope: Scope): AsyncGenerator<CheckedFinding> {
  const of = (check: string, found: Finding[]) => found.map((finding) => ({ check, ...finding }));
  try {
    yield* of("cluster", await checkCluster(api));
  } catch (error) {
    if (codeOf(error) !== 403) {
      const cure = "Check the kubeconfig, and that the API server is up.";
      return yield* of("cluster", [fail(`could not check: ${messageOf(error)}`, cure)]);
    }
    yield* of("cluster", [notCheckedFor(error)]);
  }
  for (const [check, run] of await checksOf(api, scope))
    yield* of(check, await run().catch((error) => [notCheckedFor(error)]));
}

function show({ check, result, message, cure }: CheckedFinding): void {
  print(`${paint(COLOURS[result], result.toUpperCase().padEnd(5))} ${check.padEnd(14)}${printable(message, 800)}`);
  if (cure) print(`${" ".repeat(20)}cure: ${printable(cure, 800)}`);
}

export async function doctor(flags: ScopeFlags): Promise<number> {
  // The installation serves the whole cluster, so all of it is checked unless -n says otherwise.
  const scope = { namespace: flags.allNamespaces ? undefined : flags.namespace, selector: flags.selector };
  const findings: CheckedFinding[] = [];
  for await (const finding of examine(await connect(flags), scope)) {
    findings.push(finding);
    if (flags.output !== "json") show(finding);
  }
  const healthy = findings.every(({ result }) => result !== "fail");
  if (flags.output === "json")
    printJson({ healthy, findings: findings.map(({ isNotChecked: _, ...finding }) => finding) });
  else print(`\n${verdictOn(findings)}`);
  return healthy ? 0 : 1;
}
