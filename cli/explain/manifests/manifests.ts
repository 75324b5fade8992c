import * as z from "zod";
import { BOUNDS } from "../../../shared/bounds.ts";
import { OWNED_THROUGH } from "../../../shared/kube/controller-name.ts";
import { labelsSchema, type Pod, podSchema } from "../../../shared/kube/pod.ts";
import type { Labels } from "../../../shared/kube/selector.ts";
import { DOMAIN, ENABLED_LABEL } from "../../../shared/names.ts";
import { misspeltKeys, settingKeys } from "../../../shared/policy/annotations.ts";
import { type Warning, warningOf } from "../../../shared/reasons.ts";
import { fromFile, inFile, nameOfFile } from "../../../shared/runtime/files.ts";
import { firstIssue, InputError, printable } from "../../../shared/text.ts";
import { printToStderr } from "../../terminal.ts";
import { manifestFiles } from "./files.ts";
import { at, formatPath, isObject } from "./paths.ts";
import { hasSettings, isUsualPath, specOf, templatePaths } from "./templates.ts";
import { EXPLAIN_THE_RESULT, type Manifest, manifestsIn, WORKLOAD_KINDS } from "./text.ts";

export { at, type Manifest };

export const placeOf = ({ file, lineOf }: Manifest, path: PropertyKey[]) =>
  `${file ? `${nameOfFile(file)}: ` : ""}line ${lineOf(path)}`;

/** The objects in these files and folders. Each is parsed when it is asked for. */
export async function* eachManifest(paths: readonly string[], recursive = false): AsyncGenerator<Manifest> {
  for (const file of manifestFiles(paths, recursive)) {
    const text = await fromFile(file, BOUNDS.manifestBytes, (whole) => whole);
    const note = (message: string) => printToStderr(`Note: ${nameOfFile(file)}: ${message}`);
    try {
      for (const manifest of manifestsIn(text, note)) yield { ...manifest, file };
    } catch (error) {
      throw inFile(file, error);
    }
  }
}

export async function readManifests(paths: readonly string[]): Promise<Manifest[]> {
  const manifests: Manifest[] = [];
  for await (const manifest of eachManifest(paths)) manifests.push(manifest);
  return manifests;
}

/** Parses a part of a manifest, or says on which line it is wrong. */
export function parseAt<T>(
  manifest: Manifest,
  path: PropertyKey[],
  schema: z.ZodType<T>,
  value = at(manifest.value, path),
): T {
  const { data, error } = schema.safeParse(value);
  if (!error) return data;
  const place = placeOf(manifest, [...path, ...(error.issues[0]?.path ?? [])]);
  const cause = firstIssue(error);
  throw new InputError(`${place}: ${printable(manifest.kind, 80)}: ${cause}`, { cause });
}

/** Kubernetes reads a key with a null value as an empty string. */
const looseLabels = z
  .record(
    z.string(),
    z
      .string()
      .nullable()
      .transform((text) => text ?? ""),
  )
  .pipe(labelsSchema)
  .nullish();
/** No setting takes a list or a map. Converting one to text lets the setting's own parser explain what to write. */
function withSettingsAsText(annotations: unknown): unknown {
  if (!isObject(annotations)) return annotations;
  const nested = settingKeys(annotations as Labels).filter((key) => isObject(annotations[key]));
  if (nested.length === 0) return annotations;
  return { ...annotations, ...Object.fromEntries(nested.map((key) => [key, JSON.stringify(annotations[key])])) };
}

const nameSchema = z
  .string()
  .refine((name) => !name.includes("\uFFFD"), "it is not UTF-8; names are plain ASCII")
  .nullish();
const metaSchema = z
  .object({
    name: nameSchema,
    generateName: nameSchema,
    namespace: nameSchema,
    labels: looseLabels,
    annotations: z.preprocess(withSettingsAsText, looseLabels).optional(),
  })
  .nullish();

export interface Workload {
  kind: string;
  name: string;
  namespace: string;
  /** The pod that it would create, before the API server's defaults. */
  pod: Pod;
  /** Where in the manifest that pod is. */
  templatePath: string[];
  manifest: Manifest;
  misplaced: Warning[];
}

