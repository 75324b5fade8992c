import { codeOf } from "../../shared/runtime/api.ts";
import { type Finding, notChecked, notCheckedFor } from "./finding.ts";

/** Collects the lists that a check could not read, so that the check can continue and report them once. */
export class ListErrors {
  readonly #forbidden: string[] = [];
  #failure: Finding | undefined;

  async attempt<T>(what: string, read: () => Promise<T>): Promise<T | undefined> {
    try {
      return await read();
    } catch (error) {
      if (codeOf(error) === 403) this.#forbidden.push(what);
      else this.#failure ??= notCheckedFor(error);
      return undefined;
    }
  }

  findings(): Finding[] {
    const cure = "Run doctor as someone who may, or name a namespace of your own with -n.";
    const forbidden =
      this.#forbidden.length > 0 && notChecked(`you may not list ${[...new Set(this.#forbidden)].join(", ")}`, cure);
    return [forbidden, this.#failure].filter((finding) => !!finding);
  }
}
