/** Goes once through the pods and the workloads, and keeps what the checks of rules and workloads need. */

import type { V1Pod } from "@kubernetes/client-node";
import { admitLate, asSubmitted } from "../../shared/boost/admit.ts";
import type { Cluster } from "../../shared/boost/cluster.ts";
import { nameOf } from "../../shared/kube/controller-name.ts";
import type { FailedCreate } from "../../shared/kube/failed-create.ts";
import { namespaceOf, type Pod } from "../../shared/kube/pod.ts";
import { PLAN_ANNOTATION } from "../../shared/names.ts";
import { settingKeys } from "../../shared/policy/annotations.ts";
import type { Rule } from "../../shared/policy/rules.ts";
import type { Warning } from "../../shared/reasons.ts";
import type { Api } from "../../shared/runtime/api.ts";
import { isOnlyForHpa } from "../../shared/stored/plan.ts";
import { planForMissedPod, wasMissed } from "../../updater/pod/decide/missed.ts";
import type { Workload } from "../explain/manifests/manifests.ts";
import { listView } from "../list-view.ts";
import { type Exclusion, namespaceExclusions, podExclusion } from "./exclusions.ts";
import { readFailedCreates, type Shortfall, shortfallOf } from "./failed-creates.ts";
import type { Finding } from "./finding.ts";
import { type Forecast, forecastOf } from "./forecast.ts";
import { type History, type SeenPod, withPod } from "./history.ts";
import type { Installation } from "./installation.ts";
import { ListErrors } from "./list-errors.ts";
import { KINDS, listLivePods, listWorkloads, pluralOf, readWorkload, type Scope } from "./list-workloads.ts";
import { type Owner, ownerOf } from "./owner.ts";
import { noteUses, type RuleUse } from "./rule-use.ts";
import type { Settings } from "./settings.ts";

/** A workload that asks for a boost, or seems to try to. */
export interface Subject {
  owner: Owner;
  /** Its template, or else its newest pod. */
  pod: Pod;
  misplaced: Warning[];
  forecast: Forecast;
  history?: History | undefined;
  exclusion?: Exclusion | undefined;
  hasQuota: boolean;
  shortfall?: Shortfall | undefined;
  /** Why its controller last failed to create a pod. It is read only for a workload that lacks pods or plans. */
  failedCreate?: FailedCreate | undefined;
}

export interface Survey {
  subjects: Subject[];
  ruleUses: Map<Rule, RuleUse>;
  /** By the name of a workload with settings, why the webhook cannot read its pods. */
  unreadable: Map<string, string>;
  /** What could not be listed. */
  listErrors: Finding[];
  /** The kinds that a namespace's admin could not list, and that the checks do without. */
  unseen: string[];
}

interface Surveying extends Omit<Survey, "listErrors" | "unseen"> {
  settings: Settings;
  histories: Map<string, { owner: Owner; misplaced: Warning[]; history: History }>;
  clusterOf(namespace: string): Cluster;
  exclusionOf(pod: Pod): Promise<Exclusion | undefined>;
}

/** The scheduler has set `nodeName` since admission. */
const unbound = (pod: Pod): Pod => ({ ...pod, spec: { ...pod.spec, nodeName: undefined } });

const hasSettings = (pod: Pod): boolean => settingKeys(pod.metadata?.annotations).length > 0;

async function noteRules({ settings, ruleUses, clusterOf, exclusionOf }: Surveying, pod: Pod): Promise<void> {
  const { rules = [] } = settings.options;
  if (rules.length === 0) return;
  noteUses(ruleUses, rules, { pod, cluster: clusterOf(namespaceOf(pod)), isExcluded: !!(await exclusionOf(pod)) });
}

/** The updater has had time to take on a pod that is older than this. */
const TAKEN_ON_WITHIN_MS = 15_000;

function missedStateOf({ settings: { options }, clusterOf }: Surveying, live: V1Pod, pod: Pod): SeenPod["missed"] {
  const cluster = clusterOf(namespaceOf(pod));
  const containers = (wasMissed(live) && admitLate(pod, options, cluster)?.containers) || [];
  if (containers.every(isOnlyForHpa)) return undefined;
  const isOld = Date.now() > Date.parse(String(live.metadata?.creationTimestamp)) + TAKEN_ON_WITHIN_MS;
  return isOld && planForMissedPod(live, options, cluster, Date.now()) ? "overdue" : "warm";
}

