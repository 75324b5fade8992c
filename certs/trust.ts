import { createPrivateKey, X509Certificate } from "node:crypto";
import type { Bundle } from "./issue.ts";

/**
 * The most CAs that the caBundle keeps: the newest, and older ones whose certificate a replica may still serve.
 * Emptying the Secret adds a CA, and that can happen several times before the kubelet updates the mounted files.
 */
const MAX_TRUSTED = 10;

export function certificatesIn(pem: string): X509Certificate[] {
  return (pem.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? []).flatMap((block) => {
    try {
      return [new X509Certificate(block)];
    } catch {
      return [];
    }
  });
}

/** Returns when to renew a bundle: two thirds through its lifetime, or at once if it is not valid for `host`. */
export function renewalTime(bundle: Bundle, host: string): number {
  const [leaf] = certificatesIn(bundle["tls.crt"]);
  try {
    const signed = certificatesIn(bundle["ca.crt"]).some((ca) => leaf?.verify(ca.publicKey));
    if (!leaf?.checkHost(host) || !signed || !leaf.checkPrivateKey(createPrivateKey(bundle["tls.key"]))) return 0;
  } catch {
    return 0;
  }
  return (Date.parse(leaf.validFrom) + 2 * Date.parse(leaf.validTo)) / 3;
}

/** Returns the new caBundle: the Secret's CA, followed by the previously trusted CAs that have not expired. */
export function caBundle(current: string, trusted: string, now: number): string {
  const live = certificatesIn(current + trusted).filter(({ validTo }) => Date.parse(validTo) > now);
  return [...new Set(live.map(String))].slice(0, MAX_TRUSTED).join("");
}
