import { rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { delimiter, join } from "node:path";
import t from "tap";
import { openCredentials } from "../../../shared/runtime/access/credentials.ts";
import { isInteractive, parseExecCredential } from "../../../shared/runtime/access/exec-plugin.ts";
import { loadContext } from "../../../shared/runtime/access/kubeconfig.ts";
import { openTransport } from "../../../shared/runtime/access/transport.ts";
import { InputError } from "../../../shared/text.ts";
import { kubeconfig } from "../../harness/control-plane.js";
import { listen } from "../../harness/forward-proxies.js";

const V1 = "client.authentication.k8s.io/v1";

async function refuses(t, work, cause) {
  const error = await Promise.try(work).catch((thrown) => thrown);
  t.ok(error instanceof InputError, String(cause));
  t.match(error.message, cause);
  t.notMatch(error.message, "s3cret");
}

const credentialsOf = (user, cluster = {}, server = "https://a.test") =>
  openCredentials({ server: new URL(server), cluster, user, origin: { file: "config", name: "me" } });

t.test("of several files, the first to hold a name wins, and keeps its own folder", async (t) => {
  const folder = t.testdir({
    a: { config: "users: [{name: test, user: {tokenFile: token}}]" },
    b: { config: JSON.stringify(kubeconfig({ server: "https://b.test" }, { token: "b" })) },
  });
  const KUBECONFIG = ["none", "a/config", "b/config"].map((file) => join(folder, file)).join(delimiter);
  t.intercept(process, "env", { value: { KUBECONFIG } });
  const { server, user, namespace } = await loadContext({});
  t.strictSame([server.host, user, namespace], ["b.test", { tokenFile: join(folder, "a/token") }, "default"]);
});

t.test("which credentials are sent", async (t) => {
  const exec = { apiVersion: V1, command: "never-run" };
  const rows = [
    [{ token: "a\n" }, "Bearer a"],
    [{ token: "a", tokenFile: "/no/such/file" }, "Bearer a"],
    [{ token: "a", exec }, "Bearer a"],
    [{ username: "a", password: "b", exec }, `Basic ${btoa("a:b")}`],
    [{ "auth-provider": { name: "azure", config: { "access-token": "a" } } }, "Bearer a"],
    [{}, undefined],
    [{ token: "a" }, undefined, "http://a.test"],
    [{ exec }, undefined, "http://a.test"],
  ];
  for (const [user, header, server] of rows) t.equal((await credentialsOf(user, {}, server)()).authorization, header);
});

t.test("credentials that cannot be used", async (t) => {
  const rows = [
    [{ token: "s3cret\nmore" }, "line break"],
    [{ "client-certificate-data": btoa("s3cret") }, "client-certificate-data is not PEM"],
    [{ "client-certificate-data": btoa("-----BEGIN s3cret") }, "only one of"],
    [{ exec: { apiVersion: `${V1}alpha1`, command: "a" } }, "exec.apiVersion must be"],
    [{ exec: { apiVersion: V1 } }, "exec.command is missing"],
    [{ exec: { apiVersion: V1, command: import.meta.dirname } }, "could not be started (EACCES)"],
    [{ exec: { apiVersion: V1, command: "true", args: ["s3cret\0"] } }, "could not be started"],
    [{ "auth-provider": { name: "gcp" } }, "use gke-gcloud-auth-plugin"],
    [
      { "auth-provider": { name: "gcp", config: { "cmd-path": "false", "cmd-args": "s3cret" } } },
      "no valid access-token",
    ],
    [{ "auth-provider": { name: "azure", config: { "access-token": "s3cret", "expires-on": "1" } } }, "use kubelogin"],
    [{ "auth-provider": { name: "openstack" } }, "use an exec plugin"],
  ];
  for (const [user, cause] of rows) await refuses(t, credentialsOf(user), cause);
});

t.test("a token file is followed as it rotates, and outlived when it goes", async (t) => {
  const tokenFile = join(t.testdir({ token: "first" }), "token");
  let now = Date.now();
  t.capture(Date, "now", () => now);
  const current = credentialsOf({ tokenFile });
  const aMinuteLater = async () => {
    now += 60_000;
    return (await current()).authorization;
  };
  t.equal(await aMinuteLater(), "Bearer first");
  writeFileSync(tokenFile, "second");
  t.equal(await aMinuteLater(), "Bearer second");
  rmSync(tokenFile);
  t.equal(await aMinuteLater(), "Bearer second");
});

t.test("a gcp auth-provider runs its command again only once the token has expired", async (t) => {
  const output = join(t.testdir(), "output");
  const config = { "cmd-path": "cat", "cmd-args": `'${output}'`, "token-key": "{.token}", "expiry-key": "{.expiry}" };
  const current = credentialsOf({ "auth-provider": { name: "gcp", config } });
  const rows = [
    ["a", "2001-01-01T00:00:00Z", "Bearer a"],
    ["b", "2999-01-01T00:00:00Z", "Bearer b"],
    ["c", "2999-01-01T00:00:00Z", "Bearer b"],
  ];
  for (const [token, expiry, header] of rows) {
    writeFileSync(output, JSON.stringify({ token, expiry }));
    t.equal((await current()).authorization, header);
  }
});

t.test("an oidc id-token is used until shortly before it expires", async (t) => {
  const jwt = (claims) => `e30.${Buffer.from(JSON.stringify(claims)).toString("base64url")}.c2ln`;
  const file = join(t.testdir(), "config");
  const send = async (token) => {
    const user = { "auth-provider": { name: "oidc", config: { "id-token": token } } };
    writeFileSync(file, JSON.stringify(kubeconfig({ server: "https://a.test" }, user)));
    return (await openCredentials(await loadContext({ kubeconfig: file }))()).authorization;
  };
  const now = Date.now() / 1000;
  t.equal(await send(jwt({ exp: now + 600 })), `Bearer ${jwt({ exp: now + 600 })}`);
  for (const token of [jwt({ exp: now + 5 }), jwt({}), "s3cret", "s3cret.!.!"])
    await refuses(t, () => send(token), "has expired and cannot be renewed");
});

t.test("a plugin gets the terminal", async (t) => {
  const rows = [
    ["Never", true, false],
    ["IfAvailable", true, true],
    ["IfAvailable", false, false],
    [undefined, true, true],
    ["Always", true, true],
  ];
  for (const [interactiveMode, terminal, gets] of rows) t.equal(isInteractive({ interactiveMode }, terminal), gets);
  await refuses(t, () => isInteractive({ interactiveMode: "always" }, true), "write Never, IfAvailable or Always");
});

t.test("a plugin's answer", async (t) => {
  const read = (status, apiVersion = V1) =>
    parseExecCredential(JSON.stringify({ apiVersion, status }), { apiVersion: V1 });
  const expiries = [
    [undefined, Number.POSITIVE_INFINITY],
    ["0001-01-01T00:00:00Z", Number.POSITIVE_INFINITY],
    ["2030-01-01T02:00:00.000000001+02:00", Date.UTC(2030, 0)],
  ];
  for (const [expirationTimestamp, expires] of expiries)
    t.equal(read({ token: "a", expirationTimestamp }).expires, expires);
  await refuses(t, () => read({ token: "s3cret" }, `${V1}beta1`), /apiVersion: .*k8s.io\/v1"/);
  await refuses(t, () => read({ token: "s3cret", expirationTimestamp: "soon" }), "status.expirationTimestamp");
  await refuses(t, () => read({}), "neither a token nor");
});

t.test("a proxy that never answers holds no request up", async (t) => {
  const port = await listen(t, createServer());
  for (const scheme of ["http", "socks5"]) {
    const config = kubeconfig({ server: "https://a.test", "proxy-url": `${scheme}://127.0.0.1:${port}` }, {});
    const transport = await openTransport({
      kubeconfig: join(t.testdir({ config: JSON.stringify(config) }), "config"),
    });
    const request = { method: "GET", path: "/", headers: {} };
    await t.rejects(transport.request({ ...request, silenceMs: 50 }), /was silent for 50 ms/);
    const signal = AbortSignal.timeout(50);
    await t.rejects(transport.request({ ...request, silenceMs: 600_000, signal }), { name: "AbortError" });
  }
});
