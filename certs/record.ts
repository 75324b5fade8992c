import type { Logger } from "pino";
import { DOMAIN } from "../shared/names.ts";
import { type Api, codeOf, leasesPath, orMissing } from "../shared/runtime/api.ts";
import { messageOf } from "../shared/text.ts";

const ANNOTATION = `${DOMAIN}/ca-bundle`;

interface Holder {
  metadata: { annotations?: Record<string, string> };
}

export interface TrustRecord {
  read(): Promise<string>;
  write(caBundle: string): Promise<void>;
}

/**
 * Keeps a backup of the caBundle in an object that is in no manifest, so that it survives `kubectl replace` and
 * restarts of the updater. The object is a Lease with no holder, because RBAC cannot restrict `create` to one name and
 * the updater may already create Leases.
 */
export function trustRecord(api: Api, log: Logger, namespace: string, name: string): TrustRecord {
  const leases = leasesPath(namespace);
  const url = `${leases}/${encodeURIComponent(name)}`;
  const get = () => orMissing(api.send<Holder>("GET", url));
  const bundleIn = (holder: Holder | undefined) => holder?.metadata.annotations?.[ANNOTATION] ?? "";

  async function write(caBundle: string): Promise<void> {
    const holder = await get();
    if (bundleIn(holder) === caBundle) return;
    const annotations = { ...holder?.metadata.annotations, [ANNOTATION]: caBundle };
    const body = { ...holder, metadata: { ...holder?.metadata, name, annotations } };
    await api.send(holder ? "PUT" : "POST", holder ? url : leases, { body });
  }

  /** A custom Role may not allow access to this Lease. Certificates must still be issued, so a 403 is only logged. */
  function goOnIfForbidden(error: unknown): undefined {
    if (codeOf(error) !== 403) throw error;
    log.warn({ error: messageOf(error) }, "going on without a copy of the caBundle");
  }

  return {
    read: async () => bundleIn(await get().catch(goOnIfForbidden)),
    write: (caBundle) => write(caBundle).catch(goOnIfForbidden),
  };
}
