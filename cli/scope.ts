import type { Api } from "../shared/runtime/api.ts";
import type { Access } from "../shared/runtime/credentials.ts";

/** kubectl's flags for where to look and how to print. */
export interface ScopeFlags extends Access {
  namespace?: string;
  allNamespaces?: boolean;
  selector?: string;
  output: string;
}

export const namespaceOf = (api: Api, flags: ScopeFlags): string | undefined =>
  flags.allNamespaces ? undefined : (flags.namespace ?? api.namespace);

export const withSelector = (own: string, { selector }: ScopeFlags): string => (selector ? `${own},${selector}` : own);
