// A kubeconfig that works with kubectl works with our commands. Both get the same file, and the real API server judges.
import "reflect-metadata";
import { spawn } from "node:child_process";
import { KeyObject, webcrypto } from "node:crypto";
import { once } from "node:events";
import { existsSync, mkdtempSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { createServer } from "node:https";
import { dirname, join } from "node:path";
import { text } from "node:stream/consumers";
import { X509CertificateGenerator } from "@peculiar/x509";
import t from "tap";
import { issue } from "../../certs/issue.ts";
import { skipped, startCluster } from "../harness/cluster/cluster.js";
import { kubeconfig, save } from "../harness/cluster/control-plane.js";
import { daemon, freePort } from "../harness/cluster/daemon.js";
import { listen, startHttpProxy, startSocksProxy } from "../harness/neighbours/forward-proxies.js";
import { asPod, BUNDLE, cli, startUpdater } from "../harness/product/product.js";
import { ROOT, run, until } from "../harness/run.js";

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
  t.notMatch(ours.stderr, /\n +at |eyJ/, "with no stack and no token");
  t.equal(ours.stderr.match(/^startup-boost: /gm).length, 1, ours.stderr);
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

t.test("a tokenFile is relative to the kubeconfig, and wins over a token", async (t) => {
  await bothAre(t, bob.name, write({ user: { tokenFile: "token" }, files: { token: `${bob.token}\n` } }));
  await bothAre(t, bob.name, write({ user: { token: alice.token, tokenFile: "token" }, files: { token: bob.token } }));
  await bothRefuse(t, write({ user: { tokenFile: "gone" } }), /kubectl failed: .*gone.*no such file/);
});

// Only this back end gives the suite a /run of its own.
const ownRun = process.env.CLUSTER === "node" ? {} : skipped("only the node back end can play a pod");
const NO_KUBECTL = { PATH: "/nonexistent" };

t.test("a pod uses its service account, and needs no kubectl", ownRun, async (t) => {
  t.equal(userIn(await cli(["status"], { env: { ...asPod(bob.token), ...NO_KUBECTL } })), bob.name);
});

t.test("a server picks up a rotated token", ownRun, async (t) => {
  const env = { ...asPod("revoked"), ...NO_KUBECTL };
  const updater = await startUpdater(undefined, { ready: false, env });
  t.teardown(() => updater.stop());
  await until("the token to be rejected", () => updater.log().includes('"code":401'));
  asPod();
  await t.resolves(updater.ready());
});

t.test("a server outside a cluster reads a kubeconfig, and needs no kubectl", async (t) => {
  const file = write({ user: admin });
  const updater = await startUpdater(["--no-leader-elect", "--kubeconfig", file], { env: NO_KUBECTL });
  t.equal(await updater.stop(), 0);
  const broken = write({ files: { broken: "users: [{ token: s3cret" } });
  for (const flags of [
    ["--kubeconfig", beside(broken, "broken")],
    ["--kubeconfig", file, "--context=none"],
  ]) {
    const { code, stderr } = await cli(["updater", ...flags]);
    t.strictSame([code, /^startup-boost: .*kubeconfig.*\n$/.test(stderr), stderr.includes("s3cret")], [2, true, false]);
  }
});

t.test("a command says that it needs kubectl, and explain needs none", async (t) => {
  const env = { ...NO_PROXIES, ...NO_KUBECTL };
  t.hasStrict(await cli(["status"], { env }), {
    code: 2,
    stderr: "startup-boost: this command needs kubectl, and there is none on the PATH\n",
  });
  t.hasStrict(await cli(["explain", "-f", join(ROOT, "deploy/examples")], { env: NO_KUBECTL }), { code: 0 });
});

t.test("--context picks the user and the namespace", async (t) => {
  const config = kubeconfig(real, { token: alice.token });
  config.users.push({ name: "bob", user: { token: bob.token } });
  config.contexts.push({ name: "other", context: { cluster: "test", user: "bob", namespace: "kube-public" } });
  const flags = ["--kubeconfig", save("two.conf", config)];
  t.match((await cli(["status", ...flags, "--context", "other"])).stderr, /default:bob" .* namespace "kube-public"/);
  t.match(await cli(["status", ...flags, "--context", "none"]), {
    code: 2,
    stderr: /^startup-boost: kubectl failed: .*none.*\n$/,
  });
});

t.test("the proxy is private, and ends with the command", async (t) => {
  const proxiesIn = async (folder) => (await run("pgrep", ["-f", `^kubectl .*${folder}`], { check: false })).stdout;
  for (const signal of ["SIGINT", "SIGTERM", "SIGKILL"]) {
    const TMPDIR = mkdtempSync(join(process.env.CLUSTER_DIR, "tmp-"));
    const command = spawn(process.execPath, [BUNDLE, "status", "--watch"], { env: { ...process.env, TMPDIR } });
    await once(command.stdout, "data");
    const folder = join(TMPDIR, readdirSync(TMPDIR)[0]);
    t.strictSame([statSync(folder).mode & 0o777, !!(await proxiesIn(TMPDIR))], [0o700, true]);
    command.kill(signal);
    await t.resolves(
      until(`the proxy to end after ${signal}`, async () => !existsSync(folder) && !(await proxiesIn(TMPDIR))),
    );
  }
});

t.test("the way that Windows takes", async (t) => {
  const script = `import { connect } from ${JSON.stringify(join(ROOT, "cli/kubectl.ts"))};
    console.log((await (await connect({}, "win32")).send("GET", "/api/v1/namespaces/default")).kind);
    process.kill(0);`;
  // Only on Windows does Node end its children, so here they end with a process group of their own.
  const { stdout } = await run("setsid", ["--wait", process.execPath, "--input-type=module", "-e", script], {
    check: false,
  });
  t.equal(stdout, "Namespace\n");
});

t.test("client certificates in files", async (t) => {
  const user = { "client-certificate": "cert", "client-key": "key" };
  await bothAre(t, holder.name, write({ user, files: { cert: holder.cert, key: holder.key } }));
  const { key } = await selfSigned("CN=other");
  await bothRefuse(t, write({ user, files: { cert: holder.cert, key } }), "private key does not match");
});

t.test("impersonation", async (t) => {
  await bothAre(t, "zoë", write({ user: { ...admin, as: "zoë", "as-uid": "42", "as-groups": ["dev", "运维"] } }));
});

t.test("an http:// server under a path", async (t) => {
  const port = await freePort();
  const front = daemon("kubectl-proxy", "kubectl", [
    "proxy",
    `--port=${port}`,
    "--accept-hosts=.*",
    "--api-prefix=/k8s/",
  ]);
  t.teardown(() => front.stop());
  await until("kubectl proxy", async () => (await fetch(`http://127.0.0.1:${port}/k8s/readyz`)).ok);
  // The front would pass a token on, so the user is the admin only if none is sent.
  await bothAre(t, "admitted", write({ server: { server: `http://127.0.0.1:${port}/k8s` } }));
});

t.test("a plugin's token, and its client certificate", async (t) => {
  await bothAre(t, bob.name, withPlugin({ token: bob.token }));
  await bothAre(t, holder.name, withPlugin({ clientCertificateData: holder.cert, clientKeyData: holder.key }));
});

t.test("a plugin that kuberc forbids is not run", async (t) => {
  const file = withPlugin({ token: bob.token });
  const preferences = {
    apiVersion: "kubectl.config.k8s.io/v1beta1",
    kind: "Preference",
    credentialPluginPolicy: "DenyAll",
  };
  const results = await both(file, { KUBERC: save("kuberc", preferences) });
  t.match(results, [{ stderr: /not allowed/ }, { code: 2, stderr: /not allowed/ }]);
  t.notOk(existsSync(beside(file, "calls")));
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
  await bothRefuse(t, withPlugin({}, { exec: missing }), /no-such-plugin not found.* brew install it/);
  await bothRefuse(t, withPlugin({}, { script: "echo Log in first >&2; exit 3" }), /^Log in first\n.*exit code 3/);
  await bothRefuse(t, withPlugin({}, { script: "echo nonsense; exit" }), "decoding stdout");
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
  t.match(readFileSync(file, "utf8"), /refresh-token.*r1/);
  await bothRefuse(t, write({ user }), "failed to refresh token");
});

t.test("tls-server-name is the name that the certificate must have", async (t) => {
  await bothRefuse(t, write({ server: { "tls-server-name": "other.test" } }), /certificate .*other\.test/);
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
      t.strictSame([...new Set(asked)], [`${scheme === "socks5" ? "SOCKS" : "CONNECT"} cluster.test:6443`]);
      await bothRefuse(t, through("old-s3cret"), /authentication/i);
    });
  }
  await t.test("to an address, which the certificate must have", async (t) => {
    const server = { "proxy-url": `http://me:s3cret%40%2F@${proxies.http.address}` };
    await bothAre(t, alice.name, write({ server }));
    await bothRefuse(t, write({ server: { ...server, server: "https://127.0.0.9" } }), /certificate .*127\.0\.0\.9/);
  });
});
