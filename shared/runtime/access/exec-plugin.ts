// Runs a kubeconfig's credential plugin, by the ExecCredential protocol. client-node's ExecAuth hides the terminal from
// a plugin and drops its exit code, and so fails the tests "a plugin prompts at a terminal" and "a plugin that fails".
import { spawn } from "node:child_process";
import { once } from "node:events";
import { buffer } from "node:stream/consumers";
import { isatty } from "node:tty";
import * as z from "zod";
import { decode, firstIssue, InputError, messageOf, printable } from "../../text.ts";
import { type Cluster, type Exec, parseSecretYaml } from "./kubeconfig-file.ts";
import { unusable } from "./unusable.ts";

const VERSIONS = ["client.authentication.k8s.io/v1", "client.authentication.k8s.io/v1beta1"];
const EXTENSION = "client.authentication.k8s.io/exec";

const pluginError = ({ command }: Exec, problem: string) =>
  new InputError(printable(`the credential plugin ${command} ${problem}`, 900));

export function isInteractive(exec: Exec, hasTerminal: boolean): boolean {
  const mode = exec.interactiveMode || "IfAvailable";
  if (mode === "Never") return false;
  if (mode === "IfAvailable") return hasTerminal;
  if (mode !== "Always") throw unusable(`exec.interactiveMode is ${mode}; write Never, IfAvailable or Always`);
  if (!hasTerminal) throw pluginError(exec, "has interactiveMode Always, and standard input is not a terminal");
  return true;
}

/** Fields that are not set are left out, apart from `config`. */
const clusterInfo = (cluster: Cluster, ca: string | undefined) => ({
  server: cluster.server,
  "tls-server-name": cluster["tls-server-name"] || undefined,
  "insecure-skip-tls-verify": cluster["insecure-skip-tls-verify"] || undefined,
  "certificate-authority-data": ca && Buffer.from(ca).toString("base64"),
  "proxy-url": cluster["proxy-url"] || undefined,
  "disable-compression": cluster["disable-compression"] || undefined,
  config: cluster.extensions?.find(({ name }) => name === EXTENSION)?.extension ?? null,
});

function startFailure(exec: Exec, error: unknown): InputError {
  const { code } = error as NodeJS.ErrnoException;
  // Node's message may quote an argument or a variable, and those may be secret.
  if (code !== "ENOENT") return pluginError(exec, `could not be started (${code})`);
  const hint = exec.installHint?.trim().replace(/\s+/g, " ");
  return pluginError(exec, hint ? `was not found. ${hint}` : "was not found");
}

/** The plugin inherits standard error for its prompts. It has no timeout, since it may be waiting for the user. */
async function outputOf(exec: Exec, command: string, interactive: boolean, info: object): Promise<string> {
  const own = Object.fromEntries((exec.env ?? []).map(({ name, value }) => [name, value ?? ""]));
  const env = { ...process.env, ...own, KUBERNETES_EXEC_INFO: JSON.stringify(info) };
  const run = async () => {
    const child = spawn(command, exec.args ?? [], {
      env,
      stdio: [interactive ? "inherit" : "ignore", "pipe", "inherit"],
    });
    return Promise.all([once(child, "close"), buffer(child.stdout)]);
  };
  const [[code, signal], output] = await run().catch((error) => {
    throw startFailure(exec, error);
  });
  if (code !== 0) throw pluginError(exec, signal ? `was ended by ${signal}` : `failed with exit code ${code}`);
  return decode(output);
}

const Status = z.object({
  token: z.string().nullish(),
  clientCertificateData: z.string().nullish(),
  clientKeyData: z.string().nullish(),
  expirationTimestamp: z.iso.datetime({ offset: true }).nullish(),
});

function statusIn(output: string, exec: Exec): z.infer<typeof Status> {
  try {
    return z.object({ apiVersion: z.literal(exec.apiVersion), status: Status }).parse(parseSecretYaml(output)).status;
  } catch (error) {
    throw pluginError(
      exec,
      `printed no ExecCredential: ${error instanceof z.ZodError ? firstIssue(error) : messageOf(error)}`,
    );
  }
}

export function parseExecCredential(output: string, exec: Exec) {
  const { token, clientCertificateData: cert, clientKeyData: key, expirationTimestamp } = statusIn(output, exec);
  if (!token && !cert && !key) throw pluginError(exec, "gave neither a token nor a client certificate");
  const expiry = Date.parse(expirationTimestamp ?? "");
  // Go's zero time, in the year 1, stands for no expiry.
  const expires = expiry >= 0 ? expiry : Number.POSITIVE_INFINITY;
  return { token: token || undefined, cert: cert || undefined, key: key || undefined, expires };
}

export async function runPlugin(exec: Exec, cluster: Cluster, ca: string | undefined) {
  const { command, apiVersion, provideClusterInfo } = exec;
  if (!command) throw unusable("exec.command is missing");
  if (!VERSIONS.includes(apiVersion ?? "")) throw unusable(`exec.apiVersion must be ${VERSIONS.join(" or ")}`);
  const interactive = isInteractive(exec, isatty(0));
  const spec = { cluster: provideClusterInfo ? clusterInfo(cluster, ca) : undefined, interactive };
  return parseExecCredential(
    await outputOf(exec, command, interactive, { kind: "ExecCredential", apiVersion, spec }),
    exec,
  );
}
