// Finds the cluster and the user that kubectl would use.
import { existsSync, readFileSync } from "node:fs";
import { isIPv6 } from "node:net";
import { homedir } from "node:os";
import { delimiter, join } from "node:path";
import type { Cluster, KubeconfigFile, User } from "./kubeconfig-file.ts";
import { unusable } from "./unusable.ts";

export interface Access {
  kubeconfig?: string | undefined;
  context?: string | undefined;
}

/** A kubeconfig context, with its cluster and user resolved. */
export interface Context {
  server: URL;
  cluster: Cluster;
  user: User;
  namespace: string;
  /** Undefined for a pod's service account. */
  origin?: Origin | undefined;
}

/** The kubeconfig file that defines a user, and the user's name in it. */
export interface Origin {
  file: string;
  name: string;
}

const SERVICE_ACCOUNT = "/var/run/secrets/kubernetes.io/serviceaccount";

/** A pod has no kubeconfig, so the parser is imported on demand. */
async function readAll(files: string[]): Promise<KubeconfigFile[]> {
  if (files.length === 0) return [];
  const { readKubeconfig } = await import("./kubeconfig-file.ts");
  return files.map(readKubeconfig);
}

/** To kubectl, a bare `host:port` is plain HTTP. */
function serverOf({ server }: Cluster): URL | undefined {
  const address = server?.includes("://") ? server : `http://${server ?? ""}`;
  return /^https?:/i.test(address) && URL.canParse(address) ? new URL(address) : undefined;
}

const isPod = () => Boolean(process.env.KUBERNETES_SERVICE_HOST) && existsSync(join(SERVICE_ACCOUNT, "token"));

function defaultNamespace(): string {
  if (!isPod()) return "default";
  const file = join(SERVICE_ACCOUNT, "namespace");
  return process.env.POD_NAMESPACE || (existsSync(file) && readFileSync(file, "utf8").trim()) || "default";
}

function contextOfPod(): Context {
  const { KUBERNETES_SERVICE_HOST: host = "", KUBERNETES_SERVICE_PORT: port = "443" } = process.env;
  const cluster = {
    server: `https://${isIPv6(host) ? `[${host}]` : host}:${port}`,
    "certificate-authority": join(SERVICE_ACCOUNT, "ca.crt"),
  };
  const server = serverOf(cluster);
  if (!server) throw unusable("KUBERNETES_SERVICE_HOST and KUBERNETES_SERVICE_PORT are not an address");
  return { server, cluster, user: { tokenFile: join(SERVICE_ACCOUNT, "token") }, namespace: defaultNamespace() };
}

/** As in kubectl, the first file that defines a name wins, and entries are not merged. */
function contextNamed(name: string, configs: KubeconfigFile[]): Context {
  const invalid = (problem: string) => unusable(`${configs.map(({ file }) => file).join(", ")}: ${problem}`);
  const contexts = configs.flatMap((config) => config.contexts ?? []);
  const clusters = configs.flatMap((config) => config.clusters ?? []);
  const users = configs.flatMap(({ users, file }) => (users ?? []).map((entry) => ({ ...entry, file })));

  const context = contexts.find((entry) => entry.name === name)?.context;
  if (!context) throw invalid(`context ${name} is missing`);
  const cluster = clusters.find((entry) => entry.name === context.cluster)?.cluster;
  if (!cluster?.server) throw invalid(`the cluster of context ${name} is missing or names no server`);
  const server = serverOf(cluster);
  if (!server) throw invalid(`the server of cluster ${context.cluster} is not an http:// or https:// URL`);
  const found = users.find((entry) => entry.name === context.user);
  if (!found && context.user && server.protocol === "https:") throw invalid(`user ${context.user} is missing`);
  return {
    server,
    cluster,
    user: found?.user ?? {},
    namespace: context.namespace?.trim() || defaultNamespace(),
    origin: found && { file: found.file, name: found.name ?? "" },
  };
}

/** Looks where kubectl looks, but does not fall back to localhost:8080. */
export async function loadContext({ kubeconfig, context }: Access): Promise<Context> {
  const fromEnv = process.env.KUBECONFIG?.split(delimiter).filter(Boolean);
  const searched = fromEnv?.length ? fromEnv : [join(homedir(), ".kube", "config")];
  const files = kubeconfig ? [kubeconfig] : searched.filter((file) => existsSync(file));
  const configs = await readAll(files);
  const name = context || configs.map((config) => config["current-context"]).find(Boolean);
  if (name && files.length > 0) return contextNamed(name, configs);
  // An explicit --kubeconfig never falls back to the in-cluster configuration.
  if (!kubeconfig && isPod()) return contextOfPod();
  if (files.length > 0) throw unusable(`${files.join(", ")}: no current context`);
  throw unusable(`${searched.join(", ")} not found, and this is not a pod; pass --kubeconfig`);
}
