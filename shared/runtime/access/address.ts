// The parts of a URL, as a socket and a header need them.
import { unescape as percentDecode } from "node:querystring";
import { basic } from "./identity-headers.ts";

const PORTS: Record<string, number> = { "http:": 80, "https:": 443, "socks5:": 1080, "socks5h:": 1080 };

/** An IPv6 address comes without its brackets. */
export const addressOf = ({ hostname, port, protocol }: URL) => ({
  host: hostname.replace(/^\[|\]$/g, ""),
  port: Number(port || PORTS[protocol]),
});

export const userInfoOf = ({ username, password }: URL) => ({
  username: percentDecode(username),
  password: percentDecode(password),
});

/** The header `name` with the URL's user and password, if it has any. */
export function loginHeader(name: string, url: URL): Record<string, string> {
  const { username, password } = userInfoOf(url);
  return username || password ? { [name]: basic(username, password) } : {};
}
