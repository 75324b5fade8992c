import type { CoreV1Event, V1ObjectMeta, V1Pod } from "@kubernetes/client-node";
import { isRule } from "../../shared/boost/auto.ts";
import { nameOf } from "../../shared/kube/controller-name.ts";
import { CSA_LABEL, FIELD_MANAGER, MANAGED_LABEL } from "../../shared/names.ts";
import { REASONS } from "../../shared/reasons.ts";
import { type Api, collection, listAll } from "../../shared/runtime/api.ts";
import { boosts, isOnlyForHpa } from "../../shared/stored/plan.ts";
import { type ManagedPod, toManagedPod } from "../../updater/pod/observe/managed-pod.ts";
import { at, type Workload } from "../explain/manifests/manifests.ts";
import { checkAutoscalers, type Holding } from "./autoscalers.ts";
import { type Finding, fail, orOk, warn } from "./finding.ts";
import { leftoverIn } from "./leftovers.ts";
import { ListErrors } from "./list-errors.ts";
import { listLivePods, listWorkloads, type Scope } from "./list-workloads.ts";
import { checkMetricsApi } from "./metrics-api.ts";
import { dependenceOnBoost } from "./needs-boost.ts";
import { howToRecreate, ownerOf } from "./owner.ts";

/** Each leaves a label or an annotation on the pods that it boosts. */
const OTHER_BOOSTERS = [
  { booster: "kube-startup-cpu-boost", mark: /^autoscaling\.x-k8s\.io\/startup-cpu-boost$/ },
  { booster: "the VerticalPodAutoscaler's startup boost", mark: /^(vpaCpuStartupBoost\/|startup-cpu-boost$)/ },
];

const nameOfPod = ({ namespace, name }: V1ObjectMeta): string => `${namespace}/${name}`;

/**
 * A finding whose message does not name the pod yet. Pods of one workload with the same reason are reported together.
 */
type Trouble = Finding & { reason: string };

/** A pod's metadata, with all that the updater would read of it. */
type Examined = V1ObjectMeta & { managed: ManagedPod; live: V1Pod };

/** `failedWrites` maps a pod's UID to the time of its WriteFails event. */
type Symptom = (pod: Examined, failedWrites: ReadonlyMap<string | undefined, string>) => Trouble | undefined;

const statusesOf = ({ managed }: Examined) => managed.status?.containers ?? [];
const plansOf = ({ managed }: Examined) => managed.plan?.containers ?? [];

const hasAutoHold = (pod: Examined): boolean => plansOf(pod).some((each) => each.autoHold && !isOnlyForHpa(each));

const holdsCpuBoost = (pod: Examined): boolean =>
  plansOf(pod).some((each) => each.hold > 0 && (boosts(each, "cpu") || !!each.requestForHpa));

/** A rule's `auto` is meant for all pods, but one that asks for `auto` itself expects it to do something. */
const needsHpa = (pod: Examined): boolean =>
  plansOf(pod).every(isOnlyForHpa) && plansOf(pod).some(({ sources }) => !isRule(sources.cpu ?? ""));

const lackedRoomForHpa = (pod: Examined): boolean => statusesOf(pod).some(({ hpa }) => hpa?.lackedRoom);

const planIsDamaged: Symptom = ({ labels, managed }) => {
  if (labels?.[MANAGED_LABEL] !== "true" || managed.plan) return undefined;
  const { cause, cure } = REASONS.DamagedPlan;
  return { reason: "DamagedPlan", ...fail(`is stuck: DamagedPlan: ${cause}`, cure) };
};

const keptItsBoost: Symptom = (pod) => {
  const leftover = leftoverIn(pod.managed);
  if (!leftover) return undefined;
  const cure = `Resize it with kubectl patch --subresource=resize, or ${howToRecreate(ownerOf(pod))}.`;
  return { reason: "KeptBoost", ...fail(`has kept part of its boost: ${leftover}`, cure) };
};

const isStuck: Symptom = (pod) => {
  const stuck = statusesOf(pod).find(({ phase }) => phase === "stuck");
  if (!stuck) return undefined;
  const { cause, cure } = REASONS[stuck.reason];
  return { reason: stuck.reason, ...fail(`is stuck: ${stuck.reason}: ${stuck.message ?? cause}`, cure) };
};

/** An event records a failed write, but nothing records the recovery. So this is only a warning. */
const writesFailed: Symptom = ({ uid }, failedWrites) => {
  const time = failedWrites.get(uid);
  if (!time) return undefined;
  return { reason: "WriteFails", ...warn(`had the event WriteFails at ${time}`, REASONS.WriteFails.cure) };
};

const waitsForRoom: Symptom = (pod) => {
  if (!statusesOf(pod).some(({ reason }) => reason === "WaitingForRoom")) return undefined;
  const cure = "Add capacity, or set when-full: shrink.";
  return { reason: "WaitingForRoom", ...warn("waits for a node with room for its boost", cure) };
};

const neverSettled: Symptom = (pod) => {
  const status = statusesOf(pod).find(({ endedBy }) => endedBy === "NeverSettled");
  if (!status) return undefined;
  const message = `never settled: container ${status.name} of ${nameOf(ownerOf(pod))}: ${status.warmUp?.outcome}`;
  return { reason: "NeverSettled", ...warn(message, REASONS.NeverSettled.cure) };
};

