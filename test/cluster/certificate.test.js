// The self-signed certificate, when the objects that hold it are emptied. A webhook goes on serving what it
// has until the kubelet brings it more, so every certificate that was in the Secret must stay trusted.
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { connect } from "node:tls";
import t from "tap";
import { certificatesIn } from "../../certs/trust.ts";
import { WEBHOOK_CONFIGURATIONS } from "../../shared/runtime/api.ts";
import { startCluster } from "../harness/cluster/cluster.js";
import { HOME, helm, startUpdater, startWebhook } from "../harness/product/product.js";
import { until } from "../harness/run.js";

const cluster = await startCluster({ node: false });
const { api, kubectl } = cluster;
const SECRET = `/api/v1/namespaces/${HOME}/secrets/startup-boost-tls`;
const CONFIGURATION = `${WEBHOOK_CONFIGURATIONS}/zz-startup-boost`;

const render = async (file) => (await helm(["template", `--show-only=templates/${file}`])).stdout;
const [secret, configuration] = [await render("tls.yaml"), await render("configuration.yaml")];
const sendOnce = (verb, objects) => kubectl([verb, "-f", "-"], { input: objects.join("\n") });
/** kubectl reads an object before it replaces it, and fails if the updater writes in between. */
const send = (verb, ...objects) =>
  verb === "replace" ? until("a replace with no conflict", () => sendOnce(verb, objects)) : sendOnce(verb, objects);

await cluster.namespace(HOME);
await send("create", secret, configuration);
const updater = await startUpdater([
  "--no-leader-elect",
  `--namespace=${HOME}`,
  "--tls-secret=startup-boost-tls",
  "--webhook-configuration=zz-startup-boost",
]);

const decode = (base64) => base64 && certificatesIn(atob(base64));
const stored = () => until("a certificate", async () => decode((await api.send("GET", SECRET)).data?.["tls.crt"])?.[0]);
const trusted = () =>
  until("a caBundle", async () => decode((await api.send("GET", CONFIGURATION)).webhooks[0].clientConfig.caBundle));
const served = [await stored()];

async function allAreTrusted(t) {
  const cas = await trusted();
  t.strictSame(
    served.map((leaf) => cas.some((ca) => leaf.verify(ca.publicKey))),
    served.map(() => true),
  );
}

const CHANGES = {
  "the Secret is replaced": () => send("replace", secret),
  "the configuration is replaced before any replica has the new certificate": () => send("replace", configuration),
  "both are replaced": () => send("replace", secret, configuration),
  "both are deleted and made again": async () => {
    await send("delete", secret, configuration);
    await send("create", secret, configuration);
  },
  "both are replaced while no updater runs": async () => {
    await updater.stop("SIGKILL");
    await send("replace", secret, configuration);
    await updater.start().ready();
  },
};

for (const [name, change] of Object.entries(CHANGES))
  t.test(name, async (t) => {
    await change();
    served.push(await stored());
    await allAreTrusted(t);
  });

t.test("the configuration is replaced while there is no Secret", async (t) => {
  await send("delete", secret);
  await send("replace", configuration);
  await allAreTrusted(t);
  await send("create", secret);
  await stored();
});

t.test("a CA that is taken out of the caBundle by hand stays out", async (t) => {
  const [newest] = await trusted();
  const body = [{ op: "add", path: "/webhooks/0/clientConfig/caBundle", value: btoa(String(newest)) }];
  await api.send("PATCH", CONFIGURATION, { body });
  await until("the record to follow", async () => {
    const record = await kubectl([
      "get",
      "lease",
      "-n",
      HOME,
      "startup-boost-tls",
      "-o",
      "jsonpath={.metadata.annotations.*}",
    ]);
    return certificatesIn(record).length === 1;
  });
  await send("replace", configuration);
  t.strictSame((await trusted()).map(String), [String(newest)]);
});

t.test("a webhook whose files are emptied serves on with what it had", async (t) => {
  const webhook = await startWebhook(cluster);
  for (const file of ["tls.crt", "tls.key"]) writeFileSync(join(webhook.folder, file), "");
  await until("the complaint", async () => (await webhook.metric("file_healthy", "certificate")) === 0);
  // The API server would use a connection that it has kept.
  const socket = connect({ host: "127.0.0.1", port: webhook.port, ca: webhook.ca });
  t.teardown(() => socket.destroy());
  await t.resolves(once(socket, "secureConnect"));
});
