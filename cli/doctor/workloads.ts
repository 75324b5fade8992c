/** Whether each workload that asks for a boost gets one, and if not, why. */

import { nameOf } from "../../shared/kube/controller-name.ts";
import { mayBeForABoost } from "../../shared/kube/failed-create.ts";
import { allContainers, type Pod } from "../../shared/kube/pod.ts";
import { DOMAIN } from "../../shared/names.ts";
import { readAnnotations } from "../../shared/policy/annotations.ts";
import { type Policy, SIZE_KEYS } from "../../shared/policy/policy.ts";
import type { Rule } from "../../shared/policy/rules.ts";
import { REASONS, type Reason, type StoredWarning, type Warning } from "../../shared/reasons.ts";
import { isLikelyInjected } from "../explain/injected.ts";
import { type Finding, fail, ok, orOk, warn } from "./finding.ts";
import { obstacleAmong, type Requester } from "./forecast.ts";
import type { History } from "./history.ts";
import { howToRecreate } from "./owner.ts";
import { nameOfRule } from "./rule-use.ts";
import type { Settings } from "./settings.ts";
import type { Subject, Survey } from "./survey.ts";
import { cureFor } from "./wording.ts";

type Setup = Pick<Settings, "vpa" | "pause">;

type Diagnosis = (subject: Subject, setup: Setup) => Finding | undefined;

const isQuiet = (requester: Requester): boolean => requester.by === "rule" && requester.quiet;

const injectedKeys = ({ forecast, pod }: Subject): Warning[] =>
  forecast.warnings.filter((warning) => isLikelyInjected(warning, pod));

/** Another check reports those once, for all the workloads there. */
const isOfNamespace = ({ namespace }: Warning): boolean => namespace !== undefined;

const mistakesOf = ({ misplaced, forecast, pod }: Subject): Warning[] =>
  [...misplaced, ...forecast.warnings].filter(
    (warning) =>
      REASONS[warning.reason].kind === "invalid" && !isLikelyInjected(warning, pod) && !isOfNamespace(warning),
  );

/** Whoever wrote the rule may not own the template. */
const cureOfObstacle = (obstacle: StoredWarning, requester: Requester): string =>
  requester.by === "rule" ? `${cureFor(obstacle)} Or keep it out of ${nameOfRule(requester.rule)}.` : cureFor(obstacle);

function podsOf({ owner }: Subject, count: number, { pods }: History): string {
  if (owner.kind === "Pod") return nameOf(owner);
  const all = pods === 1 ? "the pod" : `all ${pods} pods`;
  return `${count === pods ? all : `${count} of ${pods} pods`} of ${nameOf(owner)}`;
}

/**
 * Whether the rule names this namespace exactly. A wildcard would also match it with a `?` added at one end, which no
 * real namespace has.
 */
const namesExactly = ({ namespaces }: Rule, namespace: string): boolean =>
  !!namespaces?.(namespace) && !namespaces(`${namespace}?`) && !namespaces(`?${namespace}`);

/** A wildcard rule is meant only for the namespaces that the webhook serves, so excluded ones are not reported. */
const isExcluded: Diagnosis = ({ owner, exclusion, forecast: { requester } }) => {
  const isMeant = requester.by !== "rule" || (!requester.quiet && namesExactly(requester.rule, owner.namespace));
  return exclusion && isMeant ? fail(`${nameOf(owner)} gets no boost: ${exclusion.why}`, exclusion.cure) : undefined;
};

/** Reasons that depend on the template's sizes. Another webhook may add the sizes or the containers that it lacks. */
const OF_TEMPLATE_SIZES: Reason[] = ["BestEffort", "NothingToRaise", "NotThrottled"];

const cannotBeBoosted: Diagnosis = (subject) => {
  const { owner, forecast, history } = subject;
  const obstacle = forecast.boosted ? undefined : obstacleAmong(forecast.warnings);
  if (!obstacle) return undefined;
  const mayBeCompleted = !!history?.boosted || injectedKeys(subject).length > 0;
  if (mayBeCompleted && OF_TEMPLATE_SIZES.includes(obstacle.reason)) return undefined;
  return fail(`${nameOf(owner)} gets no boost: ${obstacle.cause}`, cureOfObstacle(obstacle, forecast.requester));
};

const cannotCreatePods: Diagnosis = ({ owner, shortfall, failedCreate }) => {
  const message = shortfall && (shortfall.message ?? failedCreate?.message);
  if (!message) return undefined;
  const finding = `${nameOf(owner)} cannot create pods: ${message}`;
  return mayBeForABoost(message)
    ? fail(
        finding,
        `Fix what the message names. To rule the boost out, set ${DOMAIN}/enabled: "false" in its template.`,
      )
    : warn(finding, "Fix what the message names. That refusal is not about the boost.");
};

