// Stands in front of the real API server and breaks what a test tells it to.
import { once } from "node:events";
import { createServer } from "node:http";
import { request as forward } from "node:https";
import { endpointIn } from "../../../shared/runtime/kubeconfig.ts";
import { kubeconfig, save } from "../cluster/control-plane.js";

/** Where the real API server is, and the options of a request that reaches it as the admin. */
export async function realServer() {
  const { server, options } = endpointIn({});
  const { ca, cert, key, headers } = await options();
  return { target: server, upstream: { ca, cert, key, headers } };
}

/**
 * `proxy.fault({method, url, watch})` may return a status code, `cut` (before the server sees the request),
 * `lose` (after it has acted), `hang`, `silent`, `expired`, a `{code, message}`, or a function that rewrites the answer.
 * With `namespace`, its client sees only the pods there, so that tests can run side by side.
 */
export async function startProxy(t, { namespace } = {}) {
  const { target, upstream } = await realServer();
  const watches = new Set();
  const proxy = { fault: () => undefined, seen: new Set() };

  const server = createServer((request, response) => {
    const { method } = request;
    const url = namespace
      ? request.url.replace(/^\/api\/v1\/pods/, `/api/v1/namespaces/${namespace}/pods`)
      : request.url;
    const watch = url.includes("watch=true");
    const fault = proxy.fault({ method, url, watch });
    if (fault) proxy.seen.add(fault);
    if (watch) watches.add(response.on("close", () => watches.delete(response)));
    const status = (code) => ({ kind: "Status", status: "Failure", code, message: `injected ${code}` });
    if (typeof fault === "number")
      return response.writeHead(fault, { "retry-after": fault === 429 ? "1" : "0" }).end(JSON.stringify(status(fault)));
    if (fault?.code) return response.writeHead(fault.code).end(JSON.stringify({ ...status(fault.code), ...fault }));
    if (fault === "hang") return undefined;
    if (fault === "cut") return response.destroy();
    if (fault === "silent") return response.writeHead(200).flushHeaders();
    if (fault === "expired") return response.end(`${JSON.stringify({ type: "ERROR", object: status(410) })}\n`);
    const headers = { ...request.headers, ...upstream.headers, host: target.host };
    const onward = forward(target.origin + url, { ...upstream, method, headers }, async (answer) => {
      answer.on("error", () => response.destroy());
      if (fault === "lose") return response.destroy();
      if (typeof fault === "function")
        return response.end(JSON.stringify(fault(JSON.parse(Buffer.concat(await answer.toArray())))));
      response.writeHead(answer.statusCode, answer.headers).flushHeaders();
      return answer.pipe(response);
    });
    response.on("close", () => onward.destroy());
    return request.pipe(onward.on("error", () => response.destroy()));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.teardown(() => server.close().closeAllConnections());
  const { port } = server.address();
  const file = save(
    `proxy-${port}.conf`,
    kubeconfig({ server: `http://127.0.0.1:${port}`, "insecure-skip-tls-verify": true }, {}),
  );
  return Object.assign(proxy, {
    args: ["--kubeconfig", file],
    cutWatches() {
      for (const response of watches) response.destroy();
    },
  });
}
