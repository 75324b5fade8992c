import { setFlagsFromString } from "node:v8";
import type { Options } from "../../shared/boost/plan-pod.ts";
import { BOUNDS } from "../../shared/bounds.ts";
import type { Selector } from "../../shared/kube/selector.ts";
import { describeSize, RESOURCES, sizeOf } from "../../shared/kube/size.ts";
import { POD_LEVEL } from "../../shared/names.ts";
import { parseRules } from "../../shared/policy/rules-file.ts";
import { fromFile } from "../../shared/runtime/files.ts";
import { boosts, type ContainerPlan } from "../../shared/stored/plan.ts";
import { InputError, printable } from "../../shared/text.ts";
import { paint, print, printToStderr, table, toJsonItem } from "../terminal.ts";
import { type Explanation, explanationOf, isMistake, type Subject, subjectOf } from "./explanation.ts";
import { eachManifest, workloadsOf } from "./manifests/manifests.ts";
import { EXPLAIN_THE_RESULT } from "./manifests/text.ts";
import { offlineCluster } from "./offline-cluster.ts";

export interface ExplainFlags {
  filename?: string[];
  recursive?: boolean;
  namespace: string;
  rules?: string;
  pinnedNodeSelector?: Selector;
  output: string;
}

/**
 * By default V8 lets garbage double our memory. Unlike the servers, this keeps V8's mid-tier compiler, which speeds up
 * a short run.
 */
const collectGarbageEarly = () => setFlagsFromString("--semi-space-growth-factor=1 --heap-growing-percent=20");

/** Reads all input before planning, because a LimitRange or a quota may come after the workload that it constrains. */
async function readInput(files: string[], flags: ExplainFlags) {
  const subjects: Subject[] = [];
  const cluster = offlineCluster(flags, flags.namespace);
  for await (const manifest of eachManifest(files, flags.recursive)) {
    if (manifest.kind === "Kustomization")
      printToStderr(`Note: a Kustomization is not followed; ${EXPLAIN_THE_RESULT}`);
    cluster.add(manifest);
    for (const workload of workloadsOf(manifest, flags.namespace)) subjects.push(subjectOf(workload));
  }
  return { subjects, view: cluster.view };
}

function toJson({ kind, name, namespace, template, plans, warnings, notes }: Explanation) {
  const sizes = ({ startup, heldBack, postStartup }: ContainerPlan) => ({ startup, heldBack, postStartup });
  const named = (plan: ContainerPlan) => ({ name: plan.name, ...sizes(plan) });
  const inits = plans.filter(({ init }) => init);
  const podLevel = plans.find((plan) => plan.name === POD_LEVEL);
  return {
    kind,
    name,
    namespace,
    template,
    containers: plans.filter((plan) => plan !== podLevel && !plan.init).map(named),
    initContainers: inits.length > 0 ? inits.map(named) : undefined,
    pod: podLevel && sizes(podLevel),
    sources: Object.fromEntries(plans.map((plan) => [plan.name, plan.sources])),
    warnings: warnings.map(({ message }) => message),
    notes: notes.length > 0 ? notes : undefined,
  };
}

function ending({ init, until, hold, autoHold, timeout }: ContainerPlan): string {
  const held = autoHold ? " + warm-up" : hold > 0 ? ` + ${hold}s` : "";
  return `${init ? "finished" : until + held}${timeout === null ? "" : `, at most ${timeout}s`}`;
}

function setBy({ sources }: ContainerPlan): string {
  const keysFrom = (source: string) => Object.keys(sources).filter((key) => sources[key] === source);
  return [...new Set(Object.values(sources))].map((source) => `${source} (${keysFrom(source).join(", ")})`).join(", ");
}

const heldBackNote = ({ name, heldBack, raisedWhenRunning }: ContainerPlan): string[] =>
  heldBack
    ? [
        printable(
          `${name} is created with cpu ${describeSize(sizeOf(heldBack, "cpu"))}, and raised once it ${raisedWhenRunning ? "runs" : "is on a node"}`,
        ),
      ]
    : [];

function tableOf(plans: ContainerPlan[]): string {
  const rows = plans.flatMap((plan) =>
    RESOURCES.filter((resource) => boosts(plan, resource)).map((resource) => ({
      cells: [
        plan.name,
        resource,
        ...[plan.startup, plan.postStartup].map((size) => describeSize(sizeOf(size, resource))),
        ending(plan),
        setBy(plan),
      ],
    })),
  );
  return table(["CONTAINER", "RESOURCE", "STARTUP", "POST-STARTUP", "UNTIL", "SET BY"], rows);
}

const NOTHING_ASKS = "not boosted: nothing asks for a boost. If its Namespace has the label, add that to the input.";

/**
 * The line "not boosted" is omitted if a warning already says so, or if a note says that there may still be a boost.
 */
function outcomeOf({ plans, warnings, notes }: Explanation): string[] {
  if (plans.length > 0) return [tableOf(plans), ...plans.flatMap(heldBackNote)];
  return notes.length > 0 || warnings.some(({ skipsPod }) => skipsPod)
    ? []
    : [warnings.length > 0 ? "not boosted" : NOTHING_ASKS];
}

function toText(explanation: Explanation): string {
  const { kind, namespace, name, template, warnings, notes } = explanation;
  const title = `${kind} ${namespace}/${name}${template ? `, ${template}` : ""}`;
  const body = [
    ...outcomeOf(explanation),
    ...warnings.map((warning) => paint(isMistake(warning) ? "red" : "yellow", `${warning.reason}: ${warning.message}`)),
    ...notes.map((note) => `Note: ${note}`),
  ];
  return `${paint("bold", printable(title))}\n${body.join("\n").replace(/^/gm, "  ")}`;
}

export async function explain(flags: ExplainFlags, options: Options): Promise<number> {
  if (!flags.filename) throw new InputError("say which manifest with -f FILE, or -f - for standard input");
  collectGarbageEarly();
  const rules = flags.rules ? await fromFile(flags.rules, BOUNDS.rulesBytes, parseRules) : undefined;
  const { subjects, view } = await readInput(flags.filename, flags);
  if (subjects.length === 0) printToStderr("No pod or workload was found in the input.");

  const isJson = flags.output === "json";
  let hasMistakes = false;
  if (isJson) print(subjects.length > 0 ? "[" : "[]");
  for (const [index, subject] of subjects.entries()) {
    const explanation = explanationOf(subject, { ...options, rules }, view.clusterOf(subject.namespace));
    hasMistakes ||= explanation.warnings.some(isMistake);
    const isLast = index === subjects.length - 1;
    if (isJson) print(toJsonItem(toJson(explanation)) + (isLast ? "\n]" : ","));
    else print(toText(explanation) + (isLast ? "" : "\n"));
  }
  return hasMistakes ? 1 : 0;
}
