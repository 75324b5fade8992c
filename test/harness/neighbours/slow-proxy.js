// Stands in front of the real API server and makes its answers late. It is for single calls, not for watches.
import { once } from "node:events";
import { createServer } from "node:http";
import { request as forward } from "node:https";
import { setTimeout } from "node:timers/promises";
import { connectDirectly } from "../../../shared/runtime/credentials.ts";
import { kubeconfig, save } from "../cluster/control-plane.js";
import { realServer } from "./proxy.js";

/**
 * The server acts at once, and the answer comes `delayMs` after the request. The server's own time is a part of
 * that, so a loaded machine adds little. Once `isCutOff` is set, requests get neither through nor an answer.
 */
export async function startSlowProxy(t, delayMs) {
  const { target, upstream } = await realServer();
  const proxy = { isCutOff: false };

  const server = createServer((request, response) => {
    if (proxy.isCutOff) return;
    const due = setTimeout(delayMs);
    const headers = { ...request.headers, ...upstream.headers, host: target.host };
    const onward = forward(new URL(request.url, target), { ...upstream, method: request.method, headers });
    onward.on("error", () => response.destroy());
    onward.on("response", (answer) =>
      due.then(() => answer.pipe(response.writeHead(answer.statusCode, answer.headers))),
    );
    request.pipe(onward);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.teardown(() => server.close().closeAllConnections());
  const { port } = server.address();
  const address = { server: `http://127.0.0.1:${port}`, "insecure-skip-tls-verify": true };
  const api = await connectDirectly({ kubeconfig: save(`slow-${port}.conf`, kubeconfig(address, {})) }, "test");
  return Object.assign(proxy, { api });
}
