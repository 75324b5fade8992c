/**
 * What the cluster's admission policies make of the boosted sizes. A policy that matches only `pods` never sees a raise
 * after creation. And a controller that has used up its events does not report that a policy refuses its boosted pods.
 */

import { nameOf } from "../../shared/kube/controller-name.ts";
import { mayBeForABoost } from "../../shared/kube/failed-create.ts";
import type { Container, Pod } from "../../shared/kube/pod.ts";
import type { Resources } from "../../shared/kube/size.ts";
import { DOMAIN, POD_LEVEL } from "../../shared/names.ts";
import type { Api } from "../../shared/runtime/api.ts";
import type { ContainerPlan } from "../../shared/stored/plan.ts";
import { ASK_FOR_PERMISSION, type Finding, fail, notChecked, ok, warn } from "./finding.ts";
import { probeLike, submit } from "./probe.ts";
import type { Subject, Survey } from "./survey.ts";

type SizeOf = (plan: ContainerPlan) => Resources | undefined;

/** A probe like the workload's pods, with these sizes. The webhook leaves it as it is. */
function probeAt({ pod, forecast }: Subject, size: SizeOf) {
  const sizeFor = (name: string) => forecast.plans.filter((each) => each.name === name).map(size)[0];
  const resize = (each: Container): Container => ({ ...each, resources: sizeFor(each.name) ?? each.resources });
  const { containers, initContainers, resources } = pod.spec;
  const spec: Pod["spec"] = {
    ...pod.spec,
    containers: containers.map(resize),
    initContainers: initContainers?.map(resize),
    resources: sizeFor(POD_LEVEL) ?? resources,
  };
  const probe = probeLike({ ...pod, spec });
  return { ...probe, metadata: { ...probe.metadata, annotations: { [`${DOMAIN}/enabled`]: "false" } } };
}

type Verdict = { kind: "passes" | "forbidden" } | { kind: "refusesBoost" | "refusesAnySize"; message: string };

/** Quotas are checked after all policies, so a pod that a quota refuses has passed those. */
async function verdictOn(api: Api, subject: Subject, size: SizeOf): Promise<Verdict> {
  async function refusalAt(at: SizeOf) {
    const answer = await submit(api, subject.owner.namespace, probeAt(subject, at));
    return answer.kind === "admitted" || /quota/.test(answer.message) ? undefined : answer;
  }
  const boosted = await refusalAt(size);
  if (!boosted) return { kind: "passes" };
  if (boosted.kind === "forbidden") return { kind: "forbidden" };
  const isForBoost = mayBeForABoost(boosted.message) && !(await refusalAt(() => undefined));
  return { kind: isForBoost ? "refusesBoost" : "refusesAnySize", message: boosted.message };
}

/** The sizes to try a workload at, and what it means if only those are refused. */
function trialOf({ owner, shortfall, forecast: { plans } }: Subject) {
  const isBoostedAtCreation = plans.some(({ raisedWhenRunning }) => !raisedWhenRunning);
  if (shortfall && isBoostedAtCreation) {
    const finding = (message: string) =>
      fail(
        `${nameOf(owner)} lacks pods, and a dry run shows that its boost is refused: ${message}`,
        "Use cpu: auto, or keep the boost within what is allowed with cpu-limit or the chart's max.cpu.",
      );
    return { size: ({ heldBack, startup }: ContainerPlan) => heldBack ?? startup, finding };
  }
  if (!plans.some(({ heldBack }) => heldBack)) return undefined;
  const finding = (message: string) =>
    warn(
      `${nameOf(owner)} is raised after creation to a size that a new pod is refused for: ${message}`,
      "Unless that policy also matches pods/resize, the raise passes it unseen. Add pods/resize to it, or set the chart's max.cpu.",
    );
  return { size: ({ startup }: ContainerPlan) => startup, finding };
}

export async function checkPolicies(api: Api, { subjects, listErrors }: Survey): Promise<Finding[]> {
  const findings: Finding[] = [];
  const untried = new Map<string, Finding>();
  /** Workloads of one namespace that have the same sizes are tried once. */
  const verdicts = new Map<string, Verdict>();
  for (const subject of subjects) {
    const trial = !subject.exclusion && trialOf(subject);
    if (!trial) continue;
    const { namespace } = subject.owner;
    const key = JSON.stringify([namespace, subject.forecast.plans.map(trial.size)]);
    const verdict = verdicts.get(key) ?? (await verdictOn(api, subject, trial.size));
    verdicts.set(key, verdict);
    if (verdict.kind === "refusesBoost") findings.push(trial.finding(verdict.message));
    if (verdict.kind === "forbidden")
      untried.set(verdict.kind, notChecked(`you may not create a dry-run pod in ${namespace}`, ASK_FOR_PERMISSION));
    if (verdict.kind === "refusesAnySize") {
      const why = `a dry-run pod in ${namespace} is refused with or without a boost: ${verdict.message}`;
      untried.set(verdict.kind, notChecked(why, "Compare the boosted sizes with your policies yourself."));
    }
  }
  const all = [...findings, ...untried.values()];
  if (all.length > 0) return all;
  if (listErrors.length > 0)
    return [notChecked("not all workloads could be listed", "Fix what keeps the workloads check from running.")];
  return [
    ok(verdicts.size > 0 ? "no policy refuses a size that pods are raised to" : "no pod is raised after its creation"),
  ];
}
