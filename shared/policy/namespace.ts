/** A Namespace opts in with a label, and its annotations change or add settings. */
import * as z from "zod";
import { RESOURCES } from "../kube/size.ts";
import { ENABLED_LABEL } from "../names.ts";
import { type Warning, warningOf } from "../reasons.ts";
import { isOnce } from "./amount.ts";
import { readSettings, settingKeys } from "./annotations.ts";
import { NAMESPACE_DEFAULTS } from "./defaults.ts";
import { KEYS_OF, type Layer, type Policy } from "./policy.ts";
import { namesItsPods, type Rule } from "./rules.ts";

/** A label selector needs a list of values. `make generate` copies it to the chart. */
export const OPTED_IN = ["true", "True", "TRUE", "yes", "Yes", "YES", "on", "On", "ON"];
const OPTED_OUT = /^(false|no|off)$/i;

export interface NamespaceSettings {
  name: string;
  /** The value of its label. */
  label: string | undefined;
  hasAnnotations: boolean;
  /** By the container's name. Those for every container are under the empty name. */
  policies: Map<string, Policy>;
  /** The annotations that were dropped. */
  warnings: Warning[];
}

/** In a manifest, a key may have no value. */
const textsSchema = z
  .record(
    z.string(),
    z.preprocess((value) => value ?? "", z.string()),
  )
  .nullish();

export const namespaceSchema = z
  .object({
    metadata: z.object({
      name: z.string().default(""),
      labels: textsSchema,
      annotations: textsSchema,
    }),
  })
  .transform(({ metadata }): NamespaceSettings => {
    const { name, labels, annotations } = metadata;
    const warnings: Warning[] = [];
    const policies = readSettings(annotations, (reason, cause, details) =>
      warnings.push(warningOf(reason, cause, { ...details, namespace: name })),
    );
    const hasAnnotations = settingKeys(annotations).length > 0;
    return {
      name,
      label: labels?.[ENABLED_LABEL],
      hasAnnotations,
      policies,
      warnings,
    };
  });

export const hasOptedIn = (namespace: NamespaceSettings | undefined): namespace is NamespaceSettings =>
  OPTED_IN.includes(namespace?.label ?? "");

export const hasOptedOut = (namespace: NamespaceSettings | undefined): boolean =>
  OPTED_OUT.test(namespace?.label ?? "");

export const sourceOfNamespace = ({ name }: NamespaceSettings): string => `namespace:${name}`;

export const isNamespaceSource = (source: string): boolean => source.startsWith("namespace:");

export const enabledByNamespace = ({ policies }: NamespaceSettings, container: string): boolean | undefined =>
  policies.get(container)?.enabled ?? policies.get("")?.enabled;

/** The label's own defaults give way to a rule that names the pod. */
function defaultsBeside(rule: Rule | undefined): Policy {
  const ofRule = rule && namesItsPods(rule) ? rule.policy : {};
  return Object.fromEntries(Object.entries(NAMESPACE_DEFAULTS).filter(([key]) => !(key in ofRule)));
}

/** The settings that a namespace gives one container. It cannot switch on what the container's rule has switched off. */
export function layerOfNamespace(namespace: NamespaceSettings, container: string, rule: Rule | undefined): Layer {
  const { policies } = namespace;
  const policy: Policy = { ...defaultsBeside(rule), ...policies.get(""), ...policies.get(container) };
  if (rule?.policy.enabled === false) delete policy.enabled;
  for (const resource of RESOURCES) {
    if (isOnce(rule?.policy[resource])) for (const key of KEYS_OF[resource]) delete policy[key];
  }
  return { source: sourceOfNamespace(namespace), policy };
}
