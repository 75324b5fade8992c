// Lends a node's free room to the pods that start there, and takes it back for pods that are pending.
import type { V1Pod } from "@kubernetes/client-node";
import { listAll } from "../../shared/runtime/api.ts";
import { type Cache, podsOnNode } from "../cache/cache.ts";
import type { Dependencies } from "../dependencies.ts";
import { earliest } from "../pod/decide/step.ts";
import { type Reconciler, type Request, requeueAt } from "../runtime/work-queue.ts";
import { type BoundPod, type LendingNode, toBoundPod } from "./plan/neighbours.ts";
import { type NodePlan, planNode } from "./plan/node-plan.ts";
import { deadlinesOf, hasSomethingToDecide, type NodeInput } from "./plan/pending.ts";
import { type Borrower, holdsLoan } from "./plan/share.ts";

/** A pod that names its node takes room there without ever being pending, so a raise is not allowed for long. */
const RAISE_LASTS_MS = 2000;
/** How soon a node is reconciled again where no watch may queue it. */
const RETRY_MS = 500;
/** Nodes whose pods cannot be watched are listed again in turn: one in this time, and none more often than the least. */
const RELIST_MS = { each: 200, least: 5000 };

const changesSomething = ({ records, raises }: NodePlan) =>
  !!records?.size || [...(raises?.values() ?? [])].some(Boolean);

export function nodeReconciler({ api, clock, log, metrics }: Dependencies, cache: Cache): Reconciler {
  const fitsSinceByNode = new Map<string, NodeInput["fitsSince"]>();
  /** The last list of each node that has something to decide and no watch. */
  const listed = new Map<string, { pods: BoundPod[]; at: number }>();

  const relistAt = (name: string) => {
    const last = listed.get(name);
    return last && last.at + Math.max(RELIST_MS.least, listed.size * RELIST_MS.each);
  };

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

  /** A plan from the node's last list, as long as that has every borrower as it is now and shows no new room. */
  function planFromLastList(input: NodeInput) {
    const { node, borrowers, fitsSince, now } = input;
    const { pods = [] } = listed.get(node.name) ?? {};
    const isListed = ({ pod, generation }: Borrower) =>
      pods.some((each) => each.uid === pod.uid && each.generation === generation);
    if (now >= (relistAt(node.name) ?? 0) || !borrowers.every(isListed)) return undefined;
    const plan = planNode(input, pods);
    return [...plan.fitsSince.keys()].every((uid) => fitsSince.has(uid)) ? plan : undefined;
  }

  /** What is cached costs nothing to read, but may be behind our own writes. So a plan that acts needs a fresh list. */
  async function planFor(input: NodeInput) {
    const { node, borrowers } = input;
    const watched = cache.boundPodsOn(node.name);
    const plan = watched ? planNode(input, watched) : planFromLastList(input);
    if (plan && !changesSomething(plan)) return plan;
    const pods = (await listAll<V1Pod>(api, "/api/v1/pods", podsOnNode(node.name), { once: true })).map(toBoundPod);
    listed.set(node.name, { pods, at: clock.now() });
    // The borrowers are still those from before the list, so a raise that was stored meanwhile is counted either way.
    return planNode(inputFor(node, borrowers), pods);
  }

  function record({ records, allowances, raises, yieldedTo }: NodePlan): void {
    for (const [key, yields] of records ?? []) cache.pods.addPendingStatus(key, { yields });
    for (const [borrower, allowance] of allowances ?? []) {
      cache.pods.setAllowance(borrower, allowance);
      const to = yieldedTo?.map(({ namespace, name }) => `${namespace}/${name}`);
      log.info({ pod: borrower.key, to }, to ? "yielding" : "the yield did not help; restoring");
      if (to) metrics.yields.inc({ to: "pod" });
    }
    const now = clock.now();
    for (const [borrower, raise] of raises ?? []) cache.pods.answer(borrower, raise, now + RAISE_LASTS_MS, now);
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
      if (cache.watchPodsOn(name)) listed.delete(name);
    } else {
      cache.stopWatchingPodsOn(name);
      fitsSinceByNode.delete(name);
      listed.delete(name);
    }
    const deadlines = input?.borrowers.length ? deadlinesOf(inputFor(input.node)).filter((at) => at > input.now) : [];
    return requeueAt(earliest([...deadlines, relistAt(name)]), clock.now());
  }

  return { lane: "read", reconcile };
}
