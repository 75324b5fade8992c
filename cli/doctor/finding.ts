import { codeOf } from "../../shared/runtime/api.ts";
import { messageOf } from "../../shared/text.ts";

export interface Finding {
  /** `warn` is worth knowing, and `fail` sets the exit code. */
  result: "ok" | "warn" | "fail";
  message: string;
  cure?: string;
  /** Its check could not run. The JSON output leaves this out. */
  isNotChecked?: true;
}

export const ok = (message: string): Finding => ({ result: "ok", message });
export const warn = (message: string, cure: string): Finding => ({ result: "warn", message, cure });
export const fail = (message: string, cure: string): Finding => ({ result: "fail", message, cure });

export const notChecked = (why: string, cure: string): Finding => ({
  ...warn(`not checked: ${why}`, cure),
  isNotChecked: true,
});

export const ASK_FOR_PERMISSION = "Run doctor as someone who has that right.";

export const notCheckedFor = (error: unknown): Finding =>
  notChecked(
    messageOf(error),
    codeOf(error) === 403 ? ASK_FOR_PERMISSION : "See that the API server is up, and try again.",
  );

/** Returns the findings that apply, or one `ok` finding if there are none. */
export function orOk(findings: (Finding | false | undefined)[], message: string): Finding[] {
  const found = findings.filter((finding) => !!finding);
  return found.length > 0 ? found : [ok(message)];
}
