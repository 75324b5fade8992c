// An image with a small JVM, which sets its heap to 75% of its memory limit where no pod's spec shows it.
import { readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { addBusybox, addLibraries, pack } from "../cluster/images.js";
import { installPackages } from "../cluster/tools.js";
import { run } from "../run.js";

export const JVM = "localhost/jvm:test";
export const JAVA = "/jre/bin/java -Xlog:gc -cp /app Probe";

/** Needs the network, which a sandbox has not. */
export const prepareJvm = () => installPackages({ "default-jdk-headless": "jlink" });

export const packJvm = () =>
  pack(JVM, { Env: ["PATH=/bin", "JAVA_TOOL_OPTIONS=-XX:MaxRAMPercentage=75"] }, async (root) => {
    const jre = join(root, "jre");
    await run("jlink", ["--add-modules", "java.base", "--output", jre]);
    rmSync(join(jre, "legal"), { recursive: true });
    await run("javac", ["-d", join(root, "app"), join(import.meta.dirname, "jvm/Probe.java")]);
    const libraries = readdirSync(jre, { recursive: true }).filter((file) => /lib(jli|jvm|zip|net)\.so$/.test(file));
    await addLibraries(root, ...libraries.map((file) => join(jre, file)));
    await addBusybox(root);
  });
