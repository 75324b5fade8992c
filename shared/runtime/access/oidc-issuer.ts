// Trades a refresh token for a new id-token at an OpenID Connect issuer. client-node's OpenIDConnectAuth throws
// before it sends a request, and so fails the test "an oidc token is renewed, and saved for the other program".
import { readFileSync } from "node:fs";
import { json } from "node:stream/consumers";
import * as z from "zod";
import { firstIssue, InputError, messageOf, printable } from "../../text.ts";
import { openConnections } from "./connections.ts";
import { basic } from "./identity-headers.ts";
import { proxyFor } from "./proxy-choice.ts";
import { awaitResponse } from "./response.ts";
import { unusable } from "./unusable.ts";

const SILENCE_MS = 30_000;

const HttpUrl = z.url({ protocol: /^https?$/ });

const Settings = z.object({
  "idp-issuer-url": HttpUrl,
  "client-id": z.string().min(1),
  "refresh-token": z.string().min(1),
  "client-secret": z.string().nullish(),
  "idp-certificate-authority": z.string().nullish(),
  "idp-certificate-authority-data": z.string().nullish(),
});
type Settings = z.infer<typeof Settings>;

const Discovery = z.object({ token_endpoint: HttpUrl });
const Tokens = z.object({ id_token: z.string().min(1), refresh_token: z.string().nullish() });

function authorityOf({ "idp-certificate-authority-data": data, "idp-certificate-authority": file }: Settings) {
  if (data) return Buffer.from(data, "base64").toString();
  try {
    return file ? readFileSync(file, "utf8") : undefined;
  } catch (error) {
    throw unusable(`idp-certificate-authority: ${messageOf(error)}`);
  }
}

async function callIssuer(settings: Settings, address: string, form?: Record<string, string>, authorization?: string) {
  const server = new URL(address);
  const proxy = proxyFor(server, undefined, process.env);
  const outgoing = openConnections({ server, cluster: {} }, proxy, { ca: authorityOf(settings) })({
    method: form ? "POST" : "GET",
    path: server.pathname + server.search,
    headers: { "content-type": "application/x-www-form-urlencoded", ...(authorization && { authorization }) },
    timeout: SILENCE_MS,
  });
  const response = await awaitResponse(outgoing, server, form && String(new URLSearchParams(form)), SILENCE_MS);
  return { code: response.statusCode ?? 0, body: await json(response).catch(() => undefined) };
}

/** The body stays out of the message, since an issuer may repeat the token in it. */
function failure(settings: Settings, code: number, problem: string): Error {
  const message = printable(`the oidc issuer ${new URL(settings["idp-issuer-url"]).host} ${problem} (HTTP ${code})`);
  return code >= 500 ? Object.assign(new Error(message), { code: "ERR_OIDC_ISSUER" }) : new InputError(message);
}

async function tokenEndpoint(settings: Settings): Promise<string> {
  const issuer = settings["idp-issuer-url"].replace(/\/$/, "");
  const { code, body } = await callIssuer(settings, `${issuer}/.well-known/openid-configuration`);
  const { data } = Discovery.safeParse(body);
  if (!data) throw failure(settings, code, "names no token endpoint");
  return data.token_endpoint;
}

/** Some issuers want the client's secret in a header, and some in the form. kubectl tries them in this order. */
async function requestTokens(settings: Settings) {
  const endpoint = await tokenEndpoint(settings);
  const [id, secret] = [settings["client-id"], settings["client-secret"] ?? ""];
  const form = { grant_type: "refresh_token", refresh_token: settings["refresh-token"] };
  const first = await callIssuer(settings, endpoint, form, basic(encodeURIComponent(id), encodeURIComponent(secret)));
  if (first.code === 200) return first;
  return callIssuer(settings, endpoint, { ...form, client_id: id, ...(secret && { client_secret: secret }) });
}

/** Takes an auth-provider's `config`, and returns the entries to update in it. */
export async function refreshTokens(config: unknown) {
  const { data: settings, error } = Settings.safeParse(config);
  if (error) throw unusable(`the oidc id-token has expired and cannot be renewed: ${firstIssue(error)}`);
  const { code, body } = await requestTokens(settings);
  const { data } = Tokens.safeParse(body);
  if (!data) throw failure(settings, code, "gave no id-token for the refresh-token; log in again");
  return { "id-token": data.id_token, "refresh-token": data.refresh_token || settings["refresh-token"] };
}
