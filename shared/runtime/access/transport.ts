// How a request reaches the API server: the address, the credentials and the connections.
import type { IncomingMessage } from "node:http";
import { loginHeader } from "./address.ts";
import { type Certificates, openConnections, type Send } from "./connections.ts";
import { openCredentials } from "./credentials.ts";
import { impersonationOf } from "./identity-headers.ts";
import { type Access, loadContext } from "./kubeconfig.ts";
import { proxyFor } from "./proxy-choice.ts";
import { awaitResponse } from "./response.ts";

export interface Request {
  method: string;
  /** With its query. */
  path: string;
  headers: Record<string, string>;
  body: string | undefined;
  signal: AbortSignal | undefined;
  /** The idle timeout, both before the response and while its body streams. */
  silenceMs: number;
}

export interface Transport {
  /** The kubeconfig's namespace, or the pod's own. */
  namespace: string;
  /** Makes one attempt, and returns the response whatever its status. An InputError is permanent: do not retry. */
  request(request: Request): Promise<IncomingMessage>;
}

/** Node acts on a signal only once a request has its socket, and a plugin or a proxy may be slow to get that far. */
function unlessAborted<T>(signal: AbortSignal | undefined, start: () => Promise<T>): Promise<T> {
  if (!signal) return start();
  return new Promise((resolve, reject) => {
    const abort = () => {
      const error = new Error("The operation was aborted", { cause: signal.reason });
      reject(Object.assign(error, { name: "AbortError", code: "ABORT_ERR" }));
    };
    if (signal.aborted) return abort();
    signal.addEventListener("abort", abort);
    return void start()
      .then(resolve, reject)
      .finally(() => signal.removeEventListener("abort", abort));
  });
}

const areSame = (a: Certificates, b: Certificates) => a.ca === b.ca && a.cert === b.cert && a.key === b.key;

export async function openTransport(access: Access): Promise<Transport> {
  const context = await loadContext(access);
  const { server } = context;
  const proxy = proxyFor(server, context.cluster["proxy-url"], process.env);
  const identity = { ...loginHeader("authorization", server), ...impersonationOf(context.user) };
  const currentCredentials = openCredentials(context);
  let open: { certificates: Certificates; send: Send } | undefined;

  /** A connection keeps the certificates that it began with. The old ones close once they are idle. */
  function connectionsWith(certificates: Certificates): Send {
    if (!open || !areSame(open.certificates, certificates)) {
      open = { certificates, send: openConnections(context, proxy, certificates) };
    }
    return open.send;
  }

  async function tryOnce(request: Request): Promise<IncomingMessage> {
    const credentials = await currentCredentials();
    const { authorization } = credentials;
    const outgoing = connectionsWith(credentials)({
      method: request.method,
      path: server.pathname.replace(/\/$/, "") + request.path,
      headers: { ...(authorization && { authorization }), ...identity, ...request.headers },
      signal: request.signal,
      timeout: request.silenceMs,
    });
    const response = await awaitResponse(outgoing, server, request.body, request.silenceMs);
    if (response.statusCode === 401) credentials.invalidate();
    return response;
  }

  return { namespace: context.namespace, request: (request) => unlessAborted(request.signal, () => tryOnce(request)) };
}