export const namespaceIn = (manifest: Manifest, fallback: string): string =>
  parseAt(manifest, ["metadata"], metaSchema)?.namespace?.trim() || fallback;

type Meta = z.infer<typeof metaSchema>;

/**
 * Finds settings that would never reach the webhook. `outer` is the metadata of the objects that enclose the template.
 */
function misplacedIn(kind: string, path: string[], outer: Meta[], inner: Meta): Warning[] {
  const home = formatPath([...path, "metadata", "annotations"]);
  // In the template, `enabled` by itself would ask for no boost.
  const fixFor = (key: string) =>
    key === ENABLED_LABEL
      ? `label the Namespace with it, or move it to ${home} beside ${DOMAIN}/cpu`
      : `move it to ${home}`;
  const stray = (keys: string[], where: string): Warning[] =>
    [...new Set(keys)]
      .filter((key) => inner?.annotations?.[key] === undefined)
      .map((key) => warningOf("Misplaced", `${key} is ${where}, where it has no effect`, { fix: fixFor(key) }));
  const annotated = outer.flatMap((meta) => settingKeys(meta?.annotations));
  const labelled = [...outer, inner].flatMap((meta) => settingKeys(meta?.labels));
  return [
    ...stray(annotated, `on the ${kind}`),
    ...stray(labelled, "a label"),
    ...misspeltKeys(inner?.annotations).map(([key, meant]) =>
      warningOf("UnknownKey", `${key} has no effect`, { fix: `write ${meant}` }),
    ),
  ];
}

/** The reference that a workload's pods would have to their controller. */
function ownerOfPods({ kind, value }: Manifest, name: string) {
  const through = OWNED_THROUGH.get(kind);
  if (through) return { kind: through, name: `${name}-pods`, controller: true };
  const apiVersion = at(value, ["apiVersion"]);
  return { kind, name, controller: true, ...(typeof apiVersion === "string" && { apiVersion }) };
}

function workloadAt(manifest: Manifest, path: string[], fallbackNamespace: string): Workload {
  const { kind, value } = manifest;
  const metaAt = (where: string[]) => parseAt(manifest, [...where, "metadata"], metaSchema);
  const [own, inner] = [metaAt([]), metaAt(path)];
  const name = own?.name ?? own?.generateName ?? "";
  const namespace = own?.namespace?.trim() || fallbackNamespace;
  const ownerReferences = kind === "Pod" ? at(value, ["metadata", "ownerReferences"]) : [ownerOfPods(manifest, name)];
  const pod = parseAt(manifest, path, podSchema, {
    metadata: { ...inner, namespace, ownerReferences },
    spec: specOf(manifest, path),
  });
  const outer = path.length === 0 ? [] : [own, metaAt(["spec", "jobTemplate"])];
  return { kind, name, namespace, pod, templatePath: path, manifest, misplaced: misplacedIn(kind, path, outer, inner) };
}

/** A workload for each pod template in an object, custom kinds included. A pod is its own template. */
export function workloadsOf(manifest: Manifest, fallbackNamespace: string): Workload[] {
  const paths = templatePaths(manifest);
  if (paths.length === 0 && WORKLOAD_KINDS.includes(manifest.kind)) {
    throw new InputError(
      `${placeOf(manifest, [])}: this ${manifest.kind} has no containers; ` +
        `check its indentation, or if it is a patch, ${EXPLAIN_THE_RESULT}`,
    );
  }
  return paths.flatMap((path) => {
    try {
      return workloadAt(manifest, path, fallbackNamespace);
    } catch (error) {
      // Some things only look like a template, such as the pattern in a policy.
      const isOurs = isUsualPath(path) || hasSettings(at(manifest.value, path));
      if (isOurs || !(error instanceof InputError)) throw error;
      return [];
    }
  });
}

/** Returns the object's first workload. Built-in kinds have only one. */
export const workloadOf = (manifest: Manifest, fallbackNamespace: string): Workload | undefined =>
  workloadsOf(manifest, fallbackNamespace)[0];
