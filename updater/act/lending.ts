// Rules on loans, node by node and quota by quota, and has the controller carry each grant out.
import type { Version } from "../../shared/kube/version.ts";
import type { Api } from "../../shared/runtime/api.ts";
import type { Service } from "../../shared/runtime/service.ts";
import { sleep } from "../../shared/runtime/sleep.ts";
import type { Loan } from "../pod/decide/loan-of-pod.ts";
import type { ManagedPod } from "../pod/observe/managed-pod.ts";
import { Borrowers } from "./borrowers.ts";
import type { LenderOptions } from "./lender-options.ts";
import { NodeLender } from "./node-lender.ts";
import { QuotaLender } from "./quota-lender.ts";
import { watchSurroundings } from "./surroundings.ts";

/** How long a pod waits for the first list of nodes, before its kubelet counts as old. */
const NODES_PATIENCE_MS = 10_000;

export interface Lending {
  /** Takes a pod's loan as it is now, or nothing once it has none. */
  onLoan(pod: ManagedPod, loan: Loan | undefined): void;
  /** Gives a promise while the nodes are being loaded. */
  kubeletOf(node: string): Version | undefined | Promise<void>;
  hasQuota(namespace: string): boolean;
}

export function startLending(
  api: Api,
  service: Service,
  signal: AbortSignal,
  { metrics, rule, pods, concurrency }: Pick<LenderOptions, "metrics" | "rule" | "pods" | "concurrency">,
): Lending {
  const borrowers = new Borrowers();
  const surroundings = watchSurroundings(api, service, signal, {
    nodeChanged: (name) => nodes.review(name),
    waitingChanged: (before, after) => nodes.waitingChanged(before, after),
    namespaceChanged(namespace) {
      quotas.review(namespace);
      for (const { pod, loan } of borrowers.byNamespace.in(namespace))
        if (loan.asks && pod.node) nodes.review(pod.node);
    },
  });
  const options = { api, service, signal, metrics, rule, pods, borrowers, surroundings, concurrency };
  const quotas = new QuotaLender(options);
  const nodes = new NodeLender(options, quotas);
  const patience = Date.now() + NODES_PATIENCE_MS;
  return {
    onLoan(pod, loan) {
      if (!borrowers.set(pod, loan)) return;
      if (pod.node) nodes.review(pod.node);
      quotas.review(pod.namespace);
    },
    kubeletOf: (node) =>
      surroundings.isLoaded() || Date.now() > patience ? surroundings.node(node)?.kubelet : sleep(100),
    hasQuota: (namespace) => surroundings.quotasIn(namespace).some(({ allowances }) => allowances.length > 0),
  };
}
