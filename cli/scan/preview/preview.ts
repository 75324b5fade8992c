/** `scan --rules` takes each running workload through the webhook's own planning. It writes nothing to the cluster. */

import type { V1MutatingWebhook } from "@kubernetes/client-node";
import { BOUNDS } from "../../../shared/bounds.ts";
import { nameOf } from "../../../shared/kube/controller-name.ts";
import { DOMAIN, SYSTEM_NAMESPACES } from "../../../shared/names.ts";
import { parseRules } from "../../../shared/policy/rules-file.ts";
import { vpaSchema } from "../../../shared/policy/vpa.ts";
import { type Api, collection, listAll, orMissing } from "../../../shared/runtime/api.ts";
import { fromFile } from "../../../shared/runtime/files.ts";
import { InputError } from "../../../shared/text.ts";
import { namespaceExclusions, podExclusion } from "../../doctor/exclusions.ts";
import { findInstallations } from "../../doctor/installation.ts";
import { ListErrors } from "../../doctor/list-errors.ts";
import { readCluster } from "../../doctor/read-cluster.ts";
import { readSettings, type Settings } from "../../doctor/settings.ts";
import { connect } from "../../kubectl.ts";
import { describePause, readPause } from "../../pause/state.ts";
import { print, printJson, printToStderr } from "../../terminal.ts";
import { readAutoscalers } from "../autoscalers.ts";
import { type ScanFlags, scopeOf } from "../flags.ts";
import { readAllControllers, readWorkloads } from "../read-pods.ts";
import { count } from "../wording.ts";
import { type Outcome, outcomeOf, totalsOf } from "./outcome.ts";
import { previewPage, previewTable } from "./render.ts";

interface Previewing {
  api: Api;
  selector: string | undefined;
  webhook: V1MutatingWebhook;
  settings: Settings;
  listErrors: ListErrors;
  notes: Set<string>;
}

/** The part of the chart's default configuration that leaves namespaces out. */
const DEFAULT_WEBHOOK: V1MutatingWebhook = {
  name: DOMAIN,
  admissionReviewVersions: [],
  sideEffects: "None",
  clientConfig: {},
  namespaceSelector: {
    matchExpressions: [
      { key: "kubernetes.io/metadata.name", operator: "NotIn", values: [DOMAIN, ...SYSTEM_NAMESPACES] },
    ],
  },
};

/** The caps, the defaults and the excluded namespaces are those of the installation, if there is one. */
async function readInstalled(api: Api): Promise<{ webhook: V1MutatingWebhook; settings: Settings; note: string }> {
  const [installation] = await findInstallations(api).catch(() => []);
  const settings = installation && (await readSettings(api, installation));
  const note =
    settings && !settings.problem
      ? "The caps and the defaults are the installation's, and its rules are replaced."
      : "The installation's settings could not be read, or there is none, so the chart's defaults are assumed.";
  return { webhook: installation?.webhook ?? DEFAULT_WEBHOOK, settings: settings ?? { options: {} }, note };
}

async function readVpas(api: Api, namespace: string | undefined) {
  const found = await orMissing(
    listAll(api, collection("/apis/autoscaling.k8s.io/v1", "verticalpodautoscalers", namespace)),
  );
  return (found ?? []).flatMap((each) => vpaSchema.safeParse(each).data ?? []);
}

async function outcomesIn(previewing: Previewing, namespace: string | undefined): Promise<Outcome[]> {
  const { api, selector, webhook, settings, listErrors, notes } = previewing;
  const { workloads, unreadable } = await readWorkloads(
    api,
    namespace,
    selector,
    await readAllControllers(api, namespace, []),
  );
  if (unreadable > 0) notes.add(`${count(unreadable, "pod")} could not be read.`);
  const clusterOf = await readCluster(api, namespace, settings, listErrors);
  const autoscalers = await listErrors.attempt("horizontalpodautoscalers", () => readAutoscalers(api, namespace));
  const allVpas = await listErrors.attempt("verticalpodautoscalers", () => readVpas(api, namespace));
  const exclusionOf = namespaceExclusions(api, webhook);
  const outcomes: Outcome[] = [];
  for (const workload of workloads) {
    const vpas = allVpas?.filter(({ metadata }) => metadata.namespace === workload.namespace);
    const exclusion =
      (await exclusionOf(workload.namespace)) ?? podExclusion(webhook, workload.template.metadata?.labels);
    const cluster = { ...clusterOf(workload.namespace), vpas: settings.vpa ? vpas : undefined };
    const autoscaler = autoscalers?.get(nameOf(workload));
    outcomes.push(outcomeOf(workload, { options: settings.options, cluster, exclusion, autoscaler, vpas }));
  }
  return outcomes;
}

const risksFirst = (a: Outcome, b: Outcome): number =>
  Math.sign(b.risks.length) - Math.sign(a.risks.length) ||
  Number(b.boosted) - Number(a.boosted) ||
  nameOf(a).localeCompare(nameOf(b));

export async function preview(flags: ScanFlags, rulesFile: string): Promise<number> {
  if (flags.output === "rules") throw new InputError("--rules previews rules, and -o rules suggests some; use one");
  const rules = await fromFile(rulesFile, BOUNDS.rulesBytes, parseRules);
  const api = await connect(flags);
  const { namespaces, scope } = scopeOf(api, flags);
  printToStderr(`Reading the pods of ${scope}`);
  const { webhook, settings: installed, note } = await readInstalled(api);
  const settings = { ...installed, options: { ...installed.options, rules } };
  const [listErrors, notes] = [new ListErrors(), new Set([note])];
  const pause = await readPause(api, webhook.clientConfig.service?.namespace).catch(() => undefined);
  if (pause?.pause) notes.add(`This holds once it is resumed: ${describePause(pause)}.`);
  const parts: Outcome[][] = [];
  for (const namespace of namespaces)
    parts.push(await outcomesIn({ api, selector: flags.selector, webhook, settings, listErrors, notes }, namespace));
  const workloads = parts.flat().sort(risksFirst);
  const result = {
    workloads,
    totals: totalsOf(workloads),
    notes: [...notes, ...listErrors.findings().map(({ message }) => message)],
  };

  if (flags.output === "json") printJson(result);
  else print(flags.output === "html" ? previewPage(result, scope, new Date()) : previewTable(result));
  return 0;
}
