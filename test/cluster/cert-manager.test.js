// The chart with real cert-manager, on the real node, with pods being created all the while.
import t from "tap";
import { certificatesIn } from "../../certs/trust.ts";
import { WEBHOOK_CONFIGURATIONS } from "../../shared/runtime/api.ts";
import { can, needsNode, startCluster } from "../harness/cluster/cluster.js";
import { certManagerObject, startCertManager } from "../harness/neighbours/cert-manager.js";
import { cli, HOME, helm, install, isCalled, upgrade } from "../harness/product/product.js";
import { run, until } from "../harness/run.js";
import { addRoomyNode } from "../harness/workloads/played.js";
import { underLoad } from "../harness/workloads/pod-stream.js";
import { boostedAndBack, podsIn } from "../harness/workloads/pods.js";

const cluster = await startCluster();
const { api } = cluster;
const test = (name, body) => t.test(name, needsNode(), body);
const inHome = (...args) => cluster.kubectl(["-n", HOME, ...args]);

const ONE_UPDATER = { updater: { replicas: 1 } };
const issuedBy = (issuerRef) => ({ ...ONE_UPDATER, tls: { mode: "certManager", issuerRef } });
const ISSUED = "startup-boost-issued-tls";

await addRoomyNode(cluster);
await startCertManager(cluster);
if (can.node) await install(cluster, issuedBy());

async function storedIn(secret, key = "tls.crt", namespace = HOME) {
  const { data } = await api.send("GET", `/api/v1/namespaces/${namespace}/secrets/${secret}`);
  return certificatesIn(atob(data[key]))[0];
}

async function trusted() {
  const { webhooks } = await api.send("GET", `${WEBHOOK_CONFIGURATIONS}/zz-startup-boost`);
  return certificatesIn(atob(webhooks[0].clientConfig.caBundle)).map(String);
}

/** Waits until there are two replicas, and both serve the certificate in a Secret, which is not `before`. */
const untilServed = (secret, before) =>
  until(
    `both replicas to serve a new certificate from ${secret}`,
    async () => {
      const [stored, pods] = [
        await storedIn(secret),
        await podsIn(cluster, HOME, "app.kubernetes.io/component=webhook"),
      ];
      const servedBy = async ({ metadata }) =>
        (
          await api.send("GET", `/api/v1/namespaces/${HOME}/pods/https:${metadata.name}:8443/proxy/certificate`, {
            once: true,
          })
        ).pem;
      const served = await Promise.all(pods.map(servedBy));
      const isNew = String(stored) !== String(before);
      return isNew && served.length === 2 && served.every((pem) => pem.startsWith(String(stored))) && stored;
    },
    { seconds: 180, every: 500 },
  );

/** As `cmctl renew` does. */
function renew(name) {
  const issuing = { type: "Issuing", status: "True", reason: "ManuallyTriggered", lastTransitionTime: new Date() };
  return api.send("PATCH", `/apis/cert-manager.io/v1/namespaces/${HOME}/certificates/${name}/status`, {
    body: [{ op: "add", path: "/status/conditions/-", value: issuing }],
  });
}

async function renewLeaf() {
  const before = await storedIn(ISSUED);
  await renew("startup-boost-webhook");
  return untilServed(ISSUED, before);
}

const doctor = async () => JSON.parse((await cli(["doctor", "-o", "json"])).stdout).findings;
const problems = async () => (await doctor()).filter(({ result }) => result !== "ok");

async function untilHealthy(t) {
  let left;
  await until(
    () => `doctor to find nothing: ${JSON.stringify(left)}`,
    async () => {
      left = await problems();
      return left.length === 0;
    },
  );
  t.strictSame(left, []);
}

test("it issues the certificate, and injects its CA", async (t) => {
  t.strictSame(await boostedAndBack(t, cluster), [600, 200]);
  const ca = await storedIn("startup-boost-ca");
  t.strictSame(await trusted(), [String(ca)]);
  t.ok((await untilServed(ISSUED)).verify(ca.publicKey));
  await untilHealthy(t);
});

test("the certificate is renewed", (t) => underLoad(t, cluster, renewLeaf));

test("the CA is renewed, and then the certificate", (t) =>
  underLoad(t, cluster, async () => {
    const before = String(await storedIn("startup-boost-ca"));
    await renew("startup-boost-ca");
    const ca = await until("a new CA", async () => {
      const now = String(await storedIn("startup-boost-ca"));
      return now !== before && now;
    });
    await renewLeaf();
    t.ok((await trusted()).includes(ca));
  }));

test("an external ClusterIssuer takes over", async (t) => {
  const root = { isCA: true, commonName: "company", secretName: "company", issuerRef: { name: "root" } };
  await cluster.apply(
    certManagerObject("Issuer", "cert-manager", "root", { selfSigned: {} }),
    certManagerObject("Certificate", "cert-manager", "company", root),
    certManagerObject("ClusterIssuer", undefined, "company", { ca: { secretName: "company" } }),
  );
  await cluster.kubectl(["wait", "--for=condition=Ready", "clusterissuer/company", "--timeout=90s"]);
  await underLoad(t, cluster, async () => {
    const before = await storedIn(ISSUED);
    await upgrade(issuedBy({ kind: "ClusterIssuer", name: "company" }));
    t.equal((await untilServed(ISSUED, before)).issuer, "CN=company");
  });
});

test("doctor fails on a Certificate that cannot be issued, while the old one still serves", async (t) => {
  await helm(["upgrade"], { ...issuedBy({ kind: "ClusterIssuer", name: "misspelt" }), defaults: { hold: "0s" } });
  const finding = await until("cert-manager's message", async () =>
    (await problems()).find(({ message }) => /not found/.test(message)),
  );
  t.match(finding, {
    check: "certificate",
    result: "fail",
    message: /startup-boost-webhook is not Ready: .*"misspelt"/,
  });
  t.ok(await isCalled(cluster));
});

test("a switch to selfSigned", (t) =>
  underLoad(t, cluster, async () => {
    await upgrade(ONE_UPDATER);
    t.match((await untilServed("startup-boost-tls")).issuer, /^CN=startup-boost CA /);
  }));

test("and from selfSigned", (t) =>
  underLoad(t, cluster, async () => {
    await upgrade(issuedBy());
    await inHome("wait", "--for=condition=Ready", "certificate/startup-boost-webhook", "--timeout=90s");
    t.equal((await untilServed(ISSUED)).issuer, "CN=startup-boost CA");
  }));

test("an uninstall releases the Lease and leaves cert-manager's two Secrets, and a new install works at once", async (t) => {
  await run("helm", ["uninstall", "startup-boost", "-n", HOME]);
  t.equal(await inHome("get", "lease", "startup-boost", "--ignore-not-found"), "");
  t.equal(await inHome("get", "secrets", "-o", "jsonpath={.items[*].metadata.name}"), `startup-boost-ca ${ISSUED}`);
  await upgrade(issuedBy());
  await until("the webhook to be called", () => isCalled(cluster));
  await inHome("wait", "--for=condition=Ready", "certificate/startup-boost-webhook", "--timeout=90s");
  await untilHealthy(t);
});
