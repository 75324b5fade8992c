// Asks the metrics API for the CPU use of the pods that are warming up. That API has no watch, so this polls.
import * as z from "zod";
import { MANAGED_LABEL } from "../../shared/names.ts";
import { codeOf, METRICS_API, path } from "../../shared/runtime/api.ts";
import { messageOf, printable } from "../../shared/text.ts";
import type { Cache } from "../cache/cache.ts";
import type { CachedPod } from "../cache/pods.ts";
import type { Dependencies } from "../dependencies.ts";
import type { Reconciler } from "../runtime/work-queue.ts";
import { leastUseAmong, type Measured, sampleSchema, throttledAmong, withSample } from "./observe/usage.ts";

/** metrics-server takes a sample every 15 s as its own manifests install it, and every 60 s by default. */
const INTERVAL_MS = { least: 15_000, most: 60_000 };
/** The most requests in one poll, which makes three a second. */
const MOST_REQUESTS = 45;
const PARALLEL_REQUESTS = 5;
const TIMEOUT_MS = 10_000;

const keySchema = z
  .object({ metadata: z.object({ namespace: z.string(), name: z.string() }) })
  .transform(({ metadata }) => `${metadata.namespace}/${metadata.name}`);
const listSchema = z.object({ items: z.array(z.unknown()).nullable() });

interface UsageRequest {
  url: string;
  isList: boolean;
  /** The pods that it asks for. */
  pods: CachedPod[];
}

/** A pod's sample, or why there is none. */
interface Answer {
  sample?: Measured | undefined;
  problem?: string | undefined;
}

/** A list has every managed pod in its scope, so the narrowest requests are used that are few enough. */
function requestsFor(pods: CachedPod[]): UsageRequest[] {
  const byName = ({ pod }: CachedPod) => path`/namespaces/${pod.namespace}/pods/${pod.name}`;
  if (pods.length <= MOST_REQUESTS) return pods.map((each) => ({ url: byName(each), isList: false, pods: [each] }));
  const namespaces = [...new Set(pods.map(({ pod }) => pod.namespace))];
  if (namespaces.length > MOST_REQUESTS) return [{ url: "/pods", isList: true, pods }];
  return namespaces.map((namespace) => ({
    url: path`/namespaces/${namespace}/pods`,
    isList: true,
    pods: pods.filter(({ pod }) => pod.namespace === namespace),
  }));
}

/** A pod has no metrics until each of its containers has been measured twice. That 404 names the pod. */
const hasNoSampleYet = (error: unknown) => codeOf(error) === 404 && /" not found/.test(messageOf(error));

const problemOf = (error: unknown): string =>
  codeOf(error) === 404
    ? "the cluster has no metrics API"
    : printable(`the metrics API failed: ${messageOf(error)}`, 160);

/** Samples come about as far apart as their windows are long, and asking more often would bring nothing new. */
function intervalFor(samples: readonly Measured[]): number {
  const { least, most } = INTERVAL_MS;
  const shortest = samples.reduce((window, { from, to }) => Math.min(window, to - from), Number.POSITIVE_INFINITY);
  return Number.isFinite(shortest) ? Math.min(Math.max(Math.round(shortest / least), 1) * least, most) : least;
}

export function usageReconciler({ api, clock, log, metrics }: Dependencies, cache: Cache): Reconciler {
  let nextPollAt = 0;

  async function fetchObjects({ url, isList }: UsageRequest): Promise<{ objects: unknown[]; problem?: string }> {
    const query = isList ? { labelSelector: `${MANAGED_LABEL}=true` } : {};
    try {
      const body = await api.send("GET", METRICS_API + url, { query, once: true, silenceMs: TIMEOUT_MS });
      return { objects: isList ? (listSchema.safeParse(body).data?.items ?? []) : [body] };
    } catch (error) {
      return hasNoSampleYet(error) ? { objects: [] } : { objects: [], problem: problemOf(error) };
    }
  }

  async function ask(request: UsageRequest): Promise<Map<CachedPod, Answer>> {
    const { objects, problem } = await fetchObjects(request);
    metrics.usageRequests.inc({ result: problem ? "failed" : "answered" });
    const byKey = new Map(objects.map((object) => [keySchema.safeParse(object).data, object]));
    const sampleOf = ({ key }: CachedPod) => (byKey.has(key) ? sampleSchema.safeParse(byKey.get(key)).data : undefined);
    return new Map(request.pods.map((cached) => [cached, { sample: sampleOf(cached), problem }]));
  }

  function record(cached: CachedPod, { sample, problem }: Answer, ofSiblings: Measured[] = []): void {
    const measured = sample && {
      ...sample,
      throttled: throttledAmong(cached.pod.containers, sample),
      warmCpu: leastUseAmong(ofSiblings),
    };
    if (cached.usage) cache.pods.setUsage(cached, withSample(cached.usage, measured, clock.now(), problem));
  }

  async function poll(): Promise<void> {
    const began = clock.monotonic();
    const siblings = cache.pods.warmSiblings();
    const requests = requestsFor([...new Set([...cache.pods.warmingUp, ...[...siblings.values()].flat()])]).values();
    const answers = new Map<CachedPod, Answer>();
    const worker = async () => {
      for (const request of requests)
        for (const [cached, answer] of await ask(request)) {
          answers.set(cached, answer);
          if (!siblings.has(cached)) record(cached, answer);
        }
    };
    await Promise.all(Array.from({ length: PARALLEL_REQUESTS }, worker));
    const samplesOf = (pods: CachedPod[]) => pods.flatMap((each) => answers.get(each)?.sample ?? []);
    for (const [cached, warm] of siblings) record(cached, answers.get(cached) ?? {}, samplesOf(warm));
    const error = [...answers.values()].find(({ problem }) => problem)?.problem;
    if (error) log.warn({ error }, "cannot read the use of every pod that is warming up");
    // An HPA reads a sample within 15 s, however far apart they are, and a request has to follow as soon.
    const followsHpa = [...cache.pods.warmingUp].some(({ pod }) => cache.hpaOf(pod));
    nextPollAt = began + (followsHpa ? INTERVAL_MS.least : intervalFor(samplesOf([...answers.keys()])));
  }

  async function reconcile() {
    if (cache.pods.warmingUp.size === 0) return {};
    if (clock.monotonic() >= nextPollAt) await poll();
    return { requeueAfter: nextPollAt - clock.monotonic() };
  }

  return { lane: "read", reconcile };
}
