// A kubeconfig's `auth-provider`, the forerunner of exec plugins. kubectl still knows one: oidc.
// An issuer may accept a refresh token only once, so the tokens live in the file, where kubectl finds them too.
import { accessSync, constants, readFileSync, writeFileSync } from "node:fs";
import * as z from "zod";
import { decode, messageOf } from "../../text.ts";
import { withEntries } from "../../yaml-edit.ts";
import type { Origin } from "./kubeconfig.ts";
import { readKubeconfig } from "./kubeconfig-file.ts";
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

function settingsAt({ file, name }: Origin) {
  const users = readKubeconfig(file).users ?? [];
  const index = users.findIndex((entry) => entry.name === name);
  return { index, settings: users[index]?.user?.["auth-provider"]?.config ?? {} };
}

/** Gives the function that saves new tokens, and throws if it would fail. */
function saverTo(origin: Origin): (tokens: Record<string, string>) => void {
  const { index } = settingsAt(origin);
  try {
    accessSync(origin.file, constants.W_OK);
    const source = decode(readFileSync(origin.file));
    const path = ["users", index, "user", "auth-provider", "config"];
    withEntries(source, path, { "id-token": "", "refresh-token": "" });
    return (tokens) => writeFileSync(origin.file, withEntries(source, path, tokens));
  } catch (error) {
    throw unusable(`${origin.file}: cannot save a new oidc id-token: ${messageOf(error)}`);
  }
}

export async function idTokenOf(provider: string | null | undefined, origin: Origin) {
  if (provider !== "oidc") {
    const successor = SUCCESSORS[provider ?? ""] ?? "an exec plugin";
    throw unusable(`auth-provider ${provider} is not supported, here or by kubectl; use ${successor}`);
  }
  const { settings } = settingsAt(origin);
  const saved = withExpiry(settings["id-token"] ?? "");
  if (Date.now() < saved.expires) return saved;
  // Fail before the refresh token is spent. The file is read again after, since it may change in the meantime.
  saverTo(origin);
  const tokens = await refreshTokens(settings);
  saverTo(origin)(tokens);
  return withExpiry(tokens["id-token"]);
}
