// Serves metrics.k8s.io through the real API server's aggregator, with the usage that a test gives.
import { once } from "node:events";
import { createServer } from "node:https";
import { writeCertificate } from "../product/product.js";
import { until } from "../run.js";

const GROUP_VERSION = "metrics.k8s.io/v1beta1";
const RESOURCES = [{ name: "pods", singularName: "", namespaced: true, kind: "PodMetrics", verbs: ["get", "list"] }];

export const UNAVAILABLE = Symbol("503");

/** Has the aggregator serve metrics.k8s.io from a Service's `{namespace, name, port}`. */
export const metricsApiService = (service) => ({
  apiVersion: "apiregistration.k8s.io/v1",
  kind: "APIService",
  metadata: { name: "v1beta1.metrics.k8s.io" },
  spec: {
    group: "metrics.k8s.io",
    version: "v1beta1",
    groupPriorityMinimum: 100,
    versionPriority: 100,
    insecureSkipTLSVerify: true,
    service,
  },
});

/**
 * `itemsFor` gives the PodMetrics for a namespace and a label selector, or `UNAVAILABLE`. Returns a function that stops the server. The
 * API server must not route to endpoints, which may not be loopback.
 */
export async function serveMetricsApi(cluster, itemsFor) {
  async function answerTo({ pathname, searchParams }) {
    const [, namespace, name] = /\/namespaces\/([^/]+)\/pods\/?([^/]*)$/.exec(pathname) ?? [];
    if (!namespace)
      return { kind: "APIResourceList", apiVersion: "v1", groupVersion: GROUP_VERSION, resources: RESOURCES };
    const items = await itemsFor(namespace, searchParams.get("labelSelector") ?? undefined);
    if (items === UNAVAILABLE) return UNAVAILABLE;
    if (name) return items.find(({ metadata }) => metadata.name === name);
    return { kind: "PodMetricsList", apiVersion: GROUP_VERSION, items };
  }
  const { bundle } = await writeCertificate([cluster.host]);
  const server = createServer({ cert: bundle["tls.crt"], key: bundle["tls.key"] }, async (request, response) => {
    if (!request.url.startsWith(`/apis/${GROUP_VERSION}`)) return response.writeHead(404).end();
    const body = await answerTo(new URL(request.url, "https://metrics"));
    if (body === UNAVAILABLE) return response.writeHead(503).end();
    if (!body) return response.writeHead(404).end(JSON.stringify({ message: `podmetrics "${request.url}" not found` }));
    return response.writeHead(200, { "content-type": "application/json" }).end(JSON.stringify(body));
  });
  await once(server.listen(0, cluster.host === "127.0.0.1" ? cluster.host : undefined), "listening");
  const service = { namespace: "default", name: "metrics" };
  await cluster.apply(
    {
      apiVersion: "v1",
      kind: "Service",
      metadata: service,
      spec: { type: "ExternalName", externalName: cluster.host },
    },
    metricsApiService({ ...service, port: server.address().port }),
  );
  await until("the metrics API", () => cluster.api.send("GET", `/apis/${GROUP_VERSION}/namespaces/default/pods`));
  return () => server.close().closeAllConnections();
}
