// A kubeconfig that works with kubectl works with us. Both get the same file, and the real API server judges.
import "reflect-metadata";
import { spawn, spawnSync } from "node:child_process";
import { generateKeyPairSync, KeyObject, webcrypto } from "node:crypto";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:https";
import { dirname, join } from "node:path";
import { text } from "node:stream/consumers";
import { X509CertificateGenerator } from "@peculiar/x509";
import t from "tap";
import { issue } from "../../certs/issue.ts";
import { updateKubeconfig } from "../../shared/runtime/access/kubeconfig-update.ts";
import { connect } from "../../shared/runtime/api.ts";
import { skipped, startCluster } from "../harness/cluster.js";
import { kubeconfig, save } from "../harness/control-plane.js";
import { daemon, freePort } from "../harness/daemon.js";
import { listen, startHttpProxy, startSocksProxy } from "../harness/forward-proxies.js";
import { BUNDLE, cli } from "../harness/product.js";
import { run, until } from "../harness/run.js";

const V1 = "client.authentication.k8s.io/v1";
const ON_KIND = process.env.CLUSTER === "kind";
const base64 = (pem) => Buffer.from(pem).toString("base64");
const fromBase64 = (data) => Buffer.from(data, "base64").toString();

async function selfSigned(name) {
  const algorithm = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
  const keys = await webcrypto.subtle.generateKey(algorithm, true, ["sign", "verify"]);
  const cert = await X509CertificateGenerator.createSelfSigned({ name, keys, signingAlgorithm: algorithm });
  return { cert: cert.toString("pem"), key: KeyObject.from(keys.privateKey).export({ type: "pkcs8", format: "pem" }) };
}

const carol = await selfSigned("CN=carol");
const apiServerFlags = ON_KIND ? {} : { "client-ca-file": save("clients.crt", carol.cert) };
const cluster = await startCluster({ node: false, apiServerFlags });
const own = JSON.parse(await cluster.kubectl(["config", "view", "--flatten", "--minify", "-o", "json"]));
const [{ cluster: real }, { user: admin }] = [own.clusters[0], own.users[0]];
const ca = fromBase64(real["certificate-authority-data"]);
const { hostname: host, port } = new URL(real.server);
const target = { host, port: Number(port || 443) };

/** kind's server has its own client CA, so the one certificate at hand there is its admin's. */
const holder = ON_KIND
  ? { cert: fromBase64(admin["client-certificate-data"]), key: fromBase64(admin["client-key-data"]), name: "admitted" }
  : { ...carol, name: "carol" };

async function account(name) {
  await cluster.api.send("POST", "/api/v1/namespaces/default/serviceaccounts", { body: { metadata: { name } } });
  return { name: `system:serviceaccount:default:${name}`, token: await cluster.kubectl(["create", "token", name]) };
}
const [alice, bob] = [await account("alice"), await account("bob")];

/** Writes a kubeconfig into a folder of its own, with `files` beside it. */
function write({ server = {}, user = { token: alice.token }, files = {} }) {
  const folder = mkdtempSync(join(process.env.CLUSTER_DIR, "config-"));
  const all = { ...files, config: JSON.stringify(kubeconfig({ ...real, ...server }, user)) };
  for (const [name, content] of Object.entries(all)) writeFileSync(join(folder, name), content, { mode: 0o700 });
  return join(folder, "config");
}
const beside = (file, name) => join(dirname(file), name);

const PODS = ["get", "--raw", "/api/v1/namespaces/default/pods"];
const NO_PROXIES = Object.fromEntries(Object.entries(process.env).filter(([name]) => !/_proxy$/i.test(name)));

/** Nobody here but the admin may list pods, and the refusal names the user. */
const userIn = ({ code, stderr }) =>
  code === 0 ? "admitted" : (/User "(.*?)" cannot list/.exec(stderr)?.[1] ?? stderr);

/** Runs kubectl, and then our program. */
async function both(file, variables) {
  const options = { check: false, env: { ...NO_PROXIES, KUBECONFIG: file, ...variables } };
  return [await run("kubectl", PODS, options), await cli(["status"], options)];
}

const bothAre = async (t, name, file, variables) =>
  t.strictSame((await both(file, variables)).map(userIn), [name, name]);

async function bothRefuse(t, file, cause) {
  const [theirs, ours] = await both(file);
  t.ok(theirs.code !== 0 && !theirs.stderr.includes("cannot list"), theirs.stderr.trim().split("\n").at(-1));
  t.match(ours, { code: 2, stderr: cause });
  t.notMatch(ours.stderr, /\n +at |s3cret|eyJ/, "with no stack and no credentials");
}

