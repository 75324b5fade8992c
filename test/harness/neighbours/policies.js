// Admission that stands in a boost's way, in one namespace.
import { once } from "node:events";
import { createServer } from "node:https";
import { dryRun, register, unregister, writeCertificate } from "../product/product.js";
import { until } from "../run.js";

const onlyIn = (namespace) => ({ matchLabels: { "kubernetes.io/metadata.name": namespace } });
const updatesOf = (resource) => [
  { apiGroups: [""], apiVersions: ["v1"], operations: ["UPDATE"], resources: [resource] },
];

const dryPatch = (cluster, url, body) => cluster.api.send("PATCH", url, { body, query: { dryRun: "All" } });

/** A webhook on updates. `respond` gives the rest of its response, or nothing to hang. `app` is a pod to try it on. */
export async function interceptUpdates(t, cluster, app, resource, respond) {
  const { ca, bundle } = await writeCertificate([cluster.host]);
  const webhook = { calls: 0 };
  let isCalled = false;
  const server = createServer({ cert: bundle["tls.crt"], key: bundle["tls.key"] }, async (request, response) => {
    const { apiVersion, kind, request: review } = JSON.parse(Buffer.concat(await request.toArray()));
    isCalled = true;
    if (!review.dryRun) webhook.calls++;
    const rest = review.dryRun ? {} : respond(review.object);
    if (rest) response.end(JSON.stringify({ apiVersion, kind, response: { uid: review.uid, allowed: true, ...rest } }));
  });
  await once(server.listen(0, cluster.host === "127.0.0.1" ? cluster.host : undefined), "listening");
  await register(cluster, app.namespace, `https://${cluster.host}:${server.address().port}`, ca, {
    failurePolicy: "Fail",
    timeoutSeconds: 10,
    rules: updatesOf(resource),
    namespaceSelector: onlyIn(app.namespace),
  });
  t.teardown(() => server.close().closeAllConnections());
  const url = app.url + resource.replace("pods", "");
  await until("the webhook to be called", () => dryPatch(cluster, url, []).then(() => isCalled));
  return Object.assign(webhook, { remove: () => unregister(cluster, app.namespace) });
}

const creationsOfPods = [{ apiGroups: [""], apiVersions: ["v1"], operations: ["CREATE"], resources: ["pods"] }];

function applyPolicy(cluster, namespace, resourceRules, validation) {
  const [apiVersion, metadata] = ["admissionregistration.k8s.io/v1", { name: namespace }];
  const matchConstraints = { resourceRules, namespaceSelector: onlyIn(namespace) };
  return cluster.apply(
    { apiVersion, kind: "ValidatingAdmissionPolicy", metadata, spec: { matchConstraints, validations: [validation] } },
    {
      apiVersion,
      kind: "ValidatingAdmissionPolicyBinding",
      metadata,
      spec: { policyName: metadata.name, validationActions: ["Deny"] },
    },
  );
}

const untilDenied = (attempt) =>
  until("the policy", () =>
    attempt().then(
      () => false,
      (error) => error.message.includes("denied"),
    ),
  );

/** A ValidatingAdmissionPolicy on new pods, named after its namespace. It must deny `example`. */
export async function refusePods(cluster, namespace, expression, example, message = "over the limit") {
  await applyPolicy(cluster, namespace, creationsOfPods, { expression, message });
  await untilDenied(() => dryRun(cluster, namespace, example));
}

/** A validating webhook on new pods, as Kyverno and Gatekeeper have. It must deny `example`. */
export async function refusePodsByWebhook(t, cluster, namespace, allows, example) {
  const { ca, bundle } = await writeCertificate([cluster.host]);
  const server = createServer({ cert: bundle["tls.crt"], key: bundle["tls.key"] }, async (request, response) => {
    const { apiVersion, kind, request: review } = JSON.parse(Buffer.concat(await request.toArray()));
    const verdict = { uid: review.uid, allowed: allows(review.object), status: { message: "over the limit" } };
    response.end(JSON.stringify({ apiVersion, kind, response: verdict }));
  });
  await once(server.listen(0, cluster.host === "127.0.0.1" ? cluster.host : undefined), "listening");
  t.teardown(() => server.close().closeAllConnections());
  const webhook = {
    name: "gate.test.local",
    admissionReviewVersions: ["v1"],
    sideEffects: "None",
    clientConfig: { url: `https://${cluster.host}:${server.address().port}`, caBundle: btoa(ca) },
    rules: creationsOfPods,
    namespaceSelector: onlyIn(namespace),
  };
  const [apiVersion, kind] = ["admissionregistration.k8s.io/v1", "ValidatingWebhookConfiguration"];
  await cluster.apply({ apiVersion, kind, metadata: { name: namespace }, webhooks: [webhook] });
  await untilDenied(() => dryRun(cluster, namespace, example));
}

/** A ValidatingAdmissionPolicy that refuses to raise any pod beside `app` past a CPU request of 200m. */
export async function refuseRaises(cluster, app, message) {
  const expression = "!quantity(object.spec.containers[0].resources.requests.cpu).isGreaterThan(quantity('200m'))";
  await applyPolicy(cluster, app.namespace, updatesOf("pods/resize"), { expression, message });
  const raise = [{ op: "add", path: "/spec/containers/0/resources/requests/cpu", value: "300m" }];
  await untilDenied(() => dryPatch(cluster, `${app.url}/resize`, raise));
}

/** A ValidatingAdmissionPolicy that refuses to lower any pod beside `app` under this CPU request. */
export async function refuseBelow(cluster, app, cpu) {
  const expression = `!quantity(object.spec.containers[0].resources.requests.cpu).isLessThan(quantity('${cpu}'))`;
  await applyPolicy(cluster, app.namespace, updatesOf("pods/resize"), { expression, message: "too little" });
  const lower = [{ op: "add", path: "/spec/containers/0/resources/requests/cpu", value: "1m" }];
  await untilDenied(() => dryPatch(cluster, `${app.url}/resize`, lower));
}
