// Another mutating webhook, such as a sidecar injector, for ours to get along with.
import { once } from "node:events";
import { createServer } from "node:https";
import { json } from "node:stream/consumers";
import { dryRun, register, unregister, writeCertificate } from "../product/product.js";
import { until } from "../run.js";
import { pod } from "../workloads/workloads.js";

/** Webhooks run in the order of their names, and ours is `startup-boost`. `patchOf` sees the pods of one namespace. */
export async function startNeighbour(t, cluster, name, namespace, patchOf) {
  const { ca, bundle } = await writeCertificate([cluster.host]);
  let called = false;
  const server = createServer({ cert: bundle["tls.crt"], key: bundle["tls.key"] }, async (incoming, outgoing) => {
    const { request, ...envelope } = await json(incoming);
    called = true;
    const patch = Buffer.from(JSON.stringify(patchOf(request.object))).toString("base64");
    outgoing.setHeader("content-type", "application/json");
    outgoing.end(
      JSON.stringify({ ...envelope, response: { uid: request.uid, allowed: true, patchType: "JSONPatch", patch } }),
    );
  });
  await once(server.listen(0, cluster.host === "127.0.0.1" ? cluster.host : undefined), "listening");
  await register(cluster, name, `https://${cluster.host}:${server.address().port}`, ca, {
    reinvocationPolicy: "Never",
    namespaceSelector: { matchLabels: { "kubernetes.io/metadata.name": namespace } },
  });
  t.teardown(async () => {
    await unregister(cluster, name);
    server.close().closeAllConnections();
  });
  await until(`${name} to be called`, async () => (await dryRun(cluster, namespace, pod())) && called);
}
