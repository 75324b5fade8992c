/** Finds the pods that the webhook's namespaceSelector and objectSelector exclude. */

import type { V1LabelSelector, V1MutatingWebhook, V1Namespace } from "@kubernetes/client-node";
import { type Labels, type Requirement, selects } from "../../shared/kube/selector.ts";
import { memo } from "../../shared/memo.ts";
import { ENABLED_LABEL, SYSTEM_NAMESPACES } from "../../shared/names.ts";
import { type Api, path } from "../../shared/runtime/api.ts";

export interface Exclusion {
  why: string;
  cure: string;
}

export const NAME_LABEL = "kubernetes.io/metadata.name";

const requirementsOf = ({ matchLabels = {}, matchExpressions = [] }: V1LabelSelector = {}): Requirement[] => [
  // That label only decides which of our two webhooks is called.
  ...matchExpressions.filter(({ key }) => key !== ENABLED_LABEL),
  ...Object.entries(matchLabels).map(([key, value]) => ({ key, operator: "In", values: [value] })),
];

const firstUnmet = (selector: V1LabelSelector | undefined, labels: Labels | null | undefined) =>
  requirementsOf(selector).find((requirement) => !selects([requirement], labels));

/** The chart's `namespaces.include`. */
export const includedBy = ({ namespaceSelector }: V1MutatingWebhook): string[] =>
  requirementsOf(namespaceSelector).flatMap(({ key, operator, values }) =>
    key === NAME_LABEL && operator === "In" ? (values ?? []) : [],
  );

function howToServe(webhook: V1MutatingWebhook, namespace: string, { key, operator }: Requirement): string {
  if (key !== NAME_LABEL) return `Change its label ${key} to suit the namespaceSelector.`;
  if (SYSTEM_NAMESPACES.includes(namespace) || namespace === webhook.clientConfig.service?.namespace)
    return "Use another one: no value of the chart changes this.";
  return operator === "In"
    ? "Add it to the chart's namespaces.include."
    : "Take it off the chart's namespaces.exclude.";
}

export function namespaceExclusion(
  webhook: V1MutatingWebhook,
  namespace: string,
  labels?: Labels,
): Exclusion | undefined {
  const unmet = firstUnmet(webhook.namespaceSelector, { ...labels, [NAME_LABEL]: namespace });
  return unmet && { why: "the webhook leaves that namespace out", cure: howToServe(webhook, namespace, unmet) };
}

export function podExclusion(webhook: V1MutatingWebhook, labels: Labels | null | undefined): Exclusion | undefined {
  const unmet = firstUnmet(webhook.objectSelector, labels);
  return unmet && { why: "the webhook's objectSelector leaves its pods out", cure: `Change their label ${unmet.key}.` };
}

/** Reads each namespace at most once. If the selector uses only namespace names, as the chart's does, it reads none. */
export function namespaceExclusions(api: Api, webhook: V1MutatingWebhook | undefined) {
  const needsLabels = requirementsOf(webhook?.namespaceSelector).some(({ key }) => key !== NAME_LABEL);
  // A user may be allowed to create pods in a namespace and not to read it.
  const labelsOf = (namespace: string) =>
    api.send<V1Namespace>("GET", path`/api/v1/namespaces/${namespace}`).then(
      ({ metadata }) => metadata?.labels,
      () => undefined,
    );
  return memo(
    async (namespace: string): Promise<Exclusion | undefined> =>
      webhook && namespaceExclusion(webhook, namespace, needsLabels ? await labelsOf(namespace) : undefined),
  );
}
