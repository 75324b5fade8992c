import { spawnSync } from "node:child_process";
import * as fs from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import t from "tap";
import { openCredentials } from "../../../shared/runtime/access/credentials.ts";
import { updateKubeconfig } from "../../../shared/runtime/access/kubeconfig-update.ts";
import { listen } from "../../harness/forward-proxies.js";

const MODULE = import.meta.resolve("../../../shared/runtime/access/kubeconfig-update.ts");
const read = (file) => fs.readFileSync(file, "utf8");
const append = (text) => `${text} new`;

function folderWith(t, files) {
  const folder = t.testdir(files);
  return { file: join(folder, "config"), at: (name) => join(folder, name), list: () => fs.readdirSync(folder).sort() };
}

t.test("the file keeps its mode and owner, and a symlink stays one", async (t) => {
  const { file, at, list } = folderWith(t, { real: "old", config: t.fixture("symlink", "real") });
  fs.chmodSync(file, 0o640);
  if (process.getuid() === 0) fs.chownSync(file, 1234, 1234);
  const { mode, uid, gid } = fs.statSync(file);
  await updateKubeconfig(file, (text) => {
    t.strictSame(list(), ["config", "config.lock", "real", "real.lock"]);
    return append(text);
  });
  t.equal(read(at("real")), "old new");
  t.has(fs.statSync(file), { mode, uid, gid });
  t.equal(fs.readlinkSync(file), "real");
  t.strictSame(list(), ["config", "real"]);
});

t.test("a save waits for kubectl's lock, and keeps what kubectl wrote", async (t) => {
  const { file, at } = folderWith(t, { config: "old", "config.lock": "" });
  const saving = updateKubeconfig(file, append);
  t.equal(read(file), "old");
  fs.writeFileSync(file, "kubectl's");
  fs.rmSync(at("config.lock"));
  await saving;
  t.equal(read(file), "kubectl's new");
});

t.test("a crash in the middle of a write leaves the old file", async (t) => {
  const { file } = folderWith(t, { config: "old" });
  const script = `
    const fs = require("node:fs");
    const write = fs.writeFileSync;
    fs.writeFileSync = (to) => { write(to, "half"); process.kill(process.pid, "SIGKILL"); };
    require("node:module").syncBuiltinESMExports();
    import("${MODULE}").then(({ updateKubeconfig }) => updateKubeconfig(process.argv[1], () => "new"));`;
  t.equal(spawnSync(process.execPath, ["-e", script, file], { env: {} }).signal, "SIGKILL");
  t.equal(read(file), "old");
});

t.test("a full disk leaves the old file, and a mount point is written in place", async (t) => {
  const { file, list } = folderWith(t, { config: "old" });
  const updateWhenFailing = async (call, code) => {
    const fail = () => {
      throw Object.assign(new Error(code), { code });
    };
    const mocked = await t.mockImport(MODULE, { "node:fs": { ...fs, [call]: fail } });
    return mocked.updateKubeconfig(file, append);
  };
  await t.rejects(updateWhenFailing("fsyncSync", "ENOSPC"), { code: "ENOSPC" });
  t.strictSame([read(file), list()], ["old", ["config"]]);
  await updateWhenFailing("renameSync", "EBUSY");
  t.strictSame([read(file), list()], ["old new", ["config"]]);
});

t.test("a stale lock stops an oidc refresh before the refresh token is used", async (t) => {
  let requests = 0;
  const issuer = createServer((_, response) => {
    requests++;
    response.end(JSON.stringify({ token_endpoint: `${url}/token`, id_token: "i1", refresh_token: "r1" }));
  });
  const url = `http://127.0.0.1:${await listen(t, issuer)}`;
  const configWith = (tokens) =>
    `users:\n- name: me # mine\n  user:\n    auth-provider:\n      config: {${tokens}, client-id: a, idp-issuer-url: "${url}"}\n`;
  const { file, at, list } = folderWith(t, { config: configWith("refresh-token: r0"), "config.lock": "" });
  const user = { "auth-provider": { name: "oidc" } };
  const current = openCredentials({
    server: new URL("https://a.test"),
    cluster: {},
    user,
    origin: { file, name: "me" },
  });
  await t.rejects(current(), { message: /config\.lock exists; delete it/ });
  t.strictSame([requests, list()], [0, ["config", "config.lock"]]);
  fs.rmSync(at("config.lock"));
  t.equal((await current()).authorization, "Bearer i1");
  t.equal(read(file), configWith('"id-token": "i1", refresh-token: "r1"'));
});
