import { codeOf } from "../../shared/runtime/api.ts";
import { ASK_FOR_PERMISSION, type Finding, notChecked, notCheckedFor } from "./finding.ts";
import type { Scope } from "./list-workloads.ts";

/** Collects the lists that a check could not read, so that the check can continue and report them once. */
export class ListErrors {
  readonly #scope: Scope;
  readonly #unread = new Set<string>();
  readonly #forbidden = new Set<string>();
  #failure: Finding | undefined;

  constructor(scope: Scope) {
    this.#scope = scope;
  }

  get unread(): string[] {
    return [...this.#unread];
  }

  async attempt<T>(what: string, read: () => Promise<T>): Promise<T | undefined> {
    try {
      return await read();
    } catch (error) {
      this.#unread.add(what);
      if (codeOf(error) === 403) this.#forbidden.add(what);
      else this.#failure ??= notCheckedFor(error);
      return undefined;
    }
  }

  findings(): Finding[] {
    const cure = this.#scope.namespace
      ? ASK_FOR_PERMISSION
      : "Run doctor as someone who may, or name a namespace of your own with -n.";
    const forbidden =
      this.#forbidden.size > 0 && notChecked(`you may not list ${[...this.#forbidden].join(", ")}`, cure);
    return [forbidden, this.#failure].filter((finding) => !!finding);
  }
}
