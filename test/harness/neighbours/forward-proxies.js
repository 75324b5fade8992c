// The proxies that may stand between a user and a cluster. Whatever name is asked for, each leads to one address.
import { once } from "node:events";
import http from "node:http";
import https from "node:https";
import net from "node:net";

/** Listens on loopback until the test ends, and gives the port. */
export async function listen(t, server) {
  const sockets = new Set();
  server.on("connection", (socket) => sockets.add(socket.on("error", () => {})));
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.teardown(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return server.address().port;
}

function join(client, target) {
  const onward = net.connect(target);
  onward.on("error", () => client.destroy());
  client.on("error", () => {}).on("close", () => onward.destroy());
  client.pipe(onward).pipe(client);
}

/** `asked` lists the tunnels and the forwarded requests. `login` is the `user:password` that it demands. */
export async function startHttpProxy(t, target, { tls, login } = {}) {
  const asked = [];
  const admits = ({ headers }) => !login || headers["proxy-authorization"] === `Basic ${btoa(login)}`;
  const server = tls ? https.createServer(tls) : http.createServer();
  server.on("connect", (request, client) => {
    if (!admits(request)) return client.end("HTTP/1.1 407 Proxy Authentication Required\r\n\r\n");
    asked.push(`CONNECT ${request.url}`);
    client.write("HTTP/1.1 200 OK\r\n\r\n");
    return join(client, target);
  });
  server.on("request", (request, response) => {
    if (!admits(request)) return response.writeHead(407).end();
    const { origin, pathname, search } = new URL(request.url);
    const { method, headers } = request;
    asked.push(`FORWARD ${origin}`);
    const onward = http.request({ ...target, method, headers, path: pathname + search }, (answer) =>
      answer.pipe(response.writeHead(answer.statusCode, answer.headers)),
    );
    return request.pipe(onward.on("error", () => response.destroy()));
  });
  return { asked, address: `127.0.0.1:${await listen(t, server)}` };
}

/** Speaks as much of RFC 1928 and RFC 1929 as a client needs that asks for a host by name. */
export async function startSocksProxy(t, target, { login }) {
  const asked = [];
  async function serve(client) {
    const reply = async (...bytes) => {
      client.write(Buffer.from(bytes));
      return (await once(client, "data"))[0];
    };
    await once(client, "data");
    const given = await reply(5, 2);
    const userEnd = 2 + given[1];
    if (`${given.subarray(2, userEnd)}:${given.subarray(userEnd + 1)}` !== login)
      return client.end(Buffer.from([1, 1]));
    const request = await reply(1, 0);
    asked.push(`SOCKS ${request.subarray(5, -2)}:${request.readUInt16BE(request.length - 2)}`);
    client.write(Buffer.from([5, 0, 0, 1, 0, 0, 0, 0, 0, 0]));
    return join(client, target);
  }
  const server = net.createServer((client) => serve(client).catch(() => client.destroy()));
  return { asked, address: `127.0.0.1:${await listen(t, server)}` };
}
