import type { Logger } from "pino";
import * as z from "zod";
import { type Api, path, WEBHOOK_CONFIGURATIONS } from "../shared/runtime/api.ts";
import { informer } from "../shared/runtime/informer.ts";
import type { StartWatch } from "../shared/runtime/watch.ts";
import type { Bundle } from "./issue.ts";
import { trustRecord } from "./record.ts";
import { caBundle, renewalTime } from "./trust.ts";

const LIFETIME_MS = 365 * 86_400_000;
const RESYNC_MS = 3_600_000;

const fromBase64 = z
  .string()
  .default("")
  .transform((text) => Buffer.from(text, "base64").toString());
const toBase64 = (text: string) => Buffer.from(text).toString("base64");
const metadata = z.object({ resourceVersion: z.string() });

export const secretSchema = z.object({
  metadata,
  data: z.object({ "ca.crt": fromBase64, "tls.crt": fromBase64, "tls.key": fromBase64 }).prefault({}),
});

const configurationSchema = z.object({
  metadata,
  webhooks: z.array(
    z.object({
      clientConfig: z.object({ caBundle: fromBase64, service: z.object({ name: z.string(), namespace: z.string() }) }),
    }),
  ),
});

type Configuration = z.infer<typeof configurationSchema>;

export interface CertificateNames {
  namespace: string;
  tlsSecret: string;
  webhookConfiguration: string;
}

/**
 * Keeps a self-signed certificate in the webhook's Secret, and its CA in the webhook's configuration. It watches both,
 * and calls `onChange` when they change. Returns the reconcile function, which returns the time to call it again.
 */
export function certificateKeeper(
  { api, startWatch, log }: { api: Api; startWatch: StartWatch; log: Logger },
  { namespace, tlsSecret, webhookConfiguration }: CertificateNames,
  onChange: () => void,
): (now: number) => Promise<number> {
  const one = <T>(name: string, url: string, object: string, schema: z.ZodType<T>) =>
    informer(startWatch, { name, path: url, query: { fieldSelector: `metadata.name=${object}` }, schema, onChange });
  const secretsPath = path`/api/v1/namespaces/${namespace}/secrets`;
  const secrets = one("secret", secretsPath, tlsSecret, secretSchema);
  const configurations = one("configuration", WEBHOOK_CONFIGURATIONS, webhookConfiguration, configurationSchema);

  const record = trustRecord(api, log, namespace, tlsSecret);
  /** The versions that our last writes replaced. While a watch still shows one, there is nothing new to judge. */
  const replaced = { secret: "", configuration: "" };
  /** Kept until it is stored, so that retries do not crowd the CA that is being served out of the caBundle. */
  let unstored: Bundle | undefined;

  async function newBundle(host: string, now: number): Promise<Bundle> {
    if (!unstored || now >= renewalTime(unstored, host))
      unstored = await (await import("./issue.ts")).issue([host], LIFETIME_MS, now);
    return unstored;
  }

  /**
   * Adds CAs to the caBundle of the first webhook, and copies that to the others. One that has been emptied first gets
   * back what it had, which replicas still serve from.
   */
  async function trust(cas: string, { metadata, webhooks }: Configuration, now: number): Promise<void> {
    const { resourceVersion } = metadata;
    const current = webhooks.map(({ clientConfig }) => clientConfig.caBundle);
    const trusted = caBundle(cas, current[0] || (await record.read()), now);
    if (current.some((each) => each !== trusted)) {
      const value = toBase64(trusted);
      const body = [
        { op: "replace", path: "/metadata/resourceVersion", value: resourceVersion },
        ...webhooks.map((_, index) => ({ op: "add", path: `/webhooks/${index}/clientConfig/caBundle`, value })),
      ];
      await api.send("PATCH", `${WEBHOOK_CONFIGURATIONS}/${encodeURIComponent(webhookConfiguration)}`, { body });
      replaced.configuration = resourceVersion;
    }
    await record.write(trusted);
  }

  async function store(bundle: Bundle, resourceVersion: string): Promise<void> {
    const data = Object.fromEntries(Object.entries(bundle).map(([key, text]) => [key, toBase64(text)]));
    await api.send("PATCH", `${secretsPath}/${encodeURIComponent(tlsSecret)}`, {
      body: { metadata: { resourceVersion }, data },
    });
    replaced.secret = resourceVersion;
    unstored = undefined;
  }

  async function reconcile(now: number): Promise<number> {
    const later = now + RESYNC_MS;
    const secret = secrets.in(namespace).get(tlsSecret);
    const configuration = configurations.in("").get(webhookConfiguration);
    const client = configuration?.webhooks[0]?.clientConfig;
    if (!client) return later;
    const { resourceVersion } = configuration.metadata;
    if (resourceVersion === replaced.configuration || secret?.metadata.resourceVersion === replaced.secret)
      return later;
    if (!secret) {
      await trust("", configuration, now);
      return later;
    }
    const host = `${client.service.name}.${client.service.namespace}.svc`;
    const renew = now >= renewalTime(secret.data, host);
    if (!renew) unstored = undefined;
    const bundle = renew ? await newBundle(host, now) : secret.data;
    // The API server must trust a CA before any replica serves from it.
    await trust(bundle["ca.crt"] + secret.data["ca.crt"], configuration, now);
    if (renew) {
      await store(bundle, secret.metadata.resourceVersion);
      log.info({ host }, "issued a certificate");
    }
    return Math.min(renewalTime(bundle, host), later);
  }

  return reconcile;
}
