// An oidc user's tokens. An issuer may accept a refresh token only once, so they are kept in the kubeconfig, where
// kubectl finds them too. client-node's OpenIDConnectAuth never writes the file, and so fails the test
// "an oidc token is renewed, and saved for the other program".
import { dirname } from "node:path";
import { messageOf } from "../../text.ts";
import { withEntries } from "../../yaml/edit.ts";
import type { Origin } from "./kubeconfig.ts";
import { type Kubeconfig, parseKubeconfig, readKubeconfig } from "./kubeconfig-file.ts";
import { updateKubeconfig } from "./kubeconfig-update.ts";
import { refreshTokens } from "./oidc-issuer.ts";
import { unusable } from "./unusable.ts";

function findUser({ users }: Kubeconfig, name: string) {
  const index = (users ?? []).findIndex((entry) => entry.name === name);
  return { index, settings: users?.[index]?.user?.["auth-provider"]?.config ?? {} };
}

async function saveTokens({ file, name }: Origin, tokens: Record<string, string>, options?: { dryRun: boolean }) {
  const edit = (text: string) => {
    const { index } = findUser(parseKubeconfig(text, dirname(file)), name);
    return withEntries(text, ["users", index, "user", "auth-provider", "config"], tokens);
  };
  await updateKubeconfig(file, edit, options).catch((error) => {
    throw unusable(`${file}: cannot save a new oidc id-token: ${messageOf(error)}`);
  });
}

/** Reads the file again, since kubectl may have refreshed the tokens. */
export const readOidcSettings = ({ file, name }: Origin) => findUser(readKubeconfig(file), name).settings;

/** Returns the new id-token. */
export async function refreshAndSave(origin: Origin, settings: unknown): Promise<string> {
  // A refresh may use up the refresh token, so first check that its replacement can be saved.
  await saveTokens(origin, { "id-token": "", "refresh-token": "" }, { dryRun: true });
  const tokens = await refreshTokens(settings);
  await saveTokens(origin, tokens);
  return tokens["id-token"];
}
