import { nameOf } from "../../shared/kube/controller-name.ts";
import type { Rule } from "../../shared/policy/rules.ts";
import type { Api } from "../../shared/runtime/api.ts";
import { ASK_FOR_PERMISSION, type Finding, fail, notChecked, ok, orOk, warn } from "./finding.ts";
import type { Scope } from "./list-workloads.ts";
import { ANNOTATED_PROBE, probeLike, submit } from "./probe.ts";
import { nameOfRule, type RuleUse } from "./rule-use.ts";
import type { Settings } from "./settings.ts";
import type { Subject, Survey } from "./survey.ts";
import { counted } from "./wording.ts";

/** Up to this many rules with the same fault get a warning each. */
const MOST_NAMED = 3;

function warningsOnUnused(rules: readonly Rule[], uses: Survey["ruleUses"], { namespace }: Scope): Finding[] {
  const faults: [RuleUse | undefined, string, string][] = [
    ["shadowed", "never applies: an earlier one takes all that it matches", "Move it up, or remove it."],
    ["excluded", "matches only what the webhook leaves out", "Change namespaces.include or namespaces.exclude."],
    [
      undefined,
      `matches no workload or pod${namespace ? ` in ${namespace}` : ""}`,
      "Correct it or remove it. startup-boost explain --rules tries it on a manifest.",
    ],
  ];
  return faults.flatMap(([use, fault, cure]) => {
    const names = rules.filter((rule) => uses.get(rule) === use).map(nameOfRule);
    if (names.length <= MOST_NAMED) return names.map((name) => warn(`${name} ${fault}`, cure));
    return warn(`each of ${names.length} rules ${fault}, such as ${names.slice(0, MOST_NAMED).join(", ")}`, cure);
  });
}

/**
 * A check limited by `-n` or `-l` sees only some pods. It reports a rule as unused only if the rule names that
 * namespace, and there is no `-l`.
 */
const isJudgedIn = ({ namespace, selector }: Scope, rule: Rule): boolean =>
  !selector && (!namespace || !!rule.namespaces?.(namespace));

/** Returns a workload to probe the rule with, or undefined if an existing pod already shows that the rule works. */
function unprovenBy(rule: Rule, subjects: readonly Subject[]): Subject | undefined {
  const ruled = subjects.filter(
    ({ forecast: { requester, boosted }, exclusion }) =>
      requester.by === "rule" && requester.rule === rule && boosted && !exclusion,
  );
  if (ruled.some(({ history }) => history && history.boosted > history.late)) return undefined;
  // Under `auto`, a pod that a quota leaves no boost for has no plan, as if the webhook had not been called.
  return ruled.find(({ hasQuota }) => !hasQuota || !rule.policy.cpu?.auto);
}

/**
 * The chart also writes each rule into the webhook's `matchConditions`. Editing only the ConfigMap does not, so the
 * webhook may never be called for the rule's pods.
 */
async function ruleIsNotServed(api: Api, rule: Rule, { owner, pod }: Subject): Promise<Finding | undefined> {
  const probe = `a dry-run pod like those of ${nameOf(owner)}`;
  const answer = await submit(api, owner.namespace, probeLike(pod));
  if (answer.kind === "forbidden") return notChecked(`you may not create ${probe}`, ASK_FOR_PERMISSION);
  if (answer.kind !== "admitted")
    return notChecked(`${probe} was refused: ${answer.message}`, "Fix what the message names.");
  if (answer.plan) return undefined;
  // If the webhook is not called for an annotated pod either, the rule is not at fault. The dry-run check reports that.
  const annotated = await submit(api, owner.namespace, ANNOTATED_PROBE);
  if (annotated.kind === "admitted" && !annotated.plan)
    return notChecked(
      `${nameOfRule(rule)} cannot be tried while the webhook is out of reach`,
      "Fix the failures above.",
    );
  return fail(
    `${nameOfRule(rule)} is not in force: ${probe} came back unboosted`,
    "If it is new, wait a minute. Otherwise set it as the chart's value `rules`, which also sends its pods to the webhook.",
  );
}

export async function checkRules(api: Api, scope: Scope, settings: Settings, survey: Survey): Promise<Finding[]> {
  const { rules = [] } = settings.options;
  if (settings.problem) return [settings.problem];
  if (rules.length === 0) return [ok("there are no rules")];
  if (survey.listErrors.length > 0)
    return [notChecked("what the rules match is not known", "Fix what keeps the workloads check from running.")];
  const judged = rules.filter((rule) => isJudgedIn(scope, rule));
  const findings: (Finding | undefined)[] = warningsOnUnused(judged, survey.ruleUses, scope);
  for (const rule of rules) {
    const example = unprovenBy(rule, survey.subjects);
    if (example && !settings.pause?.pause) findings.push(await ruleIsNotServed(api, rule, example));
  }
  const isWhole = !scope.namespace && !scope.selector;
  return orOk(findings, `${counted(rules.length, "rule")}, valid${isWhole ? " and in use" : ""}`);
}
