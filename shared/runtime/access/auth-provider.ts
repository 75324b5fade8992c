// A kubeconfig's `auth-provider`, the forerunner of exec plugins. Only this file imports client-node's code, and
// it is loaded only for a user that has an auth-provider. The package's index would bring in every generated API.
import { AzureAuth } from "@kubernetes/client-node/dist/azure_auth.js";
import { GoogleCloudPlatformAuth } from "@kubernetes/client-node/dist/gcp_auth.js";
import { OpenIDConnectAuth } from "@kubernetes/client-node/dist/oidc_auth.js";
import type { Origin } from "./kubeconfig.ts";
import type { User } from "./kubeconfig-file.ts";
import { readOidcSettings, refreshAndSave } from "./oidc.ts";
import { unusable } from "./unusable.ts";

type AuthProvider = NonNullable<User["auth-provider"]>;

/** kubectl has replaced each of these providers with an exec plugin. */
const CLOUD_PROVIDERS = [
  { authenticator: new GoogleCloudPlatformAuth(), plugin: "gke-gcloud-auth-plugin" },
  { authenticator: new AzureAuth(), plugin: "kubelogin" },
];

/** An id-token is refreshed this long before it expires, so that it is still valid when it reaches the API server. */
const MARGIN_MS = 10_000;

/** A token that is not a JWT with an expiry counts as expired. */
function withExpiry(token: string) {
  try {
    return { token, expires: OpenIDConnectAuth.expirationFromToken(token) * 1000 - MARGIN_MS || 0 };
  } catch {
    return { token, expires: 0 };
  }
}

async function oidcToken(origin: Origin) {
  const settings = readOidcSettings(origin);
  const saved = withExpiry(settings["id-token"] ?? "");
  return Date.now() < saved.expires ? saved : withExpiry(await refreshAndSave(origin, settings));
}

async function cloudToken(authProvider: AuthProvider, name: string) {
  const user = { name, authProvider };
  const found = CLOUD_PROVIDERS.find(({ authenticator }) => authenticator.isAuthProvider(user));
  if (!found)
    throw unusable(`auth-provider ${authProvider.name} is not supported, here or by kubectl; use an exec plugin`);
  const headers: { Authorization?: string } = {};
  // client-node's error may quote the arguments or the output of `cmd-path`, so it is not passed on.
  await found.authenticator.applyAuthentication(user, { headers }).catch(() => undefined);
  const token = headers.Authorization?.replace(/^Bearer /, "");
  if (!token) throw unusable(`auth-provider ${authProvider.name} gave no valid access-token; use ${found.plugin}`);
  // client-node caches the token in `authProvider.config` and checks its expiry, so every request asks it again.
  return { token, expires: 0 };
}

export const tokenFrom = (authProvider: AuthProvider, origin: Origin): Promise<{ token: string; expires: number }> =>
  authProvider.name === "oidc" ? oidcToken(origin) : cloudToken(authProvider, origin.name);
