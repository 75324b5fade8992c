// Whether the API server trusts the certificate that is in the webhook's Secret, and those that its replicas serve.
import type { X509Certificate } from "node:crypto";
import type { AdmissionregistrationV1ServiceReference as Service } from "@kubernetes/client-node";
import { secretSchema } from "../../certs/keeper.ts";
import { certificatesIn } from "../../certs/trust.ts";
import { type Api, orMissing, path } from "../../shared/runtime/api.ts";
import { checkCertManager } from "./cert-manager.ts";
import { type Finding, fail, notCheckedFor, ok, orOk, warn } from "./finding.ts";
import { type Installation, slicesOf } from "./installation.ts";
import { nameOr } from "./wording.ts";

type Chain = X509Certificate[];

const SOON_MS = 14 * 86_400_000;
/** Behind a firewall the call hangs. */
const PROXY_TIMEOUT_MS = 3000;

const CURE =
  "With tls.mode selfSigned the updater fixes this: check that it runs. Otherwise check cert-manager, or your Secret and tls.caBundle.";

const isTrusted = (chain: Chain, cas: Chain): boolean =>
  chain.some((link) => cas.some((ca) => link.verify(ca.publicKey)));

async function checkSecret(api: Api, service: Service, name: string, cas: Chain): Promise<Finding[]> {
  const secret = await orMissing(api.send("GET", path`/api/v1/namespaces/${service.namespace}/secrets/${name}`));
  const chain = secret ? certificatesIn(secretSchema.parse(secret).data["tls.crt"]) : [];
  const [leaf] = chain;
  if (!leaf) return [fail(`Secret ${name} holds no certificate`, CURE)];
  const host = `${service.name}.${service.namespace}.svc`;
  const left = Date.parse(leaf.validTo) - Date.now();
  return orOk(
    [
      left <= 0 && fail(`the certificate expired on ${leaf.validTo}`, CURE),
      left > 0 && left < SOON_MS && warn(`the certificate expires on ${leaf.validTo}`, CURE),
      !leaf.checkHost(host) && fail(`the certificate is not for ${host}`, CURE),
      !isTrusted(chain, cas) && fail("the caBundle does not trust the certificate", CURE),
    ],
    `the certificate in Secret ${name} is trusted and lasts until ${leaf.validTo}`,
  );
}

/** The API server's proxy does not verify a pod's certificate. Returns nothing for a replica that cannot be asked. */
async function servedBy(api: Api, namespace: string, pod: string, port: number | undefined): Promise<Chain> {
  const url = path`/api/v1/namespaces/${namespace}/pods/${`https:${pod}:${port}`}/proxy/certificate`;
  const answer = api.send<{ pem?: unknown }>("GET", url, { once: true, silenceMs: PROXY_TIMEOUT_MS });
  return certificatesIn(String((await answer.catch(() => undefined))?.pem));
}

/** A replica serves its old certificate until the kubelet has updated the files, or while the new ones are broken. */
async function checkReplicas(api: Api, service: Service, cas: Chain): Promise<Finding[]> {
  const { namespace } = service;
  const slices = await slicesOf(api, service).catch(() => []);
  const replicas = slices.flatMap(({ endpoints, ports }) =>
    (endpoints ?? []).flatMap(({ conditions, targetRef }) =>
      conditions?.ready && targetRef?.name ? { pod: targetRef.name, port: ports?.[0]?.port } : [],
    ),
  );
  const findings = replicas.map(async ({ pod, port }) => {
    const chain = await servedBy(api, namespace, pod, port);
    if (chain.length === 0 || isTrusted(chain, cas)) return [];
    return fail(
      `the caBundle does not trust the certificate that pod ${pod} serves`,
      `Once the Secret and the caBundle agree, wait a minute, or run kubectl -n ${nameOr(namespace, "NAMESPACE")} delete pod ${nameOr(pod, "NAME")}.`,
    );
  });
  return (await Promise.all(findings)).flat();
}

async function checkTrust(api: Api, { name, webhook, tlsSecret, hasOneCaBundle }: Installation): Promise<Finding[]> {
  const { caBundle = "", service } = webhook.clientConfig;
  const cas = certificatesIn(Buffer.from(caBundle, "base64").toString()).filter(
    ({ validTo }) => Date.parse(validTo) > Date.now(),
  );
  if (cas.length === 0) return [fail(`the caBundle of ${name} is empty or expired`, CURE)];
  if (!service || !tlsSecret) return [ok("the caBundle is current")];
  const ofSecret = await checkSecret(api, service, tlsSecret, cas).catch((error) => [notCheckedFor(error)]);
  const ofOthers = hasOneCaBundle ? [] : [fail(`the webhooks of ${name} have different caBundles`, CURE)];
  return [...ofSecret, ...(await checkReplicas(api, service, cas)), ...ofOthers];
}

export async function checkCertificate(api: Api, installation: Installation): Promise<Finding[]> {
  const { certificate } = installation;
  const ofIssuing = certificate ? await checkCertManager(api, certificate).catch(notCheckedFor) : undefined;
  return [...(ofIssuing ? [ofIssuing] : []), ...(await checkTrust(api, installation))];
}
