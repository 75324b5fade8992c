/** Reads the cluster, judges each container, and prints the result. It writes nothing to the cluster. */

import { nameOf } from "../../shared/kube/controller-name.ts";
import { type Api, connect } from "../../shared/runtime/api.ts";
import { readAutoscalers } from "../autoscalers.ts";
import { namespaceOf, type ScopeFlags } from "../scope.ts";
import { print, printJson, remark } from "../terminal.ts";
import { asPage } from "./as-page.ts";
import { asRules, type Selected } from "./as-rules.ts";
import { asTable } from "./as-table.ts";
import { judge, needsCounters } from "./judge.ts";
import { readCluster, readUse } from "./read-cluster.ts";
import { addKubeletCounters } from "./read-kubelets.ts";
import { readControllers, readMatchLabels, readWorkloads } from "./read-pods.ts";
import { addPrometheusFigures } from "./read-prometheus.ts";
import { type Judged, largestGainFirst, reportOf, type SourceNote } from "./report.ts";
import { selectorFor } from "./selector.ts";
import { optional } from "./sources.ts";
import { replicaKey, type Subject, subjectsOf } from "./subject.ts";
import { count } from "./wording.ts";
import type { Controllers, Workload } from "./workloads.ts";

export interface ScanFlags extends ScopeFlags {
  prometheus?: URL;
  slow: number;
}

interface Scan {
  api: Api;
  /** Undefined for all namespaces. */
  namespace: string | undefined;
  flags: ScanFlags;
  notes: SourceNote[];
}

async function allControllers({ api, namespace, notes }: Scan): Promise<Controllers> {
  const replicaSets = await optional(notes, "ReplicaSets", () => readControllers(api, namespace, "ReplicaSet"));
  const jobs = await optional(notes, "Jobs", () => readControllers(api, namespace, "Job"));
  return new Map([...(replicaSets ?? []), ...(jobs ?? [])]);
}

async function addUse({ api, namespace, flags, notes }: Scan, subjects: Subject[]): Promise<void> {
  const uses = await optional(notes, "the metrics API", () => readUse(api, namespace, flags.selector));
  for (const subject of subjects) {
    const { workload, container, replicas } = subject;
    const seen = replicas.flatMap(({ pod }) => uses?.get(replicaKey(workload.namespace, pod, container.name)) ?? []);
    if (seen.length > 0) subject.use = seen.reduce((a, b) => Math.max(a, b));
  }
}

async function addHistory({ flags, notes }: Scan, subjects: Subject[]): Promise<void> {
  if (!flags.prometheus) {
    notes.push({ name: "Prometheus", used: false, problem: "give --prometheus URL, to find oversized requests" });
    return;
  }
  notes.push(await addPrometheusFigures(flags.prometheus, subjects, flags.slow));
}

async function addAutoscalers({ api, namespace, notes }: Scan, subjects: Subject[]): Promise<void> {
  const autoscalers = await optional(notes, "HorizontalPodAutoscalers", () => readAutoscalers(api, namespace));
  for (const subject of subjects) subject.autoscaler = autoscalers?.get(nameOf(subject.workload));
}

async function judgeAll(current: Scan, workloads: Workload[]): Promise<Judged[]> {
  const { api, namespace, flags, notes } = current;
  const subjects = workloads.flatMap((workload) => subjectsOf(workload, flags.slow));
  await addUse(current, subjects);
  await addHistory(current, subjects);
  await addAutoscalers(current, subjects);
  const unexplained = subjects.filter((subject) => needsCounters(subject, flags.slow));
  notes.push(...(await addKubeletCounters(api, unexplained)));
  const clusterOf = await readCluster(api, namespace, notes);
  const judged = subjects.map((subject) => ({
    subject,
    judgement: judge(subject, { cluster: clusterOf(subject.workload.namespace), slowSeconds: flags.slow }),
  }));
  return judged.sort(largestGainFirst);
}

async function withSelectors({ api }: Scan, judged: Judged[], neighbours: Workload[]): Promise<Selected[]> {
  const selected: Selected[] = [];
  for (const each of judged.filter(({ judgement }) => judgement.settings)) {
    // If the controller cannot be read, the pod's own labels are used.
    const matchLabels = await readMatchLabels(api, each.subject.workload).catch(() => undefined);
    selected.push({ ...each, selector: selectorFor(each.subject, neighbours, matchLabels) });
  }
  return selected;
}

export async function scan(flags: ScanFlags): Promise<number> {
  const api = await connect(flags);
  const namespace = namespaceOf(api, flags);
  const scope = namespace ? `namespace ${namespace}` : "all namespaces";
  const current: Scan = { api, namespace, flags, notes: [] };
  remark(`Reading the pods of ${scope}`);
  const controllers = await allControllers(current);
  const { workloads, pods, unreadable } = await readWorkloads(api, namespace, flags.selector, controllers);
  const problem = unreadable > 0 ? `${count(unreadable, "pod")} could not be read` : undefined;
  current.notes.unshift({ name: "pod status", used: true, problem });
  const judged = await judgeAll(current, workloads);
  const report = reportOf(judged, pods, current.notes);

  if (flags.output === "json") printJson(report);
  else if (flags.output === "html") print(asPage(report, scope, new Date()));
  else if (flags.output === "table") print(asTable(report, !namespace));
  else {
    // A rule must not match other workloads, including those that `-l` filtered out.
    const all = flags.selector ? (await readWorkloads(api, namespace, undefined, controllers)).workloads : workloads;
    const { text, leftOut } = asRules(report, await withSelectors(current, judged, all));
    print(text);
    for (const line of leftOut) remark(line);
  }
  return 0;
}
