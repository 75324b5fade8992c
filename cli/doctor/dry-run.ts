import { type Api, pages } from "../../shared/runtime/api.ts";
import { includedBy, namespaceExclusions } from "./exclusions.ts";
import { ASK_FOR_PERMISSION, type Finding, fail, notChecked, ok } from "./finding.ts";
import { givesBoost, obstacleAmong } from "./forecast.ts";
import { type Installation, slicesOf } from "./installation.ts";
import { ANNOTATED_PROBE, type Answer, submit } from "./probe.ts";
import { cureFor } from "./wording.ts";

/** `unknown` means that the user may not read the MutatingWebhookConfiguration. */
export type Installed = Installation | "none" | "unknown";

interface Probing {
  api: Api;
  installed: Installed;
  /** What the check of the certificate has found. */
  ofCertificate: readonly Finding[];
}

/**
 * Returns the port of the webhook's pods. An API server outside the cluster network calls that, not the Service's port.
 */
async function portOf(api: Api, { webhook }: Installation): Promise<number | undefined> {
  const { service } = webhook.clientConfig;
  const slices = service && (await slicesOf(api, service).catch(() => undefined));
  return slices?.flatMap(({ ports }) => ports ?? [])[0]?.port;
}

const NEEDS_CONFIGURATION = "To tell which, run doctor as someone who may list MutatingWebhookConfigurations.";

/** Explains why a pod came back with no plan, when its namespace is not known to be excluded. */
async function whyNotCalled({ api, installed, ofCertificate }: Probing, unboosted: string): Promise<Finding> {
  if (installed === "none") return fail(unboosted, "Fix the failures above.");
  if (installed === "unknown") {
    return fail(
      `${unboosted}: the webhook leaves that namespace out, or is missing or out of reach`,
      NEEDS_CONFIGURATION,
    );
  }
  const untrusted = ofCertificate.find(({ result }) => result === "fail");
  if (untrusted) return fail(`${unboosted}: ${untrusted.message}`, "Fix the certificate, as above.");
  const port = await portOf(api, installed);
  return fail(
    `${unboosted}: the API server's call to the webhook failed`,
    `Fix the failures above. If there are none, let the API server through to port ${port ?? "webhook.port"} of the webhook's pods. A private GKE cluster's firewall allows only 443 and 10250: add a rule, or set webhook.port=10250.`,
  );
}

const FIX_OR_MOVE = "Fix what the message names, or try another namespace with -n.";

async function findingOn(probing: Probing, namespace: string, answer: Answer): Promise<Finding> {
  const probe = `a dry-run pod in ${namespace}`;
  if (answer.kind === "forbidden") return notChecked(`you may not create ${probe}`, ASK_FOR_PERMISSION);
  if (answer.kind !== "admitted") return notChecked(`${probe} was refused: ${answer.message}`, FIX_OR_MOVE);
  if (answer.plan && givesBoost(answer.plan)) return ok(`${probe} came back boosted`);
  const obstacle = obstacleAmong(answer.plan?.warnings ?? []);
  if (!obstacle) return whyNotCalled(probing, `${probe} came back unboosted`);
  if (obstacle.reason === "Paused")
    return notChecked(`${probe} reached the webhook, which is paused`, cureFor(obstacle));
  return fail(`${probe} came back with a warning: ${obstacle.message}`, cureFor(obstacle));
}

const webhookOf = (installed: Installed) => (typeof installed === "string" ? undefined : installed.webhook);

/**
 * Probes a namespace that the user or `helm test` named. The check fails if the namespace is excluded or rejects the
 * pod.
 */
async function probeNamed(probing: Probing, namespace: string): Promise<Finding> {
  const { api, installed } = probing;
  const exclusion = await namespaceExclusions(api, webhookOf(installed))(namespace);
  if (exclusion) return fail(`no pod in ${namespace} is boosted: ${exclusion.why}`, exclusion.cure);
  const answer = await submit(api, namespace, ANNOTATED_PROBE);
  if (answer.kind === "refused" || answer.kind === "noNamespace")
    return fail(`a dry-run pod in ${namespace} was refused: ${answer.message}`, FIX_OR_MOVE);
  return findingOn(probing, namespace, answer);
}

/** Yields the likeliest namespaces first, so that most runs need no permission to list namespaces. */
async function* namespacesToTry(api: Api, installed: Installed): AsyncGenerator<string> {
  const webhook = webhookOf(installed);
  yield* [api.namespace, "default", ...(webhook ? includedBy(webhook) : [])];
  if (!webhook) return;
  try {
    for await (const { items } of pages(api, "/api/v1/namespaces"))
      yield* (items ?? []).map(({ metadata }) => metadata.name);
  } catch {
    // If namespaces cannot be listed, only the ones above are tried.
  }
}

const MAX_PROBES = 5;

/**
 * A quota, a policy or RBAC can reject the probe in one namespace while the installation is healthy, so several are
 * tried.
 */
async function probeAnyServed(probing: Probing): Promise<Finding> {
  const { api, installed } = probing;
  const exclusionOf = namespaceExclusions(api, webhookOf(installed));
  const tried = new Set<string>();
  const findings: Finding[] = [];
  for await (const namespace of namespacesToTry(api, installed)) {
    if (tried.has(namespace) || (await exclusionOf(namespace))) continue;
    tried.add(namespace);
    const answer = await submit(api, namespace, ANNOTATED_PROBE);
    if (answer.kind === "noNamespace") continue;
    const finding = await findingOn(probing, namespace, answer);
    const wasNotCalled = answer.kind === "admitted" && !answer.plan;
    // The user did not choose this namespace, and it may be excluded on purpose.
    if (wasNotCalled && installed === "unknown") return notChecked(finding.message, NEEDS_CONFIGURATION);
    if (finding.result === "ok" || wasNotCalled) return finding;
    if (findings.push(finding) === MAX_PROBES) break;
  }
  return findings[0] ?? notChecked("found no namespace that the webhook serves", "Create one, or name one with -n.");
}

export async function checkDryRun(probing: Probing, namespace: string | undefined): Promise<Finding[]> {
  return [await (namespace ? probeNamed(probing, namespace) : probeAnyServed(probing))];
}
