// Lends a node's free room to the pods that start there, and takes it back for pods that are pending.
import type { V1Pod } from "@kubernetes/client-node";
import { listAll } from "../../shared/runtime/api.ts";
import { type Cache, podsOnNode } from "../cache/cache.ts";
import type { Dependencies } from "../dependencies.ts";
import { earliest } from "../pod/decide/situation.ts";
import { type Reconciler, type Request, requeueAt } from "../runtime/work-queue.ts";
import { type LendingNode, toBoundPod } from "./plan/neighbours.ts";
import { type NodePlan, planNode } from "./plan/node-plan.ts";
import { deadlinesOf, hasSomethingToDecide, type NodeInput } from "./plan/pending.ts";
import { type Borrower, holdsLoan } from "./plan/share.ts";

/** A pod that names its node takes room there without ever being pending, so a raise is not granted for long. */
const RAISE_LASTS_MS = 2000;
/** How soon a node is reconciled again where no watch may queue it. */
const RETRY_MS = 500;

const changesSomething = ({ records, raises }: NodePlan) =>
  !!records?.size || [...(raises?.values() ?? [])].some(Boolean);

export function nodeReconciler({ api, clock, log, metrics }: Dependencies, cache: Cache): Reconciler {
  const fitsSinceByNode = new Map<string, NodeInput["fitsSince"]>();

  const inputFor = (node: LendingNode, borrowers: readonly Borrower[] = cache.borrowersOn(node.name)): NodeInput => ({
    node,
    borrowers,
    pending: cache.pendingPods,
    yields: cache.pods.yieldsInEffect(cache.pendingPods, clock.now()),
    expected: cache.expectedPods.on(node.name, borrowers, clock.now()),
    fitsSince: fitsSinceByNode.get(node.name) ?? new Map(),
    hasLoan: ({ namespace, name }) => holdsLoan(cache.pods.get(`${namespace}/${name}`)?.borrowing),
    now: clock.now(),
  });

  /** The node's watch costs nothing to read, but may be behind our own writes. So a plan that acts needs a fresh list. */
  async function planFor(input: NodeInput) {
    const { node, borrowers } = input;
    const watched = cache.boundPodsOn(node.name);
    const plan = watched && planNode(input, watched);
    if (plan && !changesSomething(plan)) return plan;
    const pods = await listAll<V1Pod>(api, "/api/v1/pods", podsOnNode(node.name), { once: true });
    // The borrowers are still those from before the list, so a raise that was stored meanwhile is counted either way.
    return planNode(inputFor(node, borrowers), pods.map(toBoundPod));
  }

  function record({ records, grants, raises, yieldedTo }: NodePlan): void {
    for (const [key, yields] of records ?? []) cache.pods.note(key, { yields });
    for (const [borrower, grant] of grants ?? []) {
      cache.pods.record(borrower, { grant, raise: undefined });
      const to = yieldedTo?.map(({ namespace, name }) => `${namespace}/${name}`);
      log.info({ pod: borrower.key, to }, to ? "yielding" : "the yield did not help; restoring");
      if (to) metrics.yields.inc({ to: "pod" });
    }
    for (const [borrower, raise] of raises ?? []) {
      const validity = { pendingRevision: borrower.pendingRevision, expiresAt: clock.now() + RAISE_LASTS_MS };
      if (raise) cache.pods.record(borrower, { raise: { ...raise, ...validity } });
      else if (!cache.pods.get(borrower.key)?.borrowing?.grant)
        cache.pods.record(borrower, { grant: { kind: "wait" } });
    }
  }

  async function reconcile({ key: name }: Request) {
    if (!cache.seesPendingPods) return { requeueAfter: RETRY_MS };
    const node = cache.node(name);
    const input = node && inputFor(node);
    if (input && hasSomethingToDecide(input)) {
      const isFirstPlan = !fitsSinceByNode.has(name);
      const plan = await planFor(input);
      fitsSinceByNode.set(name, plan.fitsSince);
      record(plan);
      // Most pods get their whole boost from the first plan, and leave nothing to watch for.
      if (isFirstPlan && changesSomething(plan)) return { requeueAfter: RETRY_MS };
      cache.watchPodsOn(name);
    } else {
      cache.stopWatchingPodsOn(name);
      fitsSinceByNode.delete(name);
    }
    const deadlines = input?.borrowers.length ? deadlinesOf(inputFor(input.node)).filter((at) => at > input.now) : [];
    return requeueAt(earliest(deadlines), clock.now());
  }

  return { lane: "read", reconcile };
}
