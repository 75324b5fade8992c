import type { Api } from "../../shared/runtime/api.ts";
import { list } from "../options.ts";
import type { ScopeFlags } from "../scope.ts";
import type { PrometheusFlags } from "./prometheus.ts";

export interface ScanFlags extends Omit<ScopeFlags, "namespace">, PrometheusFlags {
  namespace?: string[];
  rules?: string;
  slow: number;
}

/** The namespaces to read one after another, where undefined stands for all, and their description. */
export function scopeOf(api: Api, flags: ScanFlags): { namespaces: (string | undefined)[]; scope: string } {
  if (flags.allNamespaces) return { namespaces: [undefined], scope: "all namespaces" };
  const given = [...new Set(flags.namespace?.flatMap(list))];
  const namespaces = given.length > 0 ? given : [api.namespace];
  return { namespaces, scope: `namespace${namespaces.length > 1 ? "s" : ""} ${namespaces.join(", ")}` };
}