async function whoAmI(api) {
  const body = { apiVersion: "authentication.k8s.io/v1", kind: "SelfSubjectReview" };
  return (await api.send("POST", "/apis/authentication.k8s.io/v1/selfsubjectreviews", { body })).status.userInfo;
}

const answer = (status, apiVersion = V1) => JSON.stringify({ apiVersion, kind: "ExecCredential", status });

/** A plugin beside the kubeconfig. It notes what it is told in `calls`, runs `script`, and prints `answer`. */
function withPlugin(status, { exec, script = "", server } = {}) {
  const plugin = `#!/bin/sh\ncd "$(dirname "$0")"\nprintf '%s\\n' "$KUBERNETES_EXEC_INFO" >>calls\n${script}\ncat answer\n`;
  return write({
    server,
    user: { exec: { apiVersion: V1, command: "./plugin", interactiveMode: "IfAvailable", ...exec } },
    files: { plugin, answer: answer(status, exec?.apiVersion) },
  });
}
const callsOf = (file) =>
  readFileSync(beside(file, "calls"), "utf8")
    .split("\n")
    .filter(Boolean)
    .map((line) => JSON.parse(line));

t.test("a tokenFile is relative to the kubeconfig, and wins over a token", async (t) => {
  await bothAre(t, bob.name, write({ user: { tokenFile: "token" }, files: { token: `${bob.token}\n` } }));
  await bothAre(t, bob.name, write({ user: { token: alice.token, tokenFile: "token" }, files: { token: bob.token } }));
  await bothRefuse(t, write({ user: { tokenFile: "gone" } }), /tokenFile: .*no such file.*gone/);
});

t.test("a tokenFile is read again after a 401", async (t) => {
  const file = write({ user: { tokenFile: "token" }, files: { token: "stale" } });
  const api = await connect({ kubeconfig: file });
  await t.rejects(whoAmI(api), { code: 401 });
  writeFileSync(beside(file, "token"), bob.token);
  t.match(await whoAmI(api), { username: bob.name });
});

// Only this back end gives the suite a /run of its own.
const ownRun = process.env.CLUSTER === "node" ? {} : skipped("only the node back end can play a pod");
t.test("a pod uses its service account", ownRun, async (t) => {
  const folder = "/run/secrets/kubernetes.io/serviceaccount";
  mkdirSync(folder, { recursive: true });
  const files = { token: bob.token, "ca.crt": ca, namespace: "kube-public" };
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
  const pod = { KUBERNETES_SERVICE_HOST: host, KUBERNETES_SERVICE_PORT: target.port };
  const results = await both(join(folder, "none"), pod);
  t.strictSame(results.map(userIn), [bob.name, bob.name]);
  t.match(results[1].stderr, 'namespace "kube-public"');
});

t.test("client certificates in files", async (t) => {
  const user = { "client-certificate": "cert", "client-key": "key" };
  await bothAre(t, holder.name, write({ user, files: { cert: holder.cert, key: holder.key } }));
  const rsa = generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey.export({ type: "pkcs8", format: "pem" });
  for (const key of [(await selfSigned("CN=other")).key, rsa])
    await bothRefuse(t, write({ user, files: { cert: holder.cert, key } }), "unusable client certificate or key");
});

t.test("impersonation", async (t) => {
  const extra = { "example.com/Scope 100%": ["a", "b, c"] };
  const as = { as: "zoë", "as-uid": "42", "as-groups": ["dev", "运维"], "as-user-extra": extra };
  const file = write({ user: { ...admin, ...as } });
  await bothAre(t, "zoë", file);
  const theirs = JSON.parse(await cluster.kubectl(["--kubeconfig", file, "auth", "whoami", "-o", "json"]));
  t.strictSame(await whoAmI(await connect({ kubeconfig: file })), theirs.status.userInfo);
  await bothRefuse(t, write({ user: { ...admin, "as-groups": ["dev"] } }), "need a user in `as`");
});

t.test("an http:// server", async (t) => {
  const port = await freePort();
  const front = daemon("kubectl-proxy", "kubectl", ["proxy", `--port=${port}`, "--accept-hosts=.*"]);
  t.teardown(() => front.stop());
  await until("kubectl proxy", async () => (await fetch(`http://127.0.0.1:${port}/readyz`)).ok);
  // The front would pass a token on, so the user is the admin only if none is sent.
  await bothAre(t, "admitted", write({ server: { server: `http://127.0.0.1:${port}` } }));
  await bothAre(t, "dave", write({ server: { server: `127.0.0.1:${port}` }, user: { as: "dave" } }));

  const proxy = await startHttpProxy(t, { host: "127.0.0.1", port }, { login: "me:s3cret" });
  const HTTP_PROXY = `me:s3cret@${proxy.address}`;
  await bothAre(t, "admitted", write({ server: { server: "http://cluster.test" } }), { HTTP_PROXY });
  t.strictSame([...new Set(proxy.asked)], ["FORWARD http://cluster.test"]);
});

