/** The labels and annotations with which Namespaces opt in. */

import { ENABLED_LABEL } from "../../shared/names.ts";
import { hasOptedIn, hasOptedOut, type NamespaceSettings, namespaceSchema } from "../../shared/policy/namespace.ts";
import { REASONS } from "../../shared/reasons.ts";
import { type Api, listAll, orMissing, path } from "../../shared/runtime/api.ts";
import { quote } from "../../shared/text.ts";
import { namespaceExclusions } from "./exclusions.ts";
import { type Finding, fail, orOk, warn } from "./finding.ts";
import type { Installation } from "./installation.ts";
import { counted } from "./wording.ts";

/** Whoever may work in one namespace may usually read it, but not list them all. */
async function readNamespaces(api: Api, only: string | undefined): Promise<NamespaceSettings[]> {
  const found = only
    ? [await orMissing(api.send("GET", path`/api/v1/namespaces/${only}`))]
    : await listAll(api, "/api/v1/namespaces");
  return found.flatMap((each) => namespaceSchema.safeParse(each).data ?? []);
}

export function findingsOnNamespace(namespace: NamespaceSettings): Finding[] {
  const { name, label, hasAnnotations, warnings } = namespace;
  const optIn = `To boost its pods, run kubectl label namespace ${name} ${ENABLED_LABEL}=true --overwrite.`;
  if (hasOptedIn(namespace)) return warnings.map(({ reason, message }) => fail(message, REASONS[reason].cure));
  if (hasOptedOut(namespace)) return [];
  if (label !== undefined)
    return [
      warn(`Namespace ${name} has the label ${ENABLED_LABEL}=${quote(label)}, which is neither true nor false`, optIn),
    ];
  return hasAnnotations ? [warn(`the settings on Namespace ${name} have no effect without its label`, optIn)] : [];
}

export async function checkNamespaces(
  api: Api,
  only: string | undefined,
  installation: Installation | undefined,
): Promise<Finding[]> {
  const namespaces = await readNamespaces(api, only);
  const findings = namespaces.flatMap(findingsOnNamespace);
  const optedIn = namespaces.filter(hasOptedIn);
  const exclusionOf = namespaceExclusions(api, installation?.webhook);
  for (const { name } of optedIn) {
    const exclusion = await exclusionOf(name);
    if (exclusion) findings.push(fail(`Namespace ${name} has opted in, but ${exclusion.why}`, exclusion.cure));
  }
  return orOk(findings, `${counted(optedIn.length, "namespace")} opted in`);
}