async function addPod(surveying: Surveying, live: V1Pod): Promise<void> {
  const { histories, unreadable } = surveying;
  const owner = ownerOf(live.metadata ?? {});
  const read = readWorkload("Pod", live);
  if (typeof read === "string") {
    if (settingKeys(live.metadata?.annotations).length > 0) unreadable.set(nameOf(owner), read);
    return;
  }
  const { misplaced } = read;
  const pod = unbound(read.pod);
  await noteRules(surveying, pod);
  const hasPlan = pod.metadata?.annotations?.[PLAN_ANNOTATION] !== undefined;
  const missed = missedStateOf(surveying, live, pod);
  if (!hasPlan && !missed && !hasSettings(pod) && misplaced.length === 0) return;
  const createdAt = Date.parse(String(live.metadata?.creationTimestamp));
  const history = withPod(histories.get(nameOf(owner))?.history, { pod, createdAt, missed });
  histories.set(nameOf(owner), { owner, misplaced, history });
}

async function addSubject(surveying: Surveying, owner: Owner, misplaced: Warning[], workload?: Workload) {
  const { settings, histories, clusterOf } = surveying;
  const history = histories.get(nameOf(owner))?.history;
  histories.delete(nameOf(owner));
  const cluster = clusterOf(owner.namespace);
  // A quota's headroom applies only to the next pod. If pods exist, their plans already show the quota's effect.
  const binding = history ? { ...cluster, quotas: [] } : cluster;
  const candidates = [workload?.pod, history && asSubmitted(history.latest.pod)]
    .filter((pod) => !!pod)
    .map((pod) => ({ pod, forecast: forecastOf(pod, settings.options, binding) }));
  // A rule may match only what another webhook adds to the template.
  const chosen = candidates.find(({ forecast }) => forecast.requester.by === "rule") ?? candidates[0];
  if (!chosen) return;
  const { pod, forecast } = chosen;
  if (forecast.requester.by === "nothing" && !hasSettings(pod) && misplaced.length + forecast.warnings.length === 0)
    return;
  const exclusion = await surveying.exclusionOf(pod);
  const [hasQuota, shortfall] = [!!cluster.quotas?.length, workload && shortfallOf(workload, history?.pods ?? 0)];
  surveying.subjects.push({ owner, pod, misplaced, forecast, history, exclusion, hasQuota, shortfall });
}

export async function survey(
  api: Api,
  scope: Scope,
  installation: Installation | undefined,
  settings: Settings,
): Promise<Survey> {
  const listErrors = new ListErrors(scope);
  const webhook = installation?.webhook;
  const ofNamespace = namespaceExclusions(api, webhook);
  // What a namespace's admin may not read of the whole cluster only leaves a boost uncut.
  const ofView = scope.namespace && !installation ? new ListErrors(scope) : listErrors;
  const view = await listView(api, scope.namespace, settings, (what, read) => ofView.attempt(what, read));
  const surveying: Surveying = {
    subjects: [],
    ruleUses: new Map(),
    unreadable: new Map(),
    histories: new Map(),
    settings,
    clusterOf: (namespace) => view.clusterOf(namespace),
    exclusionOf: async (pod) =>
      webhook && ((await ofNamespace(namespaceOf(pod))) ?? podExclusion(webhook, pod.metadata?.labels)),
  };
  await listErrors.attempt("pods", async () => {
    for await (const pod of listLivePods(api, scope)) await addPod(surveying, pod);
  });
  for (const kind of KINDS) {
    await listErrors.attempt(pluralOf(kind), async () => {
      for await (const workload of listWorkloads(api, kind, scope)) {
        const { namespace, name, pod, misplaced } = workload;
        await noteRules(surveying, pod);
        await addSubject(surveying, { kind, namespace, name }, misplaced, workload);
      }
    });
  }
  // What is left are bare pods, and those of controllers whose templates we do not list.
  for (const { owner, misplaced } of [...surveying.histories.values()]) await addSubject(surveying, owner, misplaced);
  const { subjects, ruleUses, unreadable } = surveying;
  if (subjects.some(({ shortfall, history }) => shortfall || (history && history.boosted < history.pods))) {
    const failedCreates = await listErrors.attempt("events", () => readFailedCreates(api, scope.namespace));
    for (const subject of subjects) subject.failedCreate = failedCreates?.get(nameOf(subject.owner));
  }
  return {
    subjects,
    ruleUses,
    unreadable,
    listErrors: listErrors.findings(),
    unseen: ofView === listErrors ? [] : ofView.unread,
  };
}