t.test("a plugin is told what kubectl tells it", async (t) => {
  const extensions = [{ name: "client.authentication.k8s.io/exec", extension: { audience: "a", n: 1 } }];
  const rows = [
    [{ provideClusterInfo: true }, { extensions, "tls-server-name": host }],
    [{ provideClusterInfo: true, apiVersion: `${V1}beta1`, interactiveMode: undefined }, {}],
    [{}, { extensions }],
  ];
  for (const [settings, server] of rows) {
    const exec = { ...settings, args: ["two words"], env: [{ name: "WHO", value: "bob" }] };
    const file = withPlugin(
      { token: bob.token },
      { exec, server, script: '[ "$1/$WHO" = "two words/bob" ] || exit 1' },
    );
    await bothAre(t, bob.name, file);
    t.strictSame(callsOf(file).at(-1), callsOf(file)[0]);
  }
});

t.test("a plugin's client certificate, which a later one replaces", async (t) => {
  const pair = { clientCertificateData: holder.cert, clientKeyData: holder.key };
  const file = withPlugin({ ...pair, expirationTimestamp: "2001-01-01T00:00:00Z" });
  await bothAre(t, holder.name, file);
  const api = await connect({ kubeconfig: file });
  await whoAmI(api);
  writeFileSync(beside(file, "answer"), answer({ token: bob.token }));
  t.match(await whoAmI(api), { username: bob.name });
});

t.test("a plugin runs once, and again after a 401", async (t) => {
  const file = withPlugin({ token: "revoked" });
  const api = await connect({ kubeconfig: file });
  await t.rejects(whoAmI(api), { code: 401 });
  writeFileSync(beside(file, "answer"), answer({ token: bob.token }));
  await Promise.all([whoAmI(api), whoAmI(api)]);
  t.match(await whoAmI(api), { username: bob.name });
  t.equal(callsOf(file).length, 2);
});

t.test("a plugin prompts at a terminal", async (t) => {
  const script = '[ -t 0 ] && printf "Password: " >&2 && read -r word && [ "$word" = sesame ] || exit 1';
  const file = withPlugin({ token: bob.token }, { exec: { interactiveMode: "Always" }, script });
  for (const command of [`kubectl ${PODS.join(" ")}`, `'${process.execPath}' '${BUNDLE}' status`]) {
    const args =
      process.platform === "linux" ? ["-qec", command, "/dev/null"] : ["-q", "/dev/null", "sh", "-c", command];
    const terminal = spawn("script", args, { env: { ...NO_PROXIES, KUBECONFIG: file } });
    t.teardown(() => terminal.kill("SIGKILL"));
    const closed = once(terminal, "close");
    let screen = "";
    terminal.stdout.on("data", (chunk) => {
      screen += chunk;
    });
    await until("the prompt", () => screen.includes("Password: "));
    terminal.stdin.write("sesame\n");
    await closed;
    t.equal(userIn({ stderr: screen }), bob.name, command);
  }
  await bothRefuse(t, file, "standard input is not a terminal");
});

t.test("a plugin that fails", async (t) => {
  const missing = { command: "no-such-plugin", installHint: "Get it with\n  brew install it" };
  await bothRefuse(t, withPlugin({}, { exec: missing }), "no-such-plugin was not found. Get it with brew install it");
  await bothRefuse(t, withPlugin({}, { script: "echo Log in first >&2; exit 3" }), /^Log in first\n.*exit code 3/);
  await bothRefuse(t, withPlugin({}, { script: "echo s3cret; exit" }), "printed no ExecCredential");
});

