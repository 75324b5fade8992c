import * as z from "zod";
import { BOUNDS } from "../bounds.ts";
import { parseSelector } from "../kube/selector.ts";
import type { Resource } from "../kube/size.ts";
import { firstIssue, InputError, messageOf, printable, quote } from "../text.ts";
import { readYaml, type YamlDocument } from "../yaml/read.ts";
import { parseAbsolute } from "./amount.ts";
import { KEYS_WITH_DEFAULTS } from "./defaults.ts";
import { isKey, KEYS, type Policy, parseSetting, parseSwitch, suggest } from "./policy.ts";
import { anyImageOf, anyOf, type Rule } from "./rules.ts";

const patterns = z.union([z.string(), z.array(z.string())], "expected a pattern or a list of them");
const selectorText = z.string('expected a selector, such as "app=shop,tier!=batch"');

export const matchSchema = z.strictObject({
  namespaces: patterns.optional(),
  labels: selectorText.optional(),
  images: patterns.optional(),
  containers: patterns.optional(),
  nodeLabels: selectorText.optional(),
  runtimeClasses: patterns.optional(),
  owners: patterns.optional(),
});

const fileSchema = z.object({
  rules: z
    .array(
      z.strictObject({
        name: z.string().min(1).max(253).optional(),
        match: matchSchema.nullish(),
        boost: z.record(z.string(), z.string()),
      }),
    )
    .max(BOUNDS.rules, `at most ${BOUNDS.rules} rules are allowed`)
    .nullable(),
});

/** The chart's values that have no bearing on what a rule does. A Helm values file with only these is a rules file too. */
export const UNRELATED_VALUES =
  `image tls updater drain guard networkPolicy monitoring logLevel namespaceOverride webhook
  testNamespace hookTimeoutSeconds commonLabels imagePullSecrets priorityClassName nodeSelector tolerations affinity
  podLabels podAnnotations podSecurityContext securityContext extraEnv`.split(/\s+/);

/** Other values, such as `max`, change what the rules do, so ignoring them would mislead. */
function checkOtherKeys({ value, lineOf }: YamlDocument, known: readonly string[]): void {
  const keys = typeof value === "object" && !Array.isArray(value) ? Object.keys(value ?? {}) : [];
  const other = keys.find((key) => !known.includes(key) && !UNRELATED_VALUES.includes(key));
  if (other === undefined) return;
  throw new InputError(
    `line ${lineOf([other])}: a rules file holds "rules", and this one has ${quote(other)}; ` +
      "from a Helm values file, copy the rules to a file of their own, and give max and defaults as flags",
  );
}

function documentIn(text: string): YamlDocument {
  if (text.length > BOUNDS.rulesBytes) throw new InputError(`larger than ${BOUNDS.rulesBytes} bytes`);
  const [document, second] = readYaml(text).filter(({ value }) => value !== null);
  if (!document) throw new InputError('line 1: the file is empty; write "rules: []" for no rules');
  if (second) throw new InputError(`line ${second.lineOf([])}: a rules file holds one document`);
  const [repeated] = document.repeatedKeys ?? [];
  if (repeated) throw new InputError(`line ${repeated.line()}: ${quote(repeated.key)} is set twice; keep one`);
  return document;
}

function parsedAs<T>(schema: z.ZodType<T>, document: YamlDocument): T {
  const { data, error } = schema.safeParse(document.value);
  if (!error) return data;
  const [issue] = error.issues;
  const path = [...(issue?.path ?? []), ...(issue?.code === "unrecognized_keys" ? issue.keys.slice(0, 1) : [])];
  throw new InputError(`line ${document.lineOf(path)}: ${firstIssue(error)}`);
}

function rulesIn(document: YamlDocument): Rule[] {
  return (parsedAs(fileSchema, document).rules ?? []).map(({ name, match, boost }, index) => {
    const read = <T>(section: string, key: string, value: string, parse: (value: string) => T): T => {
      try {
        return parse(value);
      } catch (cause) {
        const line = document.lineOf(["rules", index, section, key]);
        throw new InputError(`line ${line}: ${printable(key, 80)}: ${quote(value)}: ${messageOf(cause)}`);
      }
    };
    const selector = (key: "labels" | "nodeLabels") =>
      match?.[key] === undefined ? undefined : read("match", key, match[key], parseSelector);
    const globs = (given?: string | string[], matcher = anyOf) =>
      given === undefined ? undefined : matcher([given].flat().map((pattern) => pattern.trim()));
    const settings = Object.entries(boost).map(([key, value]) =>
      read("boost", key, value, (): Policy => {
        if (isKey(key)) return parseSetting(key, value);
        throw new InputError(`no such key; ${suggest(key, KEYS)}`);
      }),
    );
    return {
      source: `rule:${printable(name ?? `#${index + 1}`)}`,
      policy: Object.assign({}, ...settings),
      namespaces: globs(match?.namespaces),
      labels: selector("labels"),
      images: globs(match?.images, anyImageOf),
      containers: globs(match?.containers),
      nodeLabels: selector("nodeLabels"),
      runtimeClasses: globs(match?.runtimeClasses),
      owners: globs(match?.owners),
    };
  });
}

/** Reads a rules file whole, or throws an InputError that names the line. */
export function parseRules(text: string): Rule[] {
  const document = documentIn(text);
  checkOtherKeys(document, ["rules"]);
  return rulesIn(document);
}

/** In the chart, an empty text means that the value is not set. */
const valueSchema = <T>(parse: (text: string) => T) =>
  z
    .string()
    .nullable()
    .transform((text, context) => {
      try {
        return text?.trim() ? parse(text.trim()) : undefined;
      } catch (error) {
        context.addIssue(messageOf(error));
        return z.NEVER;
      }
    })
    .optional();

const quantitySchema = (resource: Resource) => valueSchema((text) => parseAbsolute(text, resource));
const switchSchema = z.object({ enabled: valueSchema(parseSwitch) }).nullish();
const names = z.array(z.string()).optional();

/** The chart's values that change what a rule does. */
const valuesSchema = z.object({
  max: z.strictObject({ cpu: quantitySchema("cpu"), memory: quantitySchema("memory") }).nullish(),
  autoCpu: quantitySchema("cpu"),
  defaults: z
    .strictObject(
      Object.fromEntries(KEYS_WITH_DEFAULTS.map((key) => [key, valueSchema((text) => parseSetting(key, text))])),
    )
    .transform((policies): Policy => Object.assign({}, ...Object.values(policies)))
    .nullish(),
  namespaces: z.strictObject({ include: names, exclude: names }).nullish(),
  pinnedNodeSelector: valueSchema(parseSelector),
  csa: switchSchema,
  vpa: switchSchema,
});

export type Values = z.infer<typeof valuesSchema> & { rules?: Rule[] };

/** Reads a file of the chart's values, which may be only its rules. A value that the file lacks is no key of the result. */
export function parseValues(text: string): Values {
  const document = documentIn(text);
  checkOtherKeys(document, ["rules", ...Object.keys(valuesSchema.shape)]);
  const values = parsedAs(valuesSchema, document);
  return Object.hasOwn(document.value as object, "rules") ? { ...values, rules: rulesIn(document) } : values;
}
