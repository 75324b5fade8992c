// The faults in client-node that our own credential code exists for. When one of these tests fails after an upgrade,
// try the library again in place of the code that docs/architecture.md names for that fault.
import { fstatSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { newUsers } from "@kubernetes/client-node/dist/config_types.js";
import { ExecAuth } from "@kubernetes/client-node/dist/exec_auth.js";
import { FileAuth } from "@kubernetes/client-node/dist/file_auth.js";
import { OpenIDConnectAuth } from "@kubernetes/client-node/dist/oidc_auth.js";
import t from "tap";
import { listen } from "../../harness/forward-proxies.js";

async function headerFrom(authenticator, user) {
  const options = { headers: {} };
  await authenticator.applyAuthentication({ name: "me", ...user }, options);
  return options.headers.Authorization;
}

const runPlugin = (script) =>
  headerFrom(new ExecAuth(), { exec: { command: process.execPath, args: ["-e", script], interactiveMode: "Always" } });

t.test("ExecAuth hides our standard input and error, and so the terminal, from a plugin", async (t) => {
  const inodes = '[0, 2].map((fd) => require("node:fs").fstatSync(fd).ino).join()';
  const header = await runPlugin(`console.log(JSON.stringify({ status: { token: ${inodes} } }))`);
  const [input, error] = header.replace("Bearer ", "").split(",").map(Number);
  t.not(input, fstatSync(0).ino);
  t.not(error, fstatSync(2).ino);
});

t.test("ExecAuth drops a plugin's exit code", async (t) => {
  const error = await runPlugin("process.exit(3)").catch((thrown) => thrown);
  t.strictSame([error.message, Object.keys(error)], ["", []]);
});

t.test("OpenIDConnectAuth throws on a refresh", async (t) => {
  const port = await listen(
    t,
    createServer((_, response) => response.end()),
  );
  const issuer = `http://127.0.0.1:${port}`;
  const config = { "idp-issuer-url": issuer, "client-id": "a", "id-token": "expired", "refresh-token": "r0" };
  await t.rejects(headerFrom(new OpenIDConnectAuth(), { authProvider: { name: "oidc", config } }), {
    message: '"server" must be an instance of URL',
  });
});

t.test("FileAuth keeps a token that has been replaced", async (t) => {
  const tokenFile = join(t.testdir({ token: "old" }), "token");
  const [authenticator, user] = [new FileAuth(), { authProvider: { config: { tokenFile } } }];
  await headerFrom(authenticator, user);
  writeFileSync(tokenFile, "new");
  t.equal(await headerFrom(authenticator, user), "Bearer old");
});

t.test("the kubeconfig loader drops tokenFile and most of impersonation", async (t) => {
  const tokenFile = join(t.testdir({ token: "lost" }), "token");
  const user = { tokenFile, as: "kept", "as-uid": "lost", "as-groups": ["lost"], "as-user-extra": { a: ["lost"] } };
  const [loaded] = newUsers([{ name: "me", user }]);
  t.strictSame(Object.values(loaded).filter(Boolean), ["me", "kept"]);
});
