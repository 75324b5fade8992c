// Real cert-manager, as a process beside the cluster.
import { join } from "node:path";
import { flags } from "../cluster/control-plane.js";
import { daemon, freePort } from "../cluster/daemon.js";
import { build } from "../cluster/tools.js";
import { writeCertificate } from "../product/product.js";
import { run, until } from "../run.js";

export const buildCertManager = () => build("cert-manager", { manifestsOf: "github.com/cert-manager/cert-manager" });

/** Its webhook fills in who has asked for a certificate, which the controllers need. */
function webhookConfiguration(kind, url, ca) {
  const webhook = {
    name: "webhook.cert-manager.io",
    admissionReviewVersions: ["v1"],
    sideEffects: "None",
    clientConfig: { url, caBundle: btoa(ca) },
    rules: [
      {
        apiGroups: ["cert-manager.io"],
        apiVersions: ["v1"],
        operations: kind === "Mutating" ? ["CREATE"] : ["CREATE", "UPDATE"],
        resources: kind === "Mutating" ? ["certificaterequests"] : ["*/*"],
      },
    ],
  };
  const metadata = { name: "cert-manager-webhook" };
  return {
    apiVersion: "admissionregistration.k8s.io/v1",
    kind: `${kind}WebhookConfiguration`,
    metadata,
    webhooks: [webhook],
  };
}

export const certManagerObject = (kind, namespace, name, spec) => ({
  apiVersion: "cert-manager.io/v1",
  kind,
  metadata: { name, namespace },
  spec,
});

export async function startCertManager(cluster) {
  const [folder, port, tls] = [await buildCertManager(), await freePort(), await writeCertificate([cluster.host])];
  await cluster.namespace("cert-manager");
  await cluster.kubectl(["create", "-f", join(folder, "deploy/crds")]);
  await cluster.kubectl(["wait", "--for=condition=Established", "crd", "--all"]);
  const files = { "tls-cert-file": join(tls.folder, "tls.crt"), "tls-key-file": join(tls.folder, "tls.key") };
  const server = daemon("cert-manager", join(folder, "cert-manager"), flags({ port, ...files }));
  const url = `https://${cluster.host}:${port}`;
  await cluster.apply(
    webhookConfiguration("Mutating", `${url}/mutate`, tls.ca),
    webhookConfiguration("Validating", `${url}/validate`, tls.ca),
  );
  const invalid = JSON.stringify(certManagerObject("ClusterIssuer", undefined, "invalid", {}));
  const isValidated = async () =>
    /denied the request/.test(
      (await run("kubectl", ["create", "--dry-run=server", "-f", "-"], { input: invalid, check: false })).stderr,
    );
  await until(() => `cert-manager's webhook:\n${server.log().slice(-2000)}`, isValidated, { every: 500 });
}
