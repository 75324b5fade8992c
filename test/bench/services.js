// Builds the Spring Boot services in ./services, and packs them as images.
import { cpSync, existsSync, readdirSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { addLibraries, pack } from "../harness/cluster/images.js";
import { CACHE, installPackages } from "../harness/cluster/tools.js";
import { run, say } from "../harness/run.js";

const MODULES =
  "java.desktop,java.instrument,java.management,java.naming,java.net.http,java.security.jgss,java.sql,jdk.management,jdk.unsupported";

export const imageOf = (name) => `localhost/${name}:test`;

/** Needs Maven's repository, so it runs before the sandbox does. */
export async function buildService(name) {
  const folder = join(CACHE, name);
  if (existsSync(folder)) return;
  say(`Building a Spring Boot service into ${folder}`);
  await installPackages({ maven: "mvn", "default-jdk-headless": "jlink" });
  const cwd = `${folder}.partial`;
  rmSync(cwd, { recursive: true, force: true });
  cpSync(join(import.meta.dirname, "services", name), cwd, { recursive: true });
  await run("mvn", ["--batch-mode", "--quiet", "-Dmaven.test.skip", "package"], { cwd });
  await run("jlink", ["--add-modules", MODULES, "--output", "jre"], { cwd });
  renameSync(cwd, folder);
}

export const packService = (name) =>
  pack(imageOf(name), { Entrypoint: ["/jre/bin/java", "-jar", "/service.jar"] }, async (root) => {
    const jre = join(CACHE, name, "jre");
    cpSync(jre, join(root, "jre"), { recursive: true, dereference: true });
    cpSync(join(CACHE, name, `target/${name}-1.jar`), join(root, "service.jar"));
    const libraries = readdirSync(jre, { recursive: true }).filter((file) => /lib(jli|jvm|zip|net)\.so$/.test(file));
    await addLibraries(root, ...libraries.map((file) => join(jre, file)));
  });
