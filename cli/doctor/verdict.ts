import type { Finding } from "./finding.ts";
import { counted } from "./wording.ts";

export type CheckedFinding = Finding & { check: string };

/** Returns the last line of the output. It says "All is well" only if every finding is `ok`. */
export function verdictOn(findings: readonly CheckedFinding[]): string {
  if (findings.every(({ result }) => result === "ok")) return "All is well.";
  const failures = findings.filter(({ result }) => result === "fail").length;
  const warnings = findings.filter((each) => each.result === "warn" && !each.isNotChecked).length;
  const unfinished = new Set(findings.filter((each) => each.isNotChecked).map(({ check }) => check)).size;
  const parts = [
    failures > 0 ? counted(failures, "failure") : "No failure",
    warnings > 0 && counted(warnings, "warning"),
    unfinished > 0 && `${counted(unfinished, "check")} not completed`,
  ];
  return `${parts.filter(Boolean).join(", ")}.`;
}
