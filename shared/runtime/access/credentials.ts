// The client's credentials and the server's CA: from the kubeconfig, from the files that it names, or from a plugin.

import { createPrivateKey, X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import { createSecureContext } from "node:tls";
import { decode, InputError, messageOf, printable } from "../../text.ts";
import type { Certificates } from "./connections.ts";
import { type Expiring, untilExpired } from "./expiring.ts";
import { basic, bearer } from "./identity-headers.ts";
import type { Context } from "./kubeconfig.ts";
import type { User } from "./kubeconfig-file.ts";
import { unusable } from "./unusable.ts";

export interface Credentials extends Certificates {
  authorization?: string | undefined;
  /** Expires these credentials, so that the next request loads them again. */
  invalidate(): void;
}

type Loaded = Omit<Credentials, "invalidate"> & Expiring;

/** The kubelet replaces a pod's token minutes before it expires. */
const REREAD_MS = 30_000;

function readNamed(field: string, file: string): string {
  try {
    return decode(readFileSync(file));
  } catch (error) {
    throw unusable(`${field}: ${messageOf(error)}`);
  }
}

type PemField = "certificate-authority" | "client-certificate" | "client-key";

function pemOf(
  entry: { [name in PemField | `${PemField}-data`]?: string | null },
  field: PemField,
): string | undefined {
  const [data, file] = [entry[`${field}-data`], entry[field]];
  const pem = data ? decode(Buffer.from(data, "base64")) : file ? readNamed(field, file) : undefined;
  if (pem === undefined || pem.includes("-----BEGIN ")) return pem;
  throw unusable(data ? `${field}-data is not PEM in base64` : `${field}: ${file} is not PEM`);
}

function checkPair({ cert, key }: Certificates, source: string): void {
  if (!cert && !key) return;
  if (!cert || !key) throw new InputError(`${source} gives only one of a client certificate and its key`);
  try {
    createSecureContext({ cert, key });
    // OpenSSL compares the two only if they are of one algorithm, and otherwise sends no certificate.
    if (!new X509Certificate(cert).checkPrivateKey(createPrivateKey(key)))
      throw new Error("the key is not the certificate's");
  } catch (error) {
    throw new InputError(`${source} gives an unusable client certificate or key: ${messageOf(error)}`);
  }
}

/** client-node's FileAuth keeps a rejected token for a minute, and so fails "a tokenFile is read again after a 401". */
function readToken(file: string): string {
  const token = readNamed("tokenFile", file).trim();
  if (!token) throw unusable(`tokenFile: ${file} is empty`);
  return token;
}

/** `tokenFile` wins over `token`, as long as the file can be read. */
function tokenOf({ token, tokenFile }: User): string | null | undefined {
  try {
    return tokenFile ? readToken(tokenFile) : token;
  } catch (error) {
    if (token) return token;
    throw error;
  }
}

function authorizationOf(user: User): string | undefined {
  const token = tokenOf(user);
  if (token) return bearer(token, "the kubeconfig's token");
  return user.username ? basic(user.username, user.password ?? "") : undefined;
}

function readCredentials({ cluster, user }: Context): Omit<Loaded, "expires"> {
  const cert = pemOf(user, "client-certificate");
  const key = cert && pemOf(user, "client-key");
  checkPair({ cert, key }, "the kubeconfig");
  return { ca: pemOf(cluster, "certificate-authority"), cert, key, authorization: authorizationOf(user) };
}

/** A file may be missing, or a pair half written, while it is being replaced. The last good read is used meanwhile. */
function rereadCredentials(context: Context, last: Loaded | undefined): Loaded {
  const expires = Date.now() + REREAD_MS;
  try {
    return { ...readCredentials(context), expires };
  } catch (error) {
    if (last) return { ...last, expires };
    throw error;
  }
}

/** As in kubectl, static credentials win over a plugin. A pod has no plugin, so that code is imported on demand. */
async function pluginCredentials({ cluster, user, origin }: Context, own: Loaded): Promise<Loaded> {
  const provider = user["auth-provider"];
  if (user.exec && !own.authorization && !own.cert) {
    const { runPlugin } = await import("./exec-plugin.ts");
    const { token, ...rest } = await runPlugin(user.exec, cluster, own.ca);
    const source = `the credential plugin ${printable(user.exec.command ?? "")}`;
    checkPair(rest, source);
    return { ...rest, authorization: token && bearer(token, `the token of ${source}`) };
  }
  if (provider && origin && !own.authorization) {
    const { tokenFrom } = await import("./auth-provider.ts");
    const { token, expires } = await tokenFrom(provider, origin);
    return { authorization: bearer(token, "the auth-provider's token"), expires };
  }
  return { expires: own.expires };
}

export function openCredentials(context: Context): () => Promise<Credentials> {
  // kubectl sends no credentials in the clear, and runs no plugin for them.
  if (context.server.protocol === "http:") return async () => ({ invalidate() {} });
  const fromFiles = untilExpired<Loaded>(async (last) => rereadCredentials(context, last));
  const fromPlugin = untilExpired<Loaded>(async () => pluginCredentials(context, await fromFiles()));
  return async () => {
    const own = await fromFiles();
    const given = await fromPlugin();
    return {
      ca: own.ca,
      cert: own.cert ?? given.cert,
      key: own.key ?? given.key,
      authorization: own.authorization ?? given.authorization,
      // A 401 may arrive after newer credentials were loaded, so only the ones that this request used expire.
      invalidate() {
        own.expires = 0;
        given.expires = 0;
      },
    };
  };
}
