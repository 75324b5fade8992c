// How the servers and the chart's Jobs reach the API server. client-node supplies the credentials.
import { existsSync, readFileSync } from "node:fs";
import { Agent, type RequestOptions } from "node:https";
import { isIPv6 } from "node:net";
import { homedir } from "node:os";
import { join } from "node:path";
import { FileAuth } from "@kubernetes/client-node/dist/file_auth.js";
import { type Api, apiAt, type Endpoint, KEEP_ALIVE } from "./api.ts";

export interface Access {
  kubeconfig?: string | undefined;
  context?: string | undefined;
}

const SERVICE_ACCOUNT = "/var/run/secrets/kubernetes.io/serviceaccount";

/** As with kubectl, any kubeconfig wins over a pod's service account. */
export function usesServiceAccount({ kubeconfig, context }: Access): boolean {
  const { KUBECONFIG, KUBERNETES_SERVICE_HOST } = process.env;
  const hasKubeconfig = kubeconfig || context || KUBECONFIG || existsSync(join(homedir(), ".kube", "config"));
  return !hasKubeconfig && !!KUBERNETES_SERVICE_HOST && existsSync(join(SERVICE_ACCOUNT, "token"));
}

/** The kubelet replaces the token and the CA in their files. FileAuth reads the token again after the same time. */
const REREAD_MS = 60_000;

function serviceAccount(): Endpoint {
  const { KUBERNETES_SERVICE_HOST: host = "", KUBERNETES_SERVICE_PORT: port = "443", POD_NAMESPACE } = process.env;
  const read = (name: string) => readFileSync(join(SERVICE_ACCOUNT, name), "utf8");
  const user = { name: "pod", authProvider: { config: { tokenFile: join(SERVICE_ACCOUNT, "token") } } };
  const agent = new Agent(KEEP_ALIVE);
  let auth = new FileAuth();
  let ca = { pem: "", readAt: 0 };
  return {
    server: new URL(`https://${isIPv6(host) ? `[${host}]` : host}:${port}`),
    namespace: POD_NAMESPACE || read("namespace").trim(),
    async options() {
      if (Date.now() > ca.readAt + REREAD_MS) ca = { pem: read("ca.crt"), readAt: Date.now() };
      const options: RequestOptions = { agent, ca: ca.pem, headers: {} };
      await auth.applyAuthentication(user, options);
      return options;
    },
    async check({ statusCode }) {
      // FileAuth would keep a token that has been rejected.
      if (statusCode === 401) auth = new FileAuth();
    },
  };
}

/** client-node's loader takes much memory, so a pod with no kubeconfig never imports it. */
export async function connectDirectly(access: Access, userAgent?: string): Promise<Api> {
  if (usesServiceAccount(access)) return apiAt(serviceAccount(), userAgent);
  return apiAt((await import("./kubeconfig.ts")).endpointIn(access), userAgent);
}
