// The open connections to one server: direct or through a proxy, and all with the same certificates.
import http, { type ClientRequest, type OutgoingHttpHeaders } from "node:http";
import https from "node:https";
import { isIP, type Socket } from "node:net";
import tls, { type ConnectionOptions } from "node:tls";
import { addressOf, loginHeader } from "./address.ts";
import type { Context } from "./kubeconfig.ts";

type Options = Pick<http.RequestOptions, "method" | "signal" | "timeout"> & {
  path: string;
  headers: OutgoingHttpHeaders;
};

export type Send = (options: Options) => ClientRequest;

/** PEM text. */
export interface Certificates {
  ca?: string | undefined;
  cert?: string | undefined;
  key?: string | undefined;
}

type Destination = Pick<Context, "server" | "cluster">;

type TlsFor = (peer: URL) => ConnectionOptions;

/** The timeout is shorter than the API server's idle timeout, so that the client closes first. */
const KEEP_ALIVE = { keepAlive: true, timeout: 60_000 };

/** kubectl trusts the machine's authorities. Node has a list of its own, and can read the machine's from 22.15 on. */
function systemAuthorities(): string[] | undefined {
  const { getCACertificates } = tls as { getCACertificates?: (store: string) => string[] };
  return getCACertificates && [...getCACertificates("default"), ...getCACertificates("system")];
}

/** kubectl has one set of TLS settings, for the server and for an https:// proxy alike. */
function tlsSettings({ cluster }: Destination, { ca, cert, key }: Certificates): TlsFor {
  let secureContext: tls.SecureContext | undefined;
  return (peer) => {
    const name = cluster["tls-server-name"] || addressOf(peer).host;
    // To Go, any certificate in the bundle ends a chain, even one that is not a root.
    secureContext ??= tls.createSecureContext({
      ca: ca ?? systemAuthorities(),
      cert,
      key,
      allowPartialTrustChain: true,
    });
    return {
      secureContext,
      rejectUnauthorized: !cluster["insecure-skip-tls-verify"],
      // TLS does not allow an address as a server name.
      servername: isIP(name) ? "" : name,
      checkServerIdentity: (_, certificate) => tls.checkServerIdentity(name, certificate),
    };
  };
}

function directly(peer: URL, tlsFor: TlsFor): Send {
  const client = peer.protocol === "https:" ? https : http;
  const agent = new client.Agent({ ...KEEP_ALIVE, ...(client === https && tlsFor(peer)) });
  const address = addressOf(peer);
  return (options) => client.request({ ...options, ...address, agent });
}

/** Plain HTTP goes to the proxy with the whole URL. Many proxies open tunnels only to port 443. */
function forwarded(server: URL, proxy: URL, tlsFor: TlsFor): Send {
  const send = directly(proxy, tlsFor);
  const own = { host: server.host, ...loginHeader("proxy-authorization", proxy) };
  return (options) => send({ ...options, path: server.origin + options.path, headers: { ...options.headers, ...own } });
}

function tunnelled(server: URL, proxy: URL, tlsFor: TlsFor): Send {
  const client = server.protocol === "https:" ? https : http;
  const address = addressOf(server);
  async function connect(): Promise<Socket> {
    const { openTunnel } = await import("./tunnel.ts");
    const socket = await openTunnel(proxy, server, proxy.protocol === "https:" ? tlsFor(proxy) : {});
    socket.setNoDelay().setKeepAlive(true, 30_000);
    return client === https ? tls.connect({ ...tlsFor(server), host: address.host, socket }) : socket;
  }
  const agent = Object.assign(new client.Agent(KEEP_ALIVE), {
    createConnection(_: unknown, done: (error: unknown, socket?: Socket) => void) {
      connect().then((socket) => done(null, socket.setTimeout(KEEP_ALIVE.timeout)), done);
    },
  });
  return (options) => client.request({ ...options, ...address, agent });
}

export function openConnections(destination: Destination, proxy: URL | undefined, certificates: Certificates): Send {
  const { server } = destination;
  const tlsFor = tlsSettings(destination, certificates);
  if (!proxy) return directly(server, tlsFor);
  const canForward = server.protocol === "http:" && proxy.protocol.startsWith("http");
  return (canForward ? forwarded : tunnelled)(server, proxy, tlsFor);
}
