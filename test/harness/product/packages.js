// Installs the package as users do. That needs the registry, which a sandbox cannot reach, so it is done before.
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { copySources } from "../../../deploy/publish/sources.js";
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
