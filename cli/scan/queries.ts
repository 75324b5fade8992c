/** Builds the Prometheus queries, and interprets their results. */

import { sizeOf } from "../../shared/kube/size.ts";
import { countersOf, type Sample, USAGE } from "./cadvisor.ts";
import { LONGEST_START } from "./start-time.ts";
import type { Counters, History, Subject, Timed } from "./subject.ts";

export interface Query {
  endpoint: "query" | "query_range";
  parameters: Record<string, string | number>;
}

type Series = readonly Sample[];

/** Every escape of JSON means the same in a PromQL string. */
const quoted = (text: string): string => JSON.stringify(text);

const literal = (name: string): string => name.replace(/[\\.+*?()|[\]{}^$]/g, "\\$&");

const anyOf = (names: string[]): string => quoted(names.map(literal).join("|"));

const matchers = ({ workload, container }: Subject, pods: string[]): string =>
  `namespace=${quoted(workload.namespace)},pod=~${anyOf(pods)},container=${quoted(container.name)}`;

/** Long enough for a sample to follow the start, where scrapes are a minute apart. */
const AFTER_START = 90;

/** One metric at a time, since Google's managed Prometheus cannot match metric names by a pattern. */
export function startQuery(metric: string, subject: Subject, { pod, start }: Timed): Query {
  const span = Math.ceil(start.seconds) + AFTER_START;
  const query = `${metric}{${matchers(subject, [pod])}}[${span}s]`;
  return { endpoint: "query", parameters: { query, time: start.ranAt + span } };
}

/** A container's counters start at zero, so the first sample after it has started covers the whole startup. */
export function countersAtStart(ofUsage: Series[], ofThrottled: Series[], { start }: Timed): Counters | undefined {
  const lastAt = (samples: Series) => samples.at(-1)?.at ?? 0;
  const sampleOf = (all: Series[]) => {
    // The instance before a restart has a series of its own, which ends sooner.
    const [series] = all.toSorted((a, b) => lastAt(b) - lastAt(a));
    return series?.find(({ at }) => at >= start.ranAt + start.seconds) ?? series?.at(-1);
  };
  const usage = sampleOf(ofUsage);
  return usage && countersOf(usage, sampleOf(ofThrottled));
}

const WEEK = 7 * 86_400;
/**
 * Usage is averaged over 5 minutes. A young pod gets a shorter window, but one that still spans two cAdvisor samples.
 */
const [SHORTEST_WINDOW, LONGEST_WINDOW] = [30, 300];

/**
 * Extra seconds to skip. A series may begin before its container runs, and a program stays busy briefly after it is
 * ready.
 */
const SETTLING = 10;

const longestStartOf = ({ replicas, typical }: Subject): number =>
  typical ? replicas.reduce((longest, { start }) => Math.max(longest, start?.seconds ?? 0), 0) : LONGEST_START;

/** The busiest replica's use over time. A series counts only once it is old enough for its start to be over. */
export function historyQuery(subject: Subject, now: number): Query {
  const { replicas } = subject;
  const oldest = replicas.reduce((at, { createdAt }) => Math.min(at, createdAt), now);
  const age = Math.max(1, Math.min(WEEK, now - oldest));
  const window = Math.round(Math.min(LONGEST_WINDOW, Math.max(SHORTEST_WINDOW, age / 4)));
  const settledAfter = Math.ceil(1.5 * longestStartOf(subject)) + SETTLING + window;
  const pods = replicas.map(({ pod }) => pod);
  const usage = `${USAGE}{${matchers(subject, pods)}}`;
  const query = `max(rate(${usage}[${window}s]) and ${usage} offset ${settledAfter}s)`;
  const step = window < LONGEST_WINDOW ? Math.round(window / 3) : window;
  return { endpoint: "query_range", parameters: { query, start: now - age, end: now, step } };
}

export function historyOf([samples = []]: readonly Series[]): History | undefined {
  const [first, last] = [samples[0], samples.at(-1)];
  if (!first || !last) return undefined;
  const peak = samples.reduce((most, { value }) => Math.max(most, value), 0);
  return { peak: 1000 * peak, samples: samples.length, seconds: last.at - first.at };
}

/** A shorter start may have been a boosted one that fell between two scrapes. */
const SHORTEST_EARLIER_START = 30;

/**
 * The seconds that each unboosted pod of the workload took to start in the last week, from kube-state-metrics. A pod
 * counts as unboosted if its limit was never above today's post-startup limit, and Prometheus saw that limit before the
 * pod was ready. Its boost may otherwise lie before the history.
 */
export function earlierStartsQuery({ workload, container, plan }: Subject, now: number): Query {
  const suffixes = ["Deployment", "Rollout", "CronJob"].includes(workload.kind) ? 2 : 1;
  const pods = quoted(literal(workload.name) + "-[a-z0-9]+".repeat(suffixes));
  const ofPod = `namespace=${quoted(workload.namespace)},pod=~${pods}`;
  const ofContainer = `${ofPod},container=${quoted(container.name)}`;
  const readyAt = `min by (uid) (min_over_time(kube_pod_status_container_ready_time{${ofPod}}[${WEEK}s]))`;
  const ranAt = `min by (uid) (min_over_time(kube_pod_container_state_started{${ofContainer}}[${WEEK}s]))`;
  const limits = `kube_pod_container_resource_limits{${ofContainer},resource="cpu"}`;
  const limit = `max by (uid) (max_over_time(${limits}[${WEEK}s]))`;
  const firstSeenAt = `min by (uid) (min_over_time(timestamp(${limits})[${WEEK}s:${SHORTEST_EARLIER_START}s]))`;
  const cores = Number(sizeOf(plan?.postStartup, "cpu").limits) / 1000;
  const query = `(${readyAt} - ${ranAt} >= ${SHORTEST_EARLIER_START} <= ${LONGEST_START}) and (${limit} == ${cores}) and (${firstSeenAt} < ${readyAt})`;
  return { endpoint: "query", parameters: { query, time: now } };
}