/** After a policy has refused our label or our annotation, pods are admitted with no plan. */
const metadataWasRefused: Diagnosis = (subject) => {
  const { history, failedCreate } = subject;
  if (!history || history.boosted === history.pods || !failedCreate?.namesMetadata) return undefined;
  return fail(
    `${podsOf(subject, history.pods - history.boosted, history)} got no boost: an earlier pod was refused: ${failedCreate.message}`,
    `Allow the labels and annotations of ${DOMAIN}. Its pods are then boosted once that event has expired.`,
  );
};

const podsWereRefused: Diagnosis = (subject) => {
  const { owner, forecast, history } = subject;
  if (!history?.refused) return undefined;
  const { count, obstacle } = history.refused;
  return (history.boosted > 0 ? warn : fail)(
    `${podsOf(subject, count, history)} got no boost, with the warning: ${obstacle.message}`,
    `${cureOfObstacle(obstacle, forecast.requester)} Then ${howToRecreate(owner)}.`,
  );
};

const podsWereMissed: Diagnosis = (subject) => {
  const { history } = subject;
  if (!history?.missed) return undefined;
  if (history.overdue === 0)
    return ok(`note: ${podsOf(subject, history.missed, history)} missed admission, and will be boosted at a restart`);
  return fail(
    `${podsOf(subject, history.overdue, history)} missed admission, and the updater has not made up for it`,
    "Get the check of the lease to pass, and read the updater's log.",
  );
};

const SIZES = Object.values(SIZE_KEYS).flatMap((keys) => Object.values(keys));

/** `1x` and `enabled: "false"` count, since they say that no boost is wanted. */
const decidesOnSize = (policy: Policy): boolean =>
  policy.enabled === false || !!policy["oom-bump"] || SIZES.some((key) => policy[key]);

const settingsAskForNothing: Diagnosis = ({ owner, pod, misplaced, forecast, history }, { vpa }) => {
  const policies = [...readAnnotations(pod, () => {}).values()];
  // A VerticalPodAutoscaler may give the amount.
  if (vpa || history?.boosted || misplaced.length + forecast.warnings.length > 0 || policies.some(decidesOnSize))
    return undefined;
  return warn(`${nameOf(owner)} gets no boost: none of its settings gives an amount`, `Add ${DOMAIN}/cpu: auto.`);
};

/** The first that applies is the workload's one reason for getting no boost. */
function diagnosesFor(subject: Subject): Diagnosis[] {
  const { requester, boosted } = subject.forecast;
  if (requester.by === "nothing" && injectedKeys(subject).length === 0) return [settingsAskForNothing];
  if (subject.exclusion) return [isExcluded];
  if (isQuiet(requester) && !boosted) return [];
  return [cannotCreatePods, cannotBeBoosted, podsWereRefused, metadataWasRefused, podsWereMissed];
}

function whyNoBoost(subject: Subject, setup: Setup): Finding[] {
  // While paused no workload gets a boost, and another check says so once.
  return (setup.pause?.pause ? [cannotCreatePods] : diagnosesFor(subject))
    .flatMap((diagnose) => diagnose(subject, setup) ?? [])
    .slice(0, 1);
}

const hasContainer = ({ spec }: Pod, name: string): boolean => allContainers(spec).some((each) => each.name === name);

function notesOnSidecars(subject: Subject): Finding[] {
  const { owner, history } = subject;
  return [...new Set(injectedKeys(subject).flatMap(({ container }) => container ?? []))].map((name) =>
    history && !hasContainer(history.latest.pod, name)
      ? warn(
          `${nameOf(owner)} has settings for ${name}, which was not injected`,
          "Turn on that sidecar's injection, or remove them.",
        )
      : ok(`note: ${nameOf(owner)} has settings for ${name}, taken to be an injected sidecar`),
  );
}

export function findingsOn(subject: Subject, setup: Setup): Finding[] {
  const mistakes = mistakesOf(subject).map((each) => fail(`${nameOf(subject.owner)}: ${each.message}`, cureFor(each)));
  return [...mistakes, ...whyNoBoost(subject, setup), ...notesOnSidecars(subject)];
}

const cannotBeRead = ([name, why]: [string, string]): Finding =>
  fail(`${name} gets no boost: the webhook cannot read ${why}`, "Bring that within the limit, or remove the settings.");

export function checkWorkloads({ subjects, unreadable, listErrors, unseen }: Survey, settings: Settings): Finding[] {
  const findings = subjects.flatMap((subject) => findingsOn(subject, settings));
  const whose = settings.problem ? "whose own settings ask" : "that asks";
  const without = unseen.length > 0 ? `, as far as can be told without the cluster's ${unseen.join(", ")}` : "";
  return orOk(
    [...findings, ...[...unreadable].map(cannotBeRead), ...listErrors],
    settings.pause?.pause
      ? "no workload has a wrong setting"
      : `every workload ${whose} for a boost gets one${without}`,
  );
}
