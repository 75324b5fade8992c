// For a server that runs outside a cluster.
import { Agent, type RequestOptions } from "node:https";
import { KubeConfig } from "@kubernetes/client-node/dist/config.js";
import { InputError, messageOf } from "../text.ts";
import { type Endpoint, KEEP_ALIVE } from "./api.ts";

function load(file: string | undefined): KubeConfig {
  const config = new KubeConfig();
  try {
    if (file) config.loadFromFile(file);
    else config.loadFromDefault();
    return config;
  } catch (error) {
    // client-node does not check what the file holds before it reads its fields.
    if (error instanceof TypeError) throw new InputError("cannot read the kubeconfig: it is empty, or is not one");
    // After its first line, a YAML error quotes the file, which holds credentials.
    throw new InputError(`cannot read the kubeconfig: ${messageOf(error).split("\n")[0]}`);
  }
}

export function endpointIn(access: { kubeconfig?: string | undefined; context?: string | undefined }): Endpoint {
  const config = load(access.kubeconfig);
  if (access.context) config.setCurrentContext(access.context);
  const [cluster, context] = [config.getCurrentCluster(), config.getContextObject(config.getCurrentContext())];
  // With no kubeconfig at all, client-node makes one up for this address.
  if (!cluster || (cluster.server === "http://localhost:8080" && !cluster.skipTLSVerify))
    throw new InputError("found no kubeconfig with that context, and this is not a pod; pass --kubeconfig");
  // client-node would open a connection for each request.
  const shared = cluster.proxyUrl || !cluster.server.startsWith("https:") ? {} : { agent: new Agent(KEEP_ALIVE) };
  return {
    server: new URL(cluster.server),
    namespace: context?.namespace || "default",
    async options() {
      const options: RequestOptions = {};
      await config.applyToHTTPSOptions(options);
      return { ...options, ...shared };
    },
  };
}
