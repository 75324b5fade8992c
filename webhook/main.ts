import { createPrivateKey, X509Certificate } from "node:crypto";
import { once } from "node:events";
import type { AddressInfo } from "node:net";
import { createSecureContext } from "node:tls";
import { Gauge } from "prom-client";
import { certificatesIn } from "../certs/trust.ts";
import type { Options } from "../shared/boost/plan-pod.ts";
import type { Access } from "../shared/runtime/credentials.ts";
import { connectDirectly } from "../shared/runtime/credentials.ts";
import { collectAfterLoading } from "../shared/runtime/heap.ts";
import { followRules, type RulesFlags, reloader } from "../shared/runtime/reload.ts";
import { metric, type ServiceOptions, startService, whenAborted } from "../shared/runtime/service.ts";
import { sleep } from "../shared/runtime/sleep.ts";
import { InputError, messageOf } from "../shared/text.ts";
import { admitter } from "./admitter.ts";
import { type CacheOptions, startCache } from "./cache.ts";
import { createServer } from "./server.ts";

export interface WebhookFlags extends Access, ServiceOptions, CacheOptions, RulesFlags {
  port: number;
  tlsCertFile: string;
  tlsKeyFile: string;
  shutdownDelay: number;
}

export async function runWebhook(flags: WebhookFlags, options: Options): Promise<void> {
  const api = await connectDirectly(flags, "startup-boost-webhook");
  const service = await startService("webhook", flags);
  const { log, stopping } = service;
  let listening = false;
  service.checks.set("listening", () => listening);

  const reload = reloader(service);
  // The cache has its own signal, so that it keeps watching while the server drains after SIGTERM.
  const cache = startCache(api, service, new AbortController().signal, flags);
  let admit = admitter(cache, options);
  await followRules(reload, flags, (rules) => {
    admit = admitter(cache, { ...options, rules });
  });

  const expiry = new Gauge(
    metric(service.registry, "certificate_expiry_timestamp_seconds", "When the served certificate expires."),
  );
  const app = createServer(service, (pod, dryRun) => admit(pod, dryRun));
  // `doctor` asks each replica for this, since the API server does not say why a call to a webhook has failed.
  let served: string[] = [];
  app.get("/certificate", () => ({ pem: served.join("") }));
  await reload("certificate", [flags.tlsCertFile, flags.tlsKeyFile], ([cert = "", key = ""]) => {
    try {
      const certificate = new X509Certificate(cert);
      if (!certificate.checkPrivateKey(createPrivateKey(key))) throw new Error("the key is not the certificate's");
      createSecureContext({ cert, key });
      app.server.setSecureContext({ cert, key });
      served = certificatesIn(cert).map(String);
      expiry.set(Date.parse(certificate.validTo) / 1000);
    } catch (error) {
      throw new InputError(`not a PEM certificate and its key: ${messageOf(error)}`);
    }
  });

  await app.ready();
  collectAfterLoading();
  // Fastify listens on loopback by default. Node's own `listen` defaults to all addresses, both IPv4 and IPv6.
  await once(app.server.listen(flags.port, flags.bindAddress), "listening").catch((error) => {
    throw new InputError(`cannot listen on --port ${flags.port}: ${messageOf(error)}`);
  });
  listening = true;
  log.info({ port: (app.server.address() as AddressInfo).port }, "serving reviews");

  await whenAborted(stopping);
  log.info({ seconds: flags.shutdownDelay }, "draining");
  await sleep(flags.shutdownDelay * 1000);
  await Promise.race([new Promise((closed) => app.server.close(closed)), sleep(5000)]);
  log.info("stopped");
}
