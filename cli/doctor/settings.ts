/** The flags and the rules that the webhook runs with, read from its Deployment. */

import { posix } from "node:path";
import type { V1ConfigMap, V1Container, V1Deployment, V1PodSpec } from "@kubernetes/client-node";
import { Command } from "commander";
import type { Options } from "../../shared/boost/plan-pod.ts";
import type { Selector } from "../../shared/kube/selector.ts";
import { DOMAIN } from "../../shared/names.ts";
import { parseRules } from "../../shared/policy/rules-file.ts";
import { type Api, collection, listAll, orMissing, path } from "../../shared/runtime/api.ts";
import type { StoredPause } from "../../shared/stored/pause.ts";
import { InputError, withPlainSpacing } from "../../shared/text.ts";
import { optionsOf, type PolicyFlags, policyOptions } from "../options.ts";
import { type Finding, fail, notChecked, notCheckedFor } from "./finding.ts";
import type { Installation } from "./installation.ts";
import { nameOr } from "./wording.ts";

export interface Settings {
  options: Options;
  pinnedNodeSelector?: Selector | undefined;
  vpa?: boolean | undefined;
  pause?: StoredPause | undefined;
  /** Why the rules are not known. */
  problem?: Finding;
}

type Flags = PolicyFlags & Pick<Settings, "pinnedNodeSelector" | "vpa"> & { rules?: string };

function flagsIn(args: readonly string[]): Flags {
  const command = new Command().allowUnknownOption().allowExcessArguments().helpOption(false).option("--vpa");
  for (const option of policyOptions()) command.addOption(option);
  command.exitOverride().configureOutput({ writeErr() {} });
  return command.parse(args, { from: "user" }).opts<Flags>();
}

async function findWebhook(api: Api, namespace: string) {
  const deployments = await listAll<V1Deployment>(api, collection("/apis/apps/v1", "deployments", namespace), {
    labelSelector: `app.kubernetes.io/name=${DOMAIN},app.kubernetes.io/component=webhook`,
  });
  const pod = deployments[0]?.spec?.template.spec;
  const container = pod?.containers.find(({ args }) => args?.[0] === "webhook");
  return pod && container && { pod, container };
}

function configMapOf(file: string, pod: V1PodSpec, { volumeMounts }: V1Container): string | undefined {
  const mount = volumeMounts?.find(({ mountPath }) => mountPath === posix.dirname(file));
  return pod.volumes?.find(({ name }) => name === mount?.name)?.configMap?.name;
}

const rulesUnavailable = (why: string): Finding =>
  notChecked(why, "Try the webhook's rules on your manifests with startup-boost explain --rules.");

async function withRules(
  api: Api,
  settings: Settings,
  namespace: string,
  name: string,
  key: string,
): Promise<Settings> {
  const found = await orMissing(api.send<V1ConfigMap>("GET", path`/api/v1/namespaces/${namespace}/configmaps/${name}`));
  const text = found?.data?.[key];
  const subject = `ConfigMap ${namespace}/${name}`;
  if (!found) return { ...settings, problem: fail(`${subject} is missing`, "Apply the chart again.") };
  const cure = `Correct it: kubectl -n ${nameOr(namespace, "NAMESPACE")} edit configmap ${nameOr(name, "NAME")}.`;
  if (text === undefined) return { ...settings, problem: fail(`${subject} has no ${key}`, cure) };
  try {
    const options = { ...settings.options, rules: parseRules(withPlainSpacing(text)) };
    return { ...settings, options };
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    return { ...settings, problem: fail(`${subject} is broken: ${key}: ${error.message}`, cure) };
  }
}

async function settingsIn(api: Api, namespace: string): Promise<Settings> {
  const webhook = await findWebhook(api, namespace);
  if (!webhook) return { options: {}, problem: rulesUnavailable(`${namespace} has no Deployment of the webhook`) };
  const flags = flagsIn(webhook.container.args ?? []);
  const settings = { options: optionsOf(flags), pinnedNodeSelector: flags.pinnedNodeSelector, vpa: flags.vpa };
  if (!flags.rules) return settings;
  const name = configMapOf(flags.rules, webhook.pod, webhook.container);
  if (!name) return { ...settings, problem: rulesUnavailable(`${flags.rules} does not come from a ConfigMap`) };
  return withRules(api, settings, namespace, name, posix.basename(flags.rules)).catch((error) => ({
    ...settings,
    problem: notCheckedFor(error),
  }));
}

/** Never throws: what cannot be read is left at its default, and `problem` says so. */
export async function readSettings(api: Api, { webhook }: Installation): Promise<Settings> {
  const namespace = webhook.clientConfig.service?.namespace;
  if (!namespace) return { options: {}, problem: rulesUnavailable("the webhook runs outside the cluster") };
  return settingsIn(api, namespace).catch((error) => ({ options: {}, problem: notCheckedFor(error) }));
}
