import { once, setMaxListeners } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { pino } from "pino";
import { Counter, collectDefaultMetrics, Gauge, Registry } from "prom-client";
import manifest from "../../package.json" with { type: "json" };
import { formatMilli } from "../kube/quantity.ts";
import { InputError, messageOf } from "../text.ts";
import type { Watch, WatchObserver } from "./watch.ts";

export interface ServiceOptions {
  logLevel: string;
  metricsPort: number;
  bindAddress?: string | undefined;
}

/** What both servers have: a log, metrics, health routes and a signal to stop. */
export interface Service extends WatchObserver {
  registry: Registry;
  /** Aborts on SIGTERM or SIGINT. */
  stopping: AbortSignal;
  /** `/readyz` passes once all of these pass, and all of `watches` are ready. */
  checks: Map<string, () => boolean>;
}

const METRIC_PREFIX = "startup_boost_";

/** Registers metrics under the common prefix. */
export const metric = <const Label extends string = never>(
  registry: Registry,
  name: string,
  help: string,
  labelNames: Label[] = [],
) => ({
  name: METRIC_PREFIX + name,
  help,
  labelNames,
  registers: [registry],
});

/** No flag of a server takes a secret: credentials and keys are given as the names of files. */
const settingsIn = (flags: object): unknown =>
  JSON.parse(JSON.stringify(flags, (_, value) => (typeof value === "bigint" ? formatMilli(value) : value)));

export async function startService(name: string, flags: ServiceOptions): Promise<Service> {
  const { logLevel, metricsPort, bindAddress } = flags;
  const { version } = manifest;
  const log = pino({ name, level: logLevel, base: null, formatters: { level: (level) => ({ level }) } });
  log.info({ version, settings: settingsIn(flags) }, "starting");
  const stop = new AbortController();
  setMaxListeners(0, stop.signal);
  for (const signal of ["SIGTERM", "SIGINT"]) process.once(signal, () => stop.abort());

  const registry = new Registry();
  const watches = new Map<string, Watch>();
  const checks = new Map([["running", () => !stop.signal.aborted]]);
  collectDefaultMetrics({ register: registry, eventLoopMonitoringPrecision: 500 });
  new Gauge(metric(registry, "build_info", "Always 1, with the version of the program.", ["version"])).set(
    { version },
    1,
  );
  const failures = new Counter(metric(registry, "watch_failures_total", "Lists and watches that failed.", ["watch"]));
  new Gauge({
    ...metric(registry, "watch_healthy", "1 while a watch is known to be current.", ["watch"]),
    collect() {
      this.reset();
      for (const [watch, { healthy }] of watches) this.set({ watch }, Number(healthy));
    },
  });

  async function answer(route: string | undefined): Promise<[number, string]> {
    if (route === "/metrics") return [200, await registry.metrics()];
    if (route === "/healthz") return [200, "ok\n"];
    if (route !== "/readyz") return [404, "not found\n"];
    const waiting = [
      ...[...watches].filter(([, { ready }]) => !ready),
      ...[...checks].filter(([, passes]) => !passes()),
    ];
    return waiting.length > 0 ? [503, `not ready: ${waiting.map(([what]) => what).join(", ")}\n`] : [200, "ok\n"];
  }

  const server = createServer(async (request, response) => {
    const [code, body] = await answer(request.url?.split("?")[0]).catch((error) => [500, messageOf(error)] as const);
    response.writeHead(code, { "content-type": registry.contentType }).end(body);
  });
  await once(server.listen(metricsPort, bindAddress), "listening").catch((error) => {
    throw new InputError(`cannot listen on --metrics-port ${metricsPort}: ${messageOf(error)}`);
  });
  log.info({ metricsPort: (server.address() as AddressInfo).port }, "serving metrics");
  return { log, registry, stopping: stop.signal, watches, checks, watchFailed: (watch) => failures.inc({ watch }) };
}

export const whenAborted = async (signal: AbortSignal): Promise<void> => {
  if (!signal.aborted) await once(signal, "abort");
};
