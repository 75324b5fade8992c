import { CSA_PREFIX } from "../../shared/names.ts";
import { settingKeys } from "../../shared/policy/annotations.ts";
import { type Warning, warningOf } from "../../shared/reasons.ts";
import { quote } from "../../shared/text.ts";
import type { Workload } from "./manifests/manifests.ts";

// kubectl parses YAML 1.1, which reads more bare words as booleans and numbers than YAML 1.2 does.
const BOOLEAN = /^([yYnN]|[Yy]es|YES|[Nn]o|NO|[Oo]n|ON|[Oo]ff|OFF|[Tt]rue|TRUE|[Ff]alse|FALSE)$/;
const NUMBER = /^[-+]?((\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?|0x[\da-f]+|0o[0-7]+|0b[01]+|\.inf|\.nan)$/i;

function typeToKubectl(text: string): string | undefined {
  if (BOOLEAN.test(text)) return "a boolean";
  return !text.startsWith("_") && NUMBER.test(text.replaceAll("_", "")) ? "a number" : undefined;
}

/**
 * Annotation values must be strings. kubectl rejects the whole object for a boolean or a number, so no pod is created.
 */
export function unquotedValues({ pod, manifest, templatePath }: Workload): Warning[] {
  const annotations = pod.metadata?.annotations ?? {};
  const keys = [...settingKeys(annotations), ...Object.keys(annotations).filter((key) => key.startsWith(CSA_PREFIX))];
  return keys.flatMap((key) => {
    const text = annotations[key] ?? "";
    const type = manifest.isBare?.([...templatePath, "metadata", "annotations", key]) && typeToKubectl(text);
    if (!type) return [];
    const fix = `write ${quote(text)}, with the quotes`;
    return warningOf("InvalidSetting", `${key}: kubectl refuses ${type} here`, { fix });
  });
}
