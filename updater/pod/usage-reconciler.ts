// Asks the metrics API for the CPU use of the pods that are warming up. That API has no watch, so this polls.
import * as z from "zod";
import { MANAGED_LABEL } from "../../shared/names.ts";
import { codeOf, path } from "../../shared/runtime/api.ts";
import { messageOf, printable } from "../../shared/text.ts";
import type { Cache } from "../cache/cache.ts";
import type { CachedPod } from "../cache/pods.ts";
import type { Dependencies } from "../dependencies.ts";
import type { Reconciler } from "../runtime/work-queue.ts";
import { type Sample, sampleSchema, withSample } from "./observe/usage.ts";

const METRICS_API = "/apis/metrics.k8s.io/v1beta1";
/** metrics-server takes a sample every 15 s as its own manifests install it, and every 60 s by default. */
const INTERVAL_MS = { least: 15_000, most: 60_000 };
/** The most requests in one poll, which makes three a second. */
const MOST_REQUESTS = 45;
const TIMEOUT_MS = 10_000;

const namedSchema = z.looseObject({ metadata: z.object({ namespace: z.string(), name: z.string() }) });
const listSchema = z.object({ items: z.array(z.unknown()).nullable() });

/** A list has every managed pod in its scope, so the narrowest requests are used that are few enough. */
function requestsFor(pods: readonly CachedPod[]): { url: string; isList: boolean }[] {
  if (pods.length <= MOST_REQUESTS)
    return pods.map(({ pod }) => ({ url: path`/namespaces/${pod.namespace}/pods/${pod.name}`, isList: false }));
  const namespaces = [...new Set(pods.map(({ pod }) => pod.namespace))];
  const urls =
    namespaces.length <= MOST_REQUESTS ? namespaces.map((each) => path`/namespaces/${each}/pods`) : ["/pods"];
  return urls.map((url) => ({ url, isList: true }));
}

/** A pod has no metrics until each of its containers has been measured twice. That 404 names the pod. */
const hasNoSampleYet = (error: unknown) => codeOf(error) === 404 && /" not found/.test(messageOf(error));

const problemOf = (error: unknown): string =>
  codeOf(error) === 404
    ? "the cluster has no metrics API"
    : printable(`the metrics API failed: ${messageOf(error)}`, 160);

/** Samples come about as far apart as their windows are long, and asking more often would bring nothing new. */
function intervalFor(samples: Iterable<Sample>): number {
  const { least, most } = INTERVAL_MS;
  const shortest = [...samples].reduce((window, { from, to }) => Math.min(window, to - from), Number.POSITIVE_INFINITY);
  return Number.isFinite(shortest) ? Math.min(Math.max(Math.round(shortest / least), 1) * least, most) : least;
}

export function usageReconciler({ api, clock, log, metrics }: Dependencies, cache: Cache): Reconciler {
  let nextPollAt = 0;

  async function fetchObjects({ url, isList }: ReturnType<typeof requestsFor>[number]): Promise<unknown[]> {
    const query = isList ? { labelSelector: `${MANAGED_LABEL}=true` } : {};
    try {
      const body = await api.send("GET", METRICS_API + url, { query, once: true, silenceMs: TIMEOUT_MS });
      metrics.usageRequests.inc({ result: "answered" });
      return isList ? (listSchema.safeParse(body).data?.items ?? []) : [body];
    } catch (error) {
      metrics.usageRequests.inc({ result: hasNoSampleYet(error) ? "answered" : "failed" });
      if (hasNoSampleYet(error)) return [];
      throw error;
    }
  }

  /** Returns the samples by the pods' keys. The first request that fails ends the poll, as the others would fail too. */
  async function poll(pods: readonly CachedPod[]): Promise<{ samples: Map<string, Sample>; problem?: string }> {
    const samples = new Map<string, Sample>();
    try {
      for (const request of requestsFor(pods)) {
        for (const object of await fetchObjects(request)) {
          const { namespace, name } = namedSchema.safeParse(object).data?.metadata ?? {};
          const sample = cache.pods.get(`${namespace}/${name}`)?.usage && sampleSchema.safeParse(object).data;
          if (sample) samples.set(`${namespace}/${name}`, sample);
        }
      }
      return { samples };
    } catch (error) {
      log.warn({ error: messageOf(error) }, "cannot read the metrics API");
      return { samples, problem: problemOf(error) };
    }
  }

  async function reconcile() {
    const pods = [...cache.pods.warmingUp];
    if (pods.length === 0) return {};
    if (clock.monotonic() >= nextPollAt) {
      const began = clock.monotonic();
      const { samples, problem } = await poll(pods);
      nextPollAt = began + intervalFor(samples.values());
      for (const cached of pods) {
        const usage = cached.usage && withSample(cached.usage, samples.get(cached.key), clock.now());
        if (usage) cache.pods.setUsage(cached, { ...usage, problem });
      }
    }
    return { requeueAfter: nextPollAt - clock.monotonic() };
  }

  return { lane: "read", reconcile };
}
