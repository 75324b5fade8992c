/** Reads the cluster, judges each container, and prints the result. It writes nothing to the cluster. */

import { nameOf } from "../../shared/kube/controller-name.ts";
import type { Api } from "../../shared/runtime/api.ts";
import { connect } from "../kubectl.ts";
import { listView } from "../list-view.ts";
import { print, printJson, printToStderr } from "../terminal.ts";
import { asPage } from "./as-page.ts";
import { asRules, type Selected } from "./as-rules.ts";
import { asTable } from "./as-table.ts";
import { readAutoscalers } from "./autoscalers.ts";
import { type ScanFlags, scopeOf } from "./flags.ts";
import { judge, needsCounters } from "./judge.ts";
import { countedOncePerPod } from "./once-per-pod.ts";
import { connectToPrometheus, type Prometheus } from "./prometheus.ts";
import { addKubeletCounters } from "./read-kubelets.ts";
import { readAllControllers, readMatchLabels, readWorkloads } from "./read-pods.ts";
import { addPrometheusFigures } from "./read-prometheus.ts";
import { readUse } from "./read-use.ts";
import { type Judged, largestGainFirst, reportOf, type SourceNote } from "./report.ts";
import { selectorFor } from "./selector.ts";
import { optional, withoutRepeats } from "./sources.ts";
import { replicaKey, type Subject, subjectsOf } from "./subject.ts";
import { count } from "./wording.ts";
import type { Workload } from "./workloads.ts";

interface Scan {
  api: Api;
  prometheus: Prometheus | undefined;
  /** Undefined for all namespaces. */
  namespace: string | undefined;
  flags: ScanFlags;
  notes: SourceNote[];
}

async function addUse({ api, namespace, flags, notes }: Scan, subjects: Subject[]): Promise<void> {
  const uses = await optional(notes, "the metrics API", () => readUse(api, namespace, flags.selector));
  for (const subject of subjects) {
    const { workload, container, replicas } = subject;
    const seen = replicas.flatMap(({ pod }) => uses?.get(replicaKey(workload.namespace, pod, container.name)) ?? []);
    if (seen.length > 0) subject.use = seen.reduce((a, b) => Math.max(a, b));
  }
}

async function addHistory({ prometheus, flags, notes }: Scan, subjects: Subject[]): Promise<void> {
  if (!prometheus) {
    notes.push({ name: "Prometheus", used: false, problem: "give --prometheus URL, to find oversized requests" });
    return;
  }
  notes.push(await addPrometheusFigures(prometheus, subjects, flags.slow));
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
  const view = await listView(api, namespace, {}, (what, read) => optional(notes, what, read));
  const judged = subjects.map((subject) => ({
    subject,
    judgement: judge(subject, { cluster: view.clusterOf(subject.workload.namespace), slowSeconds: flags.slow }),
  }));
  return countedOncePerPod(judged);
}

async function withSelectors(api: Api, judged: Judged[], neighbours: Workload[]): Promise<Selected[]> {
  const selected: Selected[] = [];
  for (const each of judged.filter(({ judgement }) => judgement.settings)) {
    // If the controller cannot be read, the pod's own labels are used.
    const matchLabels = await readMatchLabels(api, each.subject.workload).catch(() => undefined);
    selected.push({ ...each, selector: selectorFor(each.subject, neighbours, matchLabels) });
  }
  return selected;
}

async function scanOne(current: Scan) {
  const { api, namespace, flags, notes } = current;
  const controllers = await readAllControllers(api, namespace, notes);
  const { workloads, pods, unreadable } = await readWorkloads(api, namespace, flags.selector, controllers);
  const problem = unreadable > 0 ? `${count(unreadable, "pod")} could not be read` : undefined;
  notes.unshift({ name: "pod status", used: true, problem });
  const judged = await judgeAll(current, workloads);
  // A rule must not match other workloads, including those that `-l` filtered out.
  const needsAll = flags.output === "rules" && flags.selector;
  const neighbours = needsAll ? (await readWorkloads(api, namespace, undefined, controllers)).workloads : workloads;
  return { judged, pods, notes, neighbours };
}

export async function scan(flags: ScanFlags): Promise<number> {
  const prometheus = await connectToPrometheus(flags);
  const api = await connect(flags);
  const { namespaces, scope } = scopeOf(api, flags);
  printToStderr(`Reading the pods of ${scope}`);
  const parts: Awaited<ReturnType<typeof scanOne>>[] = [];
  for (const namespace of namespaces) parts.push(await scanOne({ api, prometheus, namespace, flags, notes: [] }));
  const judged = parts.flatMap((each) => each.judged).sort(largestGainFirst);
  const pods = parts.reduce((sum, each) => sum + each.pods, 0);
  const report = reportOf(judged, pods, withoutRepeats(parts.flatMap((each) => each.notes)));

  if (flags.output === "json") printJson(report);
  else if (flags.output === "html") print(asPage(report, scope, new Date()));
  else if (flags.output === "table") print(asTable(report, !namespaces[0] || namespaces.length > 1));
  else {
    const neighbours = parts.flatMap((each) => each.neighbours);
    const { text, leftOut } = asRules(report, await withSelectors(api, judged, neighbours));
    print(text);
    for (const line of leftOut) printToStderr(line);
  }
  return 0;
}
