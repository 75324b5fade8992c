// A kubeconfig's `auth-provider`, the forerunner of exec plugins. kubectl still knows one: oidc.
// An issuer may accept a refresh token only once, so the tokens live in the file, where kubectl finds them too.
import { dirname } from "node:path";
import * as z from "zod";
import { messageOf } from "../../text.ts";
import { withEntries } from "../../yaml-edit.ts";
import type { Origin } from "./kubeconfig.ts";
import { type Kubeconfig, parseKubeconfig, readKubeconfig } from "./kubeconfig-file.ts";
import { updateKubeconfig } from "./kubeconfig-update.ts";
import { refreshTokens } from "./oidc.ts";
import { unusable } from "./unusable.ts";

const SUCCESSORS: Record<string, string> = { gcp: "gke-gcloud-auth-plugin", azure: "kubelogin" };

/** A token must still be good when it arrives. */
const MARGIN_MS = 10_000;

const Claims = z.object({ exp: z.number() });

function withExpiry(token: string) {
  try {
    const { exp } = Claims.parse(JSON.parse(Buffer.from(token.split(".")[1] ?? "", "base64url").toString()));
    return { token, expires: exp * 1000 - MARGIN_MS };
  } catch {
    return { token, expires: 0 };
  }
}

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

export async function idTokenOf(provider: string | null | undefined, origin: Origin) {
  if (provider !== "oidc") {
    const successor = SUCCESSORS[provider ?? ""] ?? "an exec plugin";
    throw unusable(`auth-provider ${provider} is not supported, here or by kubectl; use ${successor}`);
  }
  const { settings } = findUser(readKubeconfig(origin.file), origin.name);
  const saved = withExpiry(settings["id-token"] ?? "");
  if (Date.now() < saved.expires) return saved;
  // A refresh may use up the refresh token, so first check that its replacement can be saved.
  await saveTokens(origin, { "id-token": "", "refresh-token": "" }, { dryRun: true });
  const tokens = await refreshTokens(settings);
  await saveTokens(origin, tokens);
  return withExpiry(tokens["id-token"]);
}
