// Opens a connection to a server through a proxy. The ready-made proxy agents would not do: they wait for a silent
// proxy for ever, and check the certificate of a server that is named by its IP address against another name.
import http, { type IncomingMessage } from "node:http";
import https from "node:https";
import type { Socket } from "node:net";
import type { ConnectionOptions } from "node:tls";
import { InputError, messageOf, printable } from "../../text.ts";
import { addressOf, loginHeader, userInfoOf } from "./address.ts";

/** This timeout only frees the socket. A request that waits for the tunnel has its own timeout. */
const TIMEOUT_MS = 60_000;

/** Matches a permanent refusal by a proxy: an HTTP status, or a message of the socks package. */
const REFUSAL = /^answered 40[1357]\b|authentication|NotAllowed/i;

function byConnect(proxy: URL, server: URL, tls: ConnectionOptions): Promise<Socket> {
  const target = `${server.hostname}:${addressOf(server).port}`;
  const headers = { host: target, connection: "keep-alive", ...loginHeader("proxy-authorization", proxy) };
  const options = { ...addressOf(proxy), method: "CONNECT", path: target, headers, agent: false, timeout: TIMEOUT_MS };
  return new Promise((resolve, reject) => {
    const outgoing = proxy.protocol === "https:" ? https.request({ ...tls, ...options }) : http.request(options);
    outgoing.on("connect", ({ statusCode, statusMessage }: IncomingMessage, socket: Socket) => {
      if (statusCode === 200) return resolve(socket.setTimeout(0));
      socket.destroy();
      return reject(new Error(`answered ${statusCode} ${statusMessage}`));
    });
    outgoing.on("timeout", () => outgoing.destroy(new Error("timed out")));
    outgoing.on("error", reject).end();
  });
}

/** The proxy looks the server's name up, as it does for Go. */
async function bySocks(proxy: URL, server: URL): Promise<Socket> {
  const { SocksClient } = (await import("socks")).default;
  const { username, password } = userInfoOf(proxy);
  const { socket } = await SocksClient.createConnection({
    command: "connect",
    proxy: { ...addressOf(proxy), type: 5, userId: username, password },
    destination: addressOf(server),
    timeout: TIMEOUT_MS,
  });
  return socket;
}

/** `tls` is for the proxy itself. */
export async function openTunnel(proxy: URL, server: URL, tls: ConnectionOptions): Promise<Socket> {
  try {
    return await (proxy.protocol.startsWith("socks") ? bySocks(proxy, server) : byConnect(proxy, server, tls));
  } catch (error) {
    // The error is not passed on, since one from the socks package carries the password.
    const { code = "ERR_PROXY_TUNNEL" } = error as NodeJS.ErrnoException;
    const message = printable(`proxy ${proxy.host}: ${messageOf(error) || code}`);
    throw REFUSAL.test(messageOf(error)) ? new InputError(message) : Object.assign(new Error(message), { code });
  }
}
