// The headers that say who we are, and as whom we act. client-node knows only `as`, and the test "impersonation"
// needs the UID, the groups and the extras too.
import { InputError } from "../../text.ts";
import type { User } from "./kubeconfig-file.ts";
import { unusable } from "./unusable.ts";

/** Node sends a header as one byte for each character, and the API server reads UTF-8. */
function headerValue(value: string, what: string): string {
  if (/\p{Cc}/u.test(value.trim())) throw new InputError(`${what} holds a line break or a control character`);
  return Buffer.from(value.trim()).toString("latin1");
}

export const bearer = (token: string, source: string): string => `Bearer ${headerValue(token, source)}`;

export const basic = (username: string, password: string): string =>
  `Basic ${Buffer.from(`${username}:${password}`).toString("base64")}`;

/** The key of an extra is part of a header's name, in which most punctuation is not allowed. */
const escapeKey = (key: string): string =>
  key.replace(/[^\w.-]/gu, (odd) => Buffer.from(odd).toString("hex").replace(/../g, "%$&"));

export function impersonationOf(user: User): Record<string, string[]> {
  const fields: [string, string[]][] = [
    ["impersonate-user", user.as ? [user.as] : []],
    ["impersonate-uid", user["as-uid"] ? [user["as-uid"]] : []],
    ["impersonate-group", user["as-groups"] ?? []],
  ];
  for (const [key, values] of Object.entries(user["as-user-extra"] ?? {})) {
    fields.push([`impersonate-extra-${escapeKey(key)}`, values ?? []]);
  }
  const given = fields.filter(([, values]) => values.length > 0);
  if (given.length > 0 && !user.as) throw unusable("as-uid, as-groups and as-user-extra need a user in `as`");
  return Object.fromEntries(
    given.map(([name, values]) => [name, values.map((value) => headerValue(value, `the kubeconfig's ${name}`))]),
  );
}
