/** `scan --rules` takes each running workload through the webhook's own planning. It writes nothing to the cluster. */

import type { V1MutatingWebhook } from "@kubernetes/client-node";
import { BOUNDS } from "../../../shared/bounds.ts";
import { nameOf } from "../../../shared/kube/controller-name.ts";
import { withContainerDefaults } from "../../../shared/kube/defaults.ts";
import { DOMAIN, SYSTEM_NAMESPACES } from "../../../shared/names.ts";
import { parseValues, type Values } from "../../../shared/policy/rules-file.ts";
import type { Api } from "../../../shared/runtime/api.ts";
import { fromFile } from "../../../shared/runtime/files.ts";
import { InputError } from "../../../shared/text.ts";
import { NAME_LABEL, namespaceExclusions, podExclusion } from "../../doctor/exclusions.ts";
import { findInstallations } from "../../doctor/installation.ts";
import { ListErrors } from "../../doctor/list-errors.ts";
import { KINDS, listWorkloads, pluralOf } from "../../doctor/list-workloads.ts";
import { readSettings, type Settings } from "../../doctor/settings.ts";
import { connect } from "../../kubectl.ts";
import { listView } from "../../list-view.ts";
import { describePause, readPause } from "../../pause/state.ts";
import { print, printJson, printToStderr } from "../../terminal.ts";
import { readAutoscalers } from "../autoscalers.ts";
import { type ScanFlags, scopeOf } from "../flags.ts";
import { readAllControllers, readWorkloads } from "../read-pods.ts";
import { count } from "../wording.ts";
import type { Workload } from "../workloads.ts";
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
    matchExpressions: [{ key: NAME_LABEL, operator: "NotIn", values: [DOMAIN, ...SYSTEM_NAMESPACES] }],
  },
};

/** The caps, the defaults and the excluded namespaces are those of the installation, if there is one. */
async function readInstalled(api: Api): Promise<{ webhook: V1MutatingWebhook; settings: Settings; note: string }> {
  const [installation] = await findInstallations(api).catch(() => []);
  const settings = installation && (await readSettings(api, installation));
  const note =
    settings && !settings.problem
      ? "What the file does not set is as in the installation."
      : "The installation's settings could not be read, or there is none, so the chart's defaults are assumed.";
  return { webhook: installation?.webhook ?? DEFAULT_WEBHOOK, settings: settings ?? { options: {} }, note };
}

/** As Helm would apply the file over the installed values. */
function withValues({ options, ...settings }: Settings, values: Values): Settings {
  const { max, defaults, csa, vpa, rules = options.rules, namespaces: _, ...whole } = values;
  const { autoCpu, pinnedNodeSelector } = { ...options, ...settings, ...whole };
  return {
    pinnedNodeSelector,
    vpa: vpa?.enabled ?? settings.vpa,
    options: {
      rules,
      autoCpu,
      max: { ...options.max, ...max },
      defaults: { ...options.defaults, ...defaults },
      csa: csa?.enabled ?? options.csa,
    },
  };
}

function withNamespaces(webhook: V1MutatingWebhook, { namespaces }: Values): V1MutatingWebhook {
  const { include, exclude } = namespaces ?? {};
  const home = webhook.clientConfig.service?.namespace ?? DOMAIN;
  const lists = { In: include, NotIn: exclude && [home, ...SYSTEM_NAMESPACES, ...exclude] };
  const given = Object.entries(lists).flatMap(([operator, values]) =>
    values ? { key: NAME_LABEL, operator, values } : [],
  );
  const kept = (webhook.namespaceSelector?.matchExpressions ?? []).filter(
    ({ key, operator }) => key !== NAME_LABEL || !given.some((each) => each.operator === operator),
  );
  const matchExpressions = [...kept, ...given.filter(({ values }) => values.length > 0)];
  return { ...webhook, namespaceSelector: { ...webhook.namespaceSelector, matchExpressions } };
}

/** The workloads that have no pod now, such as a CronJob between its runs. */
async function idleWorkloads(
  { api, selector, listErrors }: Previewing,
  namespace: string | undefined,
  running: Workload[],
) {
  const known = new Set(running.map(nameOf));
  const idle: Workload[] = [];
  for (const kind of KINDS) {
    await listErrors.attempt(pluralOf(kind), async () => {
      for await (const each of listWorkloads(api, kind, { namespace, selector })) {
        const named = { kind, namespace: each.namespace, name: each.name };
        if (!known.has(nameOf(named)))
          idle.push({ ...named, template: each.pod, controller: undefined, createdAt: 0, containers: [] });
      }
    });
  }
  return idle;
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
  // A VerticalPodAutoscaler is a risk whether or not the webhook reads it.
  const view = await listView(api, namespace, { ...settings, vpa: true }, (what, read) =>
    listErrors.attempt(what, read),
  );
  const idle = await idleWorkloads(previewing, namespace, workloads);
  const autoscalers = await listErrors.attempt("horizontalpodautoscalers", () => readAutoscalers(api, namespace));
  const exclusionOf = namespaceExclusions(api, webhook);
  const outcomes: Outcome[] = [];
  for (const workload of [...workloads, ...idle]) {
    const { vpas = [], ...rest } = view.clusterOf(workload.namespace);
    if (workload.containers.length === 0)
      workload.template = withContainerDefaults(workload.template, rest.limitRanges ?? []);
    const exclusion =
      (await exclusionOf(workload.namespace)) ?? podExclusion(webhook, workload.template.metadata?.labels);
    const cluster = { ...rest, vpas: settings.vpa ? vpas : undefined };
    const autoscaler = autoscalers?.get(nameOf(workload));
    outcomes.push(outcomeOf(workload, { options: settings.options, cluster, exclusion, autoscaler, vpas: [...vpas] }));
  }
  return outcomes;
}

const risksFirst = (a: Outcome, b: Outcome): number =>
  Math.sign(b.risks.length) - Math.sign(a.risks.length) ||
  Number(b.boosted) - Number(a.boosted) ||
  nameOf(a).localeCompare(nameOf(b));

export async function preview(flags: ScanFlags, rulesFile: string): Promise<number> {
  if (flags.output === "rules") throw new InputError("--rules previews rules, and -o rules suggests some; use one");
  const values = await fromFile(rulesFile, BOUNDS.rulesBytes, parseValues);
  const api = await connect(flags);
  const { namespaces, scope } = scopeOf(api, flags);
  printToStderr(`Reading the pods of ${scope}`);
  const installed = await readInstalled(api);
  const [webhook, settings] = [withNamespaces(installed.webhook, values), withValues(installed.settings, values)];
  const [listErrors, notes] = [new ListErrors({ namespace: namespaces[0] }), new Set([installed.note])];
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
