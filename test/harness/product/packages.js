// Installs the package as users do. That needs the registry, which a sandbox cannot reach, so it is done before.
import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { copySources } from "../../../deploy/publish/sources.js";
import { tool } from "../cluster/tools.js";
import { ROOT, run } from "../run.js";

/** Fills `folder` with two projects that depend on the package: `packed` and `git`. Each has a `global` prefix too. */
export async function installPackage(folder) {
  // A repository of the files as they are now, committed or not.
  const source = join(folder, "source");
  copySources(ROOT, source);
  const identity = ["-c", "user.name=test", "-c", "user.email=test@localhost"];
  for (const args of [["init"], ["add", "."], [...identity, "commit", "--no-verify", "-m", "Test"]])
    await run("git", args, { cwd: source });

  const [{ filename }] = JSON.parse(
    (await run("npm", ["pack", "--json", "--pack-destination", folder], { cwd: ROOT })).stdout,
  );
  for (const [name, spec] of Object.entries({ packed: join(folder, filename), git: `git+file://${source}` })) {
    const cwd = join(folder, name);
    mkdirSync(cwd);
    writeFileSync(join(cwd, "package.json"), "{}");
    const install = ["install", "--no-audit", "--no-fund", spec];
    await run("npm", install, { cwd });
    await run("npm", [...install, "--global", "--prefix", join(cwd, "global")], { cwd });
  }
}

export const RELEASED = {
  VERSION: "9.8.7-test.1",
  REGISTRY: "localhost:5000",
  DOWNLOAD_URL: "https://localhost/files",
};

/**
 * Runs `make release` in the `source` that `installPackage` has made. Only the two pushes are played, since they need
 * Docker and a registry. With no cluster, Helm assumes Kubernetes 1.29, as Helm 3.14 does.
 */
export async function makeRelease(folder) {
  const [cwd, bin] = [join(folder, "source"), join(folder, "bin")];
  mkdirSync(bin);
  const script = (file, text) => writeFileSync(file, `#!/bin/sh\n${text}\n`, { mode: 0o755 });
  script(join(cwd, "deploy/publish/push-image.sh"), `echo sha256:${"a".repeat(64)}`);
  script(
    join(bin, "helm"),
    `case $1 in push) exit ;; template) shift; set -- template --kube-version 1.29.0 "$@" ;; esac
exec "${await tool("helm")}" "$@"`,
  );
  symlinkSync(join(ROOT, "node_modules"), join(cwd, "node_modules"));
  writeFileSync(join(cwd, ".git/info/exclude"), "node_modules\n");
  const env = { ...process.env, ...RELEASED, PATH: bin + delimiter + process.env.PATH };
  await run("make", ["--old-file=node_modules/.installed", "release"], { cwd, env });
}
