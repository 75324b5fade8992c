/** Reads CPU throttling from the kubelets, through the API server. That needs permission for `nodes/proxy`. */

import { createInterface } from "node:readline";
import { type Api, path } from "../../shared/runtime/api.ts";
import { printToStderr } from "../terminal.ts";
import { countersOf, parseLine, type Sample, THROTTLED, USAGE } from "./cadvisor.ts";
import type { SourceNote } from "./report.ts";
import { askEach } from "./sources.ts";
import { replicaKey, type Subject } from "./subject.ts";
import { count } from "./wording.ts";

const NAME = "the kubelets";
/** Each answer is some megabytes. */
const MAX_NODES = 100;

const keyOfTypical = ({ workload, typical, container }: Subject): string =>
  replicaKey(workload.namespace, typical?.pod ?? "", container.name);

async function askKubelet(api: Api, node: string, subjects: Subject[]): Promise<boolean> {
  const input = await api.open("GET", path`/api/v1/nodes/${node}/proxy/metrics/cadvisor`, {
    accept: "text/plain, */*",
    silenceMs: 10_000,
  });
  const samples = new Map<string, Sample>();
  for await (const line of createInterface({ input })) {
    const sample = parseLine(line);
    if (!sample) continue;
    // After a restart, cAdvisor still lists the previous container for a while, with an older timestamp.
    const key = `${sample.metric} ${sample.key}`;
    if (sample.at > (samples.get(key)?.at ?? 0)) samples.set(key, sample);
  }
  for (const subject of subjects) {
    const [usage, throttled] = [USAGE, THROTTLED].map((metric) => samples.get(`${metric} ${keyOfTypical(subject)}`));
    subject.counters = usage && countersOf(usage, throttled);
  }
  return subjects.some(({ counters }) => counters);
}

/** Sets `counters` on each subject that a kubelet has metrics for. */
export async function addKubeletCounters(api: Api, subjects: readonly Subject[]): Promise<SourceNote[]> {
  const byNode = new Map<string, Subject[]>();
  for (const subject of subjects) {
    const node = subject.typical?.node;
    if (node && !subject.isPlainInit) byNode.set(node, [...(byNode.get(node) ?? []), subject]);
  }
  if (byNode.size === 0) return [];
  const nodes = [...byNode].sort(([, a], [, b]) => b.length - a.length).slice(0, MAX_NODES);
  printToStderr(`Asking ${count(nodes.length, "kubelet")}`);
  const note = await askEach(NAME, nodes, ([node, here]) => askKubelet(api, node, here));
  const cut = byNode.size > nodes.length ? `only ${nodes.length} of ${byNode.size} were asked` : undefined;
  return [{ ...note, problem: note.problem ?? cut }];
}
