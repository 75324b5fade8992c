/**
 * A command that a person runs reaches the cluster through `kubectl proxy`. Every kubeconfig, credential plugin, proxy
 * and kuberc rule then works exactly as it does in kubectl.
 */
import { type ChildProcess, execFile, spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { mkdtempSync } from "node:fs";
import { Agent, type RequestOptions } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { type Api, apiAt, KEEP_ALIVE, textOf } from "../shared/runtime/api.ts";
import { type Access, connectDirectly, usesServiceAccount } from "../shared/runtime/credentials.ts";
import { InputError } from "../shared/text.ts";

const flagsOf = ({ kubeconfig, context }: Access): string[] =>
  Object.entries({ kubeconfig, context }).flatMap(([name, value]) => (value ? `--${name}=${value}` : []));

function failureOf({ code, stderr }: { code?: unknown; stderr?: string }): InputError {
  if (code === "ENOENT") return new InputError("this command needs kubectl, and there is none on the PATH");
  return new InputError(`kubectl failed: ${stderr?.replace(/\s+/g, " ").trim() || `it ended with ${code}`}`);
}

async function namespaceOfContext(access: Access): Promise<string> {
  const args = ["config", "view", "--minify", "--output=jsonpath={.contexts[0].context.namespace}", ...flagsOf(access)];
  const { stdout } = await promisify(execFile)("kubectl", args).catch((error) => Promise.reject(failureOf(error)));
  return stdout.trim() || "default";
}

/**
 * A process that is killed cannot end its children. So a shell waits on a pipe, which closes when we end in any way.
 * It is sent a line if the proxy ends first, since that process ID may then come to be another's.
 */
function removeWhenWeEnd(proxy: ChildProcess, folder: string): void {
  const script = 'read -r ended || kill "$1"; rm -rf "$2"';
  const shell = spawn("/bin/sh", ["-c", script, "sh", String(proxy.pid), folder], {
    detached: true,
    stdio: ["pipe", "ignore", "ignore"],
  });
  proxy.on("close", () => shell.stdin.end("\n"));
}

/** kubectl's own log repeats the errors that it answers with. What a credential plugin prints is for the user. */
const LOG_LINES = /^([IWE]\d{4} [\d:.]+ +\d+ \S+\]|\d{4}\/\d\d\/\d\d [\d:]+) .*/ms;

/**
 * Only the user may open the socket's folder. On Windows, where Node has no such sockets, the proxy serves a secret
 * path on loopback instead, and Node itself ends its children.
 */
function startProxy(access: Access, secretPath: string, onEnd: () => void): Promise<RequestOptions> {
  const folder = secretPath ? undefined : mkdtempSync(join(tmpdir(), "startup-boost-"));
  const socketPath = folder && join(folder, "proxy");
  const where = socketPath ? [`--unix-socket=${socketPath}`] : ["--port=0", `--api-prefix=${secretPath}/`];
  const proxy = spawn("kubectl", ["proxy", "--append-server-path", ...where, ...flagsOf(access)], {
    // A credential plugin may ask for a password.
    stdio: ["inherit", "pipe", "pipe"],
  });
  if (folder) removeWhenWeEnd(proxy, folder);
  return new Promise((resolve, reject) => {
    let stderr = "";
    const collect = (text: string) => {
      stderr += text;
    };
    proxy.stderr.setEncoding("utf8").on("data", collect);
    // Its one line of output ends with the address that it serves on.
    proxy.stdout.setEncoding("utf8").once("data", (line: string) => {
      proxy.stderr.off("data", collect).on("data", (text: string) => process.stderr.write(text.replace(LOG_LINES, "")));
      resolve(socketPath ? { socketPath } : { hostname: "127.0.0.1", port: Number(line.split(":").at(-1)) });
    });
    proxy.on("error", (error) => reject(failureOf(error as NodeJS.ErrnoException)));
    proxy.on("exit", onEnd).on("close", (code, signal) => reject(failureOf({ code: code ?? signal, stderr })));
  });
}

export async function connect(access: Access, platform = process.platform): Promise<Api> {
  // The chart's test runs `doctor` in a pod, which has no kubectl.
  if (usesServiceAccount(access)) return connectDirectly(access);
  const secretPath = platform === "win32" ? `/${randomUUID()}` : "";
  const agent = new Agent(KEEP_ALIVE);
  let address: Promise<RequestOptions> | undefined;
  // Ctrl-C ends kubectl too, and `tune` then needs another to remove its pods.
  const proxyAddress = () =>
    (address ??= startProxy(access, secretPath, () => {
      address = undefined;
    }));
  const [namespace] = await Promise.all([namespaceOfContext(access), proxyAddress()]);
  return apiAt({
    server: new URL(`http://localhost${secretPath}`),
    namespace,
    options: async () => ({ agent, ...(await proxyAddress()) }),
    async check(response) {
      // This is how kubectl reports a failure of its own, which another try would not mend.
      if (response.statusCode === 500 && response.headers["content-type"]?.startsWith("text/plain"))
        throw failureOf({ stderr: await textOf(response) });
    },
  });
}