t.test("an oidc token is renewed, and saved for the other program", async (t) => {
  const tls = await issue(["127.0.0.1"], 86_400_000);
  let spent = 0;
  const issuer = createServer({ cert: tls["tls.crt"], key: tls["tls.key"] }, async (request, response) => {
    const form = new URLSearchParams(await text(request));
    const reply = (code, body) =>
      response.writeHead(code, { "content-type": "application/json" }).end(JSON.stringify(body));
    if (request.method === "GET") return reply(200, { token_endpoint: `${url}/token` });
    if (form.get("client_secret") !== "s3cret" || form.get("refresh_token") !== `r${spent}`) return reply(400, {});
    // A service account's token is a JWT with an expiry, which is all that a client looks for.
    return reply(200, { access_token: "unused", id_token: bob.token, refresh_token: `r${++spent}` });
  });
  const url = `https://127.0.0.1:${await listen(t, issuer)}`;
  const config = {
    "idp-issuer-url": url,
    "idp-certificate-authority-data": base64(tls["ca.crt"]),
    "client-id": "kubernetes",
    "client-secret": "s3cret",
    "refresh-token": "r0",
  };
  const user = { "auth-provider": { name: "oidc", config } };
  const file = write({ user });
  t.equal(userIn(await cli(["status", "--kubeconfig", file])), bob.name);
  await bothAre(t, bob.name, file);
  t.equal(spent, 1);
  t.match(readFileSync(file, "utf8"), '"refresh-token": "r1"');
  await bothRefuse(t, write({ user }), "log in again");
});

t.test("the gcp and azure auth-providers, which kubectl has dropped", async (t) => {
  const output = beside(write({ files: { output: JSON.stringify({ token: bob.token }) } }), "output");
  const config = { "cmd-path": "cat", "cmd-args": output, "token-key": "{.token}", "expiry-key": "{.expiry}" };
  for (const name of ["gcp", "azure"]) {
    const file = write({ user: { "auth-provider": { name, config } } });
    t.equal(userIn(await cli(["status", "--kubeconfig", file])), bob.name);
  }
});

t.test("kubectl respects the lock that we hold while saving", async (t) => {
  const file = write({});
  let theirs;
  await updateKubeconfig(file, (text) => {
    theirs = spawnSync("kubectl", ["--kubeconfig", file, "config", "set-credentials", "other"], { encoding: "utf8" });
    return text;
  });
  t.match(theirs, { status: 1, stderr: "config.lock: file exists" });
  await bothAre(t, alice.name, file);
});

t.test("tls-server-name is the name that the certificate must have", async (t) => {
  await bothRefuse(t, write({ server: { "tls-server-name": "other.test" } }), /cannot trust .*other\.test/);
  const server = {
    "tls-server-name": "other.test",
    "insecure-skip-tls-verify": true,
    "certificate-authority-data": null,
  };
  await bothAre(t, alice.name, write({ server }));
});

/** Only a proxy can reach this name. */
const FAR = { server: "https://cluster.test:6443", "tls-server-name": host };

t.test("HTTPS_PROXY is used, but not for loopback", async (t) => {
  const proxy = await startHttpProxy(t, target);
  const variables = { HTTPS_PROXY: `http://${proxy.address}`, NO_PROXY: "other.test,192.0.2.0/24" };
  await bothAre(t, alice.name, write({ server: { server: `https://127.0.0.1:${target.port}` } }), variables);
  await bothAre(t, alice.name, write({}), { ...variables, NO_PROXY: "10.0.0.0/8" });
  t.strictSame(proxy.asked, []);
  await bothAre(t, alice.name, write({ server: FAR }), variables);
  t.strictSame([...new Set(proxy.asked)], ["CONNECT cluster.test:6443"]);
});

t.test("proxy-url", async (t) => {
  const login = "me:s3cret@/";
  const issued = await issue([host], 86_400_000);
  const tls = { cert: issued["tls.crt"], key: issued["tls.key"] };
  const proxies = {
    http: await startHttpProxy(t, target, { login }),
    https: await startHttpProxy(t, target, { login, tls }),
    socks5: await startSocksProxy(t, target, { login }),
  };
  for (const [scheme, { address, asked }] of Object.entries(proxies)) {
    await t.test(scheme, async (t) => {
      const server = { ...FAR, "certificate-authority-data": base64(ca + issued["ca.crt"]) };
      const through = (password) =>
        write({ server: { ...server, "proxy-url": `${scheme}://me:${password}@${address}` } });
      const file = through("s3cret%40%2F");
      await bothAre(t, alice.name, file, { NO_PROXY: "*" });
      asked.length = 0;
      const api = await connect({ kubeconfig: file });
      for (const _ of [1, 2, 3]) await whoAmI(api);
      t.strictSame(asked, [`${scheme === "socks5" ? "SOCKS" : "CONNECT"} cluster.test:6443`], "one tunnel serves all");
      await bothRefuse(t, through("old-s3cret"), /proxy 127\.0\.0\.1:\d+: .*Authentication/);
    });
  }
  await t.test("to an address, which the certificate must have", async (t) => {
    const server = { "proxy-url": `http://me:s3cret%40%2F@${proxies.http.address}` };
    await bothAre(t, alice.name, write({ server }));
    await bothRefuse(t, write({ server: { ...server, server: "https://127.0.0.9" } }), /cannot trust .*127\.0\.0\.9/);
  });
});
