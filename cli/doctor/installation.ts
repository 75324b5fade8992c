import type {
  V1EndpointSlice,
  V1MutatingWebhook,
  V1MutatingWebhookConfiguration,
  V1Node,
} from "@kubernetes/client-node";
import { parseVersion, SINCE } from "../../shared/kube/version.ts";
import { DOMAIN } from "../../shared/names.ts";
import { type Api, collection, leasesPath, listAll, pages, WEBHOOK_CONFIGURATIONS } from "../../shared/runtime/api.ts";
import { discover } from "../../shared/runtime/discovery.ts";
import type { Lease } from "../../updater/leader-election.ts";
import { type Finding, fail, ok, orOk, warn } from "./finding.ts";
import { nameOr } from "./wording.ts";

export interface Installation {
  name: string;
  /** The first of its webhooks. The other serves the namespaces that have opted in. */
  webhook: V1MutatingWebhook;
  hasOneCaBundle: boolean;
  tlsSecret: string | undefined;
  /** The `namespace/name` of the Certificate whose CA cert-manager injects. */
  certificate: string | undefined;
}

export async function findInstallations(api: Api): Promise<Installation[]> {
  const all = await listAll<V1MutatingWebhookConfiguration>(api, WEBHOOK_CONFIGURATIONS);
  return all.flatMap(({ metadata, webhooks = [] }) => {
    const ours = webhooks.filter(({ name }) => `${metadata?.name} ${name}`.includes(DOMAIN));
    return ours.slice(0, 1).map((webhook) => ({
      name: metadata?.name ?? "",
      webhook,
      hasOneCaBundle: ours.every(({ clientConfig }) => clientConfig.caBundle === webhook.clientConfig.caBundle),
      tlsSecret: metadata?.annotations?.[`${DOMAIN}/tls-secret`],
      certificate: metadata?.annotations?.["cert-manager.io/inject-ca-from"],
    }));
  });
}

export async function checkCluster(api: Api): Promise<Finding[]> {
  const { gitVersion, version = SINCE.resize, canResize } = await discover(api);
  if (version < SINCE.resize) return [fail(`Kubernetes ${gitVersion} cannot resize pods`, "Upgrade to 1.33 or later.")];
  if (!canResize)
    return [fail("the API server has no pods/resize", "Turn on the InPlacePodVerticalScaling feature gate.")];
  return [ok(`Kubernetes ${gitVersion} has pods/resize`)];
}

export async function checkNodes(api: Api): Promise<Finding[]> {
  const old: string[] = [];
  for await (const { items } of pages<V1Node>(api, "/api/v1/nodes")) {
    const isOld = ({ status }: V1Node) =>
      (parseVersion(status?.nodeInfo?.kubeletVersion) ?? SINCE.resize) < SINCE.resize;
    old.push(...(items ?? []).filter(isOld).map(({ metadata }) => metadata?.name ?? ""));
  }
  const cure = "Upgrade them. Until then, pods that may land on them are not boosted.";
  return orOk(
    [old.length > 0 && warn(`${old.length} kubelets are older than 1.33, such as ${old[0]}`, cure)],
    "no kubelet is too old",
  );
}

const REINSTALL =
  "Install the chart, or apply it again: helm upgrade startup-boost deploy/chart -n startup-boost --reset-then-reuse-values.";

export function checkConfiguration([first, second]: Installation[]): Finding[] {
  if (!first) return [fail("no MutatingWebhookConfiguration of startup-boost was found", REINSTALL)];
  const { name, webhook } = first;
  const has = (values: string[] | undefined, value: string) => values?.includes(value) || values?.includes("*");
  const seesPods = webhook.rules?.some(
    ({ operations, resources }) => has(operations, "CREATE") && has(resources, "pods"),
  );
  return orOk(
    [
      !seesPods && fail(`${name} has no rule for creating pods`, REINSTALL),
      webhook.failurePolicy !== "Ignore" &&
        fail(`${name} has failurePolicy ${webhook.failurePolicy}, so an outage would block pods`, REINSTALL),
      webhook.reinvocationPolicy !== "IfNeeded" &&
        warn(`${name} is not reinvoked, so it misses injected containers`, REINSTALL),
      second && warn(`${second.name} is a second installation`, "Keep one."),
    ],
    `${name} sees new pods and cannot block them`,
  );
}

export const slicesOf = (api: Api, { namespace, name }: { namespace: string; name: string }) =>
  listAll<V1EndpointSlice>(api, collection("/apis/discovery.k8s.io/v1", "endpointslices", namespace), {
    labelSelector: `kubernetes.io/service-name=${name}`,
  });

export async function checkEndpoints(api: Api, { webhook }: Installation): Promise<Finding[]> {
  const { service, url } = webhook.clientConfig;
  if (!service) return [ok(`the webhook is called at ${url}`)];
  const { namespace, name } = service;
  const slices = await slicesOf(api, service);
  const ready = slices.flatMap(({ endpoints }) => endpoints ?? []).filter(({ conditions }) => conditions?.ready).length;
  if (ready > 0) return [ok(`Service ${namespace}/${name} has ${ready} ready`)];
  return [
    fail(
      `Service ${namespace}/${name} has no ready endpoints`,
      `Scale the webhook up, or see why it is not ready: kubectl -n ${nameOr(namespace, "NAMESPACE")} describe pods.`,
    ),
  ];
}

export async function checkLease(api: Api, installation: Installation | undefined): Promise<Finding[]> {
  const namespace = installation?.webhook.clientConfig.service?.namespace;
  const leases = await listAll<Lease>(api, namespace ? leasesPath(namespace) : "/apis/coordination.k8s.io/v1/leases");
  const held = leases.find(
    ({ metadata, spec }) =>
      metadata.name.includes(DOMAIN) &&
      spec?.holderIdentity &&
      Date.now() - Date.parse(spec.renewTime ?? "") < (spec.leaseDurationSeconds ?? 0) * 1000,
  );
  if (held) return [ok(`${held.spec?.holderIdentity} holds the lease`)];
  const cure = `Scale the updater up, or read its log: kubectl -n ${nameOr(namespace, DOMAIN)} logs deployment/startup-boost-updater.`;
  return [fail("no updater holds the lease, so boosted pods stay boosted", cure)];
}
