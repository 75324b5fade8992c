// The real VerticalPodAutoscaler's recommender, updater and webhook, as processes beside the `node` back end.
import { join } from "node:path";
import { WEBHOOK_CONFIGURATIONS } from "../../../shared/runtime/api.ts";
import { flags } from "../cluster/control-plane.js";
import { daemon, freePort } from "../cluster/daemon.js";
import { build } from "../cluster/tools.js";
import { writeCertificate } from "../product/product.js";
import { until } from "../run.js";

export const buildVpa = () => build("vpa", { manifestsOf: "k8s.io/autoscaler/vertical-pod-autoscaler" });

export async function defineRealVpa(cluster) {
  await cluster.kubectl(["create", "-f", join(await buildVpa(), "deploy/vpa-v1-crd-gen.yaml")]);
  await cluster.kubectl(["wait", "--for=condition=Established", "crd", "--all"]);
}

/** The cluster needs metrics-server. The webhook registers itself as `vpa-webhook-config`. */
export async function startVpa(cluster) {
  const [folder, port, tls] = [await buildVpa(), await freePort(), await writeCertificate([cluster.host])];
  const start = async (name, own) => {
    const common = { kubeconfig: "admin.conf", address: `127.0.0.1:${await freePort()}` };
    return daemon(`vpa-${name}`, join(folder, name), flags({ ...common, ...own }));
  };
  await start("recommender", { "recommender-interval": "2s" });
  await start("updater", { "updater-interval": "2s", "min-replicas": 1, "in-place-skip-disruption-budget": true });
  const webhook = await start("admission-controller", {
    port,
    "client-ca-file": join(tls.folder, "ca.crt"),
    "tls-cert-file": join(tls.folder, "tls.crt"),
    "tls-private-key": join(tls.folder, "tls.key"),
    "register-by-url": true,
    "webhook-address": `https://${cluster.host}`,
    "webhook-port": port,
  });
  await until(
    () => `the VPA's webhook:\n${webhook.log().slice(-2000)}`,
    () => cluster.api.send("GET", `${WEBHOOK_CONFIGURATIONS}/vpa-webhook-config`),
  );
}