const dependsOnBoost: Symptom = ({ live, managed }) => {
  const why = dependenceOnBoost(live, managed);
  const cure = "Raise that probe's failureThreshold, so that it also starts during a pause or while no updater runs.";
  return why ? { reason: "DependsOnBoost", ...warn(`depends on its boost: ${why}`, cure) } : undefined;
};

/** A pod is reported for the first of these that applies. */
const SYMPTOMS: Symptom[] = [
  planIsDamaged,
  isStuck,
  keptItsBoost,
  writesFailed,
  waitsForRoom,
  neverSettled,
  dependsOnBoost,
];

async function readFailedWrites(api: Api, { namespace }: Scope) {
  const events = await listAll<CoreV1Event>(api, collection("/api/v1", "events", namespace), {
    fieldSelector: `reason=WriteFails,source=${FIELD_MANAGER}`,
  });
  return new Map(events.map(({ involvedObject, lastTimestamp }) => [involvedObject.uid, String(lastTimestamp)]));
}

interface TroubleGroup {
  example: V1ObjectMeta;
  trouble: Trouble;
  count: number;
}

function findingOn({ example, trouble: { reason: _reason, ...finding }, count }: TroubleGroup): Finding {
  const others = count > 1 ? `, like ${count - 1} more of ${nameOf(ownerOf(example))},` : "";
  return { ...finding, message: `pod ${nameOfPod(example)}${others} ${finding.message}` };
}

function boostersThatMarked({ labels, annotations }: V1ObjectMeta): string[] {
  const keys = Object.keys({ ...labels, ...annotations });
  return OTHER_BOOSTERS.filter(({ mark }) => keys.some((key) => mark.test(key))).map(({ booster }) => booster);
}

const runsCsa = ({ pod, manifest }: Workload): boolean =>
  pod.spec.containers.some(({ image }) => image?.includes("container-startup-autoscaler")) &&
  at(manifest.value, ["spec", "replicas"]) !== 0;

/** Finds running Deployments of CSA. Its label on a pod does not prove that it runs, because we read that label too. */
async function runningCsas(api: Api): Promise<string[]> {
  const found: string[] = [];
  for await (const deployment of listWorkloads(api, "Deployment"))
    if (runsCsa(deployment)) found.push(`container-startup-autoscaler (${nameOf(deployment)})`);
  return found;
}

const anotherBoosterActs = (booster: string, pod: string): Finding =>
  fail(`another booster, ${booster}, also acts on pods such as ${pod}`, "Keep one booster for each workload.");

export async function checkPods(api: Api, scope: Scope): Promise<Finding[]> {
  const listErrors = new ListErrors(scope);
  const failedWrites = (await listErrors.attempt("events", () => readFailedWrites(api, scope))) ?? new Map();
  const troubled = new Map<string, TroubleGroup>();
  /** Each booster is reported once, with one pod as an example. */
  const examples = new Map<string, string>();
  const holding = new Map<string, Holding>();
  let csaPod: string | undefined;
  let autoHoldPod: string | undefined;
  const selector = [MANAGED_LABEL, scope.selector].filter(Boolean).join(",");
  for await (const live of listLivePods(api, { ...scope, selector })) {
    const pod = { ...live.metadata, managed: toManagedPod(live), live };
    const owner = ownerOf(pod);
    const [trouble] = SYMPTOMS.flatMap((symptom) => symptom(pod, failedWrites) ?? []);
    if (trouble) {
      const key = `${nameOf(owner)} ${trouble.reason}`;
      troubled.set(key, { example: live.metadata ?? {}, trouble, count: (troubled.get(key)?.count ?? 0) + 1 });
    }
    for (const booster of boostersThatMarked(pod)) examples.set(booster, nameOfPod(pod));
    if (pod.labels?.[CSA_LABEL] === "true") csaPod = nameOfPod(pod);
    if (!autoHoldPod && hasAutoHold(pod)) autoHoldPod = nameOfPod(pod);
    const lackedRoom = holding.get(nameOf(owner))?.lackedRoom || lackedRoomForHpa(pod);
    if (holdsCpuBoost(pod)) holding.set(nameOf(owner), { lackedRoom, needsHpa: needsHpa(pod) });
  }
  if (csaPod) {
    const csas = await listErrors.attempt("the deployments of all namespaces", () => runningCsas(api));
    for (const booster of csas ?? []) examples.set(booster, csaPod);
  }
  const boosters = [...examples].map(([booster, pod]) => anotherBoosterActs(booster, pod));
  const metricsApi = autoHoldPod ? await checkMetricsApi(api, autoHoldPod) : undefined;
  const autoscalers = await listErrors.attempt("horizontalpodautoscalers", () => checkAutoscalers(api, scope, holding));
  return orOk(
    [
      ...[...troubled.values()].map(findingOn),
      ...boosters,
      metricsApi,
      ...(autoscalers ?? []),
      ...listErrors.findings(),
    ],
    "no pod is stuck or has kept its boost, and no other booster acts on ours",
  );
}
