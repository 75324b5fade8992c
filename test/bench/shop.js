// A Spring Boot service, as an image and as a pod.
import { cpSync, existsSync, readdirSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { addLibraries, pack } from "../harness/images.js";
import { run, say } from "../harness/run.js";
import { CACHE, installPackages } from "../harness/tools.js";
import { pod } from "../harness/workloads.js";

const FOLDER = join(CACHE, "shop");
const IMAGE = "localhost/shop:test";
const MODULES =
  "java.desktop,java.instrument,java.management,java.naming,java.net.http,java.security.jgss,java.sql,jdk.management,jdk.unsupported";

/** Needs Maven's repository, so it runs before the sandbox does. */
export async function buildShop() {
  if (existsSync(FOLDER)) return;
  say(`Building a Spring Boot service into ${FOLDER}`);
  await installPackages({ maven: "mvn", "default-jdk-headless": "jlink" });
  const cwd = `${FOLDER}.partial`;
  rmSync(cwd, { recursive: true, force: true });
  cpSync(join(import.meta.dirname, "services/shop"), cwd, { recursive: true });
  await run("mvn", ["--batch-mode", "--quiet", "-Dmaven.test.skip", "package"], { cwd });
  await run("jlink", ["--add-modules", MODULES, "--output", "jre"], { cwd });
  renameSync(cwd, FOLDER);
}

export const packShop = () =>
  pack(IMAGE, { Entrypoint: ["/jre/bin/java", "-jar", "/shop.jar"] }, async (root) => {
    cpSync(join(FOLDER, "jre"), join(root, "jre"), { recursive: true, dereference: true });
    cpSync(join(FOLDER, "target/shop-1.jar"), join(root, "shop.jar"));
    const libraries = readdirSync(join(FOLDER, "jre"), { recursive: true }).filter((file) =>
      /lib(jli|jvm|zip|net)\.so$/.test(file),
    );
    await addLibraries(root, ...libraries.map((file) => join(FOLDER, "jre", file)));
  });

/** Guaranteed at one size of CPU, such as "250m". A pair, such as "250m/-", makes it Burstable. */
export const shopPod = (cpu, boost, more) =>
  pod({
    image: IMAGE,
    command: undefined,
    cpu: cpu.includes("/") ? cpu : `${cpu}/${cpu}`,
    memory: cpu.includes("/") ? "256Mi/512Mi" : "512Mi/512Mi",
    boost,
    readinessProbe: { httpGet: { path: "/actuator/health", port: 8080 }, periodSeconds: 1, timeoutSeconds: 5 },
    ...more,
  });
