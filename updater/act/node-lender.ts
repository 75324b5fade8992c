import { min } from "../../shared/kube/quantity.ts";
import { smaller } from "../../shared/kube/size.ts";
import { messageOf } from "../../shared/text.ts";
import { Attempts } from "../capacity/plan/attempts.ts";
import type { BoundPod, LendingNode, WaitingPod } from "../capacity/plan/neighbours.ts";
import {
  freeNow,
  freeWithoutLoans,
  isWorthLending,
  mayLandOn,
  type NodeState,
  planRaises,
  planYield,
  type Raise,
  requestsAfter,
  type Yield,
} from "../capacity/plan/node.ts";
import { type Amounts, fits } from "../capacity/plan/requests.ts";
import type { Borrower } from "../capacity/plan/share.ts";
import { earliest } from "../pod/decide/situation.ts";
import type { LenderOptions } from "./lender-options.ts";
import { NodeReader, type Reading } from "./node-reader.ts";
import type { QuotaLender } from "./quota-lender.ts";
import { Turns } from "./turns.ts";
import { UnderWay } from "./under-way.ts";

/** A pod whose raise is held up this long is told to wait: it gets what takes no room, and status says so. */
const PATIENCE_MS = 2000;

const hasLoan = ({ loan }: Borrower) => !loan.insists && loan.has.requests > 0n;

const nameOf = ({ namespace, name }: { namespace: string; name: string }) => `${namespace}/${name}`;

/** Tenants must not learn the names of each other's pods. */
function nameFor({ pod }: Borrower, to: readonly WaitingPod[]): string {
  const neighbour = to.find(({ namespace }) => namespace === pod.namespace);
  return neighbour ? `pod ${neighbour.name}` : "a pod in another namespace";
}

/** Lends each node's free room to the pods that start there, and takes it back for pods that wait. */
export class NodeLender {
  readonly #options: LenderOptions;
  readonly #quotas: QuotaLender;
  readonly #turns: Turns;
  readonly #reader: NodeReader;
  readonly #attempts = new Attempts();
  readonly #underWay = new UnderWay();
  /** When a raise that has failed may be tried again. */
  readonly #retryAt = new Map<string, number>();
  /** When each node's raises were first held up. */
  readonly #heldUpSince = new Map<string, number>();

  constructor(options: LenderOptions, quotas: QuotaLender) {
    this.#options = options;
    this.#quotas = quotas;
    this.#turns = new Turns(
      options.signal,
      (node) => this.#takeTurn(node),
      (node, error) =>
        options.service.log.warn({ node, error: messageOf(error) }, "cannot read the node's pods or quotas; retrying"),
    );
    this.#reader = new NodeReader(options, (node) => this.#turns.ask(node));
  }

  review(node: string): void {
    const { borrowers, surroundings } = this.#options;
    // Most loans stand undisturbed, and a cold start meets every one of them.
    const mayMove = borrowers.askingByNode.has(node) || (borrowers.byNode.has(node) && surroundings.hasWaiting());
    if (mayMove || this.#attempts.hasClaimsOn(node) || this.#reader.follows(node)) this.#turns.ask(node);
  }

  waitingChanged(before: WaitingPod | undefined, after: WaitingPod | undefined): void {
    const pod = after ?? before;
    if (!pod) return;
    if (before && before.uid !== after?.uid) this.#attempts.release(before.uid);
    this.#reader.waitingChanged(pod);
    // Most pods pass through untried, and matter only to the nodes whose raises they hold up.
    this.#reviewFor(pod, before?.tried || after?.tried ? undefined : this.#heldUpSince.keys());
  }

  #reviewFor(pod: WaitingPod, nodes: Iterable<string> = this.#options.borrowers.byNode.groups()): void {
    for (const name of nodes) {
      const node = this.#options.surroundings.node(name);
      if (node && mayLandOn(node, pod)) this.#turns.ask(name);
    }
  }

  #waitingFor(node: LendingNode, pods: Iterable<WaitingPod> = this.#options.surroundings.waiting()): WaitingPod[] {
    return [...pods].filter((pod) => mayLandOn(node, pod) && !(pod.tried && this.#isPassedOver(pod, node)));
  }

  #isPassedOver(pod: WaitingPod, node: LendingNode): boolean {
    return this.#attempts.isPassedOver(pod, node.name, Date.now());
  }

  /**
   * A pod that no scheduler has tried may be bound at any moment, without the scheduler having seen a raise. One whose
   * scheduler seems to be absent holds nothing up for long, though its room is still kept.
   */
  #isHeldUp({ node, waiting }: NodeState): boolean {
    return waiting.some((pod) => !pod.tried && !this.#isPassedOver(pod, node));
  }

  #stateOf(node: LendingNode, pods: readonly BoundPod[], waiting?: Iterable<WaitingPod>): NodeState {
    // A pod that has just been bound can show both on the node and among those that wait.
    const bound = new Set(pods.map(({ uid }) => uid));
    const unbound = this.#waitingFor(node, waiting).filter(({ uid }) => !bound.has(uid));
    const borrowers = this.#options.borrowers.byNode.in(node.name);
    return this.#underWay.counted({ node, pods, waiting: unbound, borrowers });
  }

  #track({ pod }: Borrower, work: Promise<unknown>, requests: Amounts = {}): Promise<void> {
    return this.#underWay.track(pod.uid, requests, work, () => this.#turns.ask(pod.node ?? ""));
  }

  #hasQuestion(node: LendingNode): boolean {
    const here = this.#options.borrowers.byNode.in(node.name);
    if (here.some(({ loan }) => loan.asks) || (here.length > 0 && this.#attempts.hasClaimsOn(node.name))) return true;
    return here.some(hasLoan) && this.#waitingFor(node).some(({ tried }) => tried);
  }

  async #takeTurn(name: string): Promise<void> {
    const { surroundings } = this.#options;
    const node = surroundings.node(name);
    if (!node || !surroundings.seesWaitingPods()) return this.#goOnBlind(name);
    this.#retryAt.delete(name);
    if (this.#hasQuestion(node)) await this.#answer(node);
    if (!this.#hasQuestion(node)) return this.#leave(name);
    this.#reader.follow(name);
    const heldUpUntil = (this.#heldUpSince.get(name) ?? 0) + PATIENCE_MS;
    const times = [
      this.#attempts.nextReviewAt(name),
      this.#retryAt.get(name),
      heldUpUntil > Date.now() ? heldUpUntil : undefined,
    ];
    return this.#turns.askAt(name, earliest(times));
  }

  /** Without a current view nothing is lent, and the node is tried again. */
  async #goOnBlind(name: string): Promise<void> {
    if (!this.#options.borrowers.byNode.has(name)) return this.#leave(name);
    this.#turns.askAt(name, Date.now() + PATIENCE_MS / 4);
    return this.#holdUp(name);
  }

  #leave(name: string): void {
    this.#reader.stopFollowing(name);
    this.#heldUpSince.delete(name);
    this.#retryAt.delete(name);
    this.#turns.askAt(name, undefined);
    this.#offerElsewhere(this.#attempts.forget(name));
  }

  /** Other nodes have left these pods alone while they had a claim on one. */
  #offerElsewhere(released: readonly string[]): void {
    if (released.length === 0) return;
    for (const pod of this.#options.surroundings.waiting()) if (released.includes(pod.uid)) this.#reviewFor(pod);
  }

  async #answer(node: LendingNode): Promise<void> {
    // A node's watch costs nothing to look at, but may be behind our own writes. So whatever is acted on is listed.
    const followed = this.#reader.current(node.name);
    if (followed) {
      await this.#passOver(this.#stateOf(node, followed));
      const state = this.#stateOf(node, followed);
      if (!this.#callsForAction(state)) return this.#tellToWait(state);
    }
    const reading = await this.#reader.read(node);
    await this.#passOver(this.#stateOf(node, reading.pods));
    const state = this.#stateOf(node, reading.pods);
    for (const pod of this.#lostClaims(state)) {
      this.#attempts.release(pod.uid);
      this.#reviewFor(pod);
    }
    const yielding = this.#yieldOn(state);
    if (!yielding && !this.#isHeldUp(state)) return this.#lend(node, reading);
    reading.close();
    if (yielding) await this.#yield(node, yielding);
    return this.#tellToWait(state);
  }

  #callsForAction(state: NodeState): boolean {
    if (this.#yieldOn(state) || this.#lostClaims(state).length > 0) return true;
    if (this.#isHeldUp(state)) return false;
    return [...planRaises(state)].some(([borrower, grant]) => this.#isGain(borrower, grant));
  }

  #isGain(borrower: Borrower, { cpu, memory }: Raise): boolean {
    const { has, whole, lacksMemory } = borrower.loan;
    const takesNoRoom = has.requests === whole.requests && lacksMemory === 0n;
    const getsCpu = isWorthLending(borrower.loan, min(cpu, this.#quotas.estimate(borrower).requests));
    return takesNoRoom || getsCpu || (memory && lacksMemory > 0n);
  }

  /** Pods that stay Pending though there is room wait for something else. What was yielded to them is restored. */
  async #passOver(state: NodeState): Promise<void> {
    const { borrowers, rule, service } = this.#options;
    const free = freeNow(state);
    const fitting = state.waiting.filter((pod) => !pod.tried || fits(pod.requests, free));
    const { released, lenders } = this.#attempts.review(state, fitting, Date.now());
    this.#offerElsewhere(released);
    for (const borrower of [...lenders].flatMap((uid) => borrowers.get(uid) ?? [])) {
      service.log.info({ pod: nameOf(borrower.pod) }, "the yield did not help; restoring");
      await this.#track(borrower, rule(borrower.pod, { kind: "restore" }));
    }
  }

  /** Those whose room has gone to others, so that another node may yield for them. */
  #lostClaims(state: NodeState): WaitingPod[] {
    const room = freeWithoutLoans(state);
    return state.waiting.filter((pod) => this.#attempts.claimOf(pod) === state.node.name && !fits(pod.requests, room));
  }

  #yieldOn(state: NodeState): Yield | undefined {
    const { name } = state.node;
    const needy = state.waiting.filter((pod) => {
      // A pod of ours gives its own boost back first.
      const self = this.#options.borrowers.get(pod.uid);
      return pod.tried && !(self && hasLoan(self)) && (this.#attempts.claimOf(pod) ?? name) === name;
    });
    return planYield(state, needy);
  }

  async #yield(node: LendingNode, { to, keeps }: Yield): Promise<void> {
    const { rule, service, metrics } = this.#options;
    const lenders = [...keeps.keys()].map(({ pod }) => pod.uid);
    for (const pod of to) this.#attempts.yielded(pod, node.name, lenders, Date.now());
    await Promise.all(
      [...keeps].map(([borrower, requests]) => {
        service.log.info({ pod: nameOf(borrower.pod), to: to.map(nameOf) }, "yielding");
        metrics.yields.inc({ to: "pod" });
        const cpu = { ...borrower.loan.whole, requests };
        return this.#track(borrower, rule(borrower.pod, { kind: "yield", cpu, to: nameFor(borrower, to) }));
      }),
    );
  }

  async #lend(node: LendingNode, reading: Reading): Promise<void> {
    const { rule, surroundings } = this.#options;
    this.#heldUpSince.delete(node.name);
    const { waited, isUnchanged } = reading.waitingSince();
    const isSafe = () => isUnchanged() && surroundings.seesWaitingPods();
    const raise = (borrower: Borrower, grant: Raise) =>
      this.#quotas.grant(borrower, async (most) => {
        const cpu = smaller(most, { ...most, requests: grant.cpu });
        const retryAt = await rule(borrower.pod, { kind: "raise", cpu, memory: grant.memory }, isSafe);
        if (retryAt) this.#retryAt.set(node.name, Math.min(retryAt, this.#retryAt.get(node.name) ?? retryAt));
      });
    const state = this.#stateOf(node, reading.pods, waited);
    const raises: Promise<void>[] = [];
    const awaited = [...planRaises(state)].map(([borrower, grant]) => {
      if (!this.#isGain(borrower, grant)) return rule(borrower.pod, { kind: "wait" });
      const work = raise(borrower, grant);
      raises.push(work);
      return this.#track(borrower, work, requestsAfter(state, borrower, grant));
    });
    void Promise.allSettled(raises).then(reading.close);
    const failure = (await Promise.allSettled(awaited)).find((result) => result.status === "rejected");
    if (failure) throw failure.reason;
  }

  #tellToWait(state: NodeState): Promise<void> {
    const { node } = state;
    if (this.#isHeldUp(state)) return this.#holdUp(node.name);
    this.#heldUpSince.delete(node.name);
    return this.#ruleWait(node.name);
  }

  async #holdUp(name: string): Promise<void> {
    const since = this.#heldUpSince.get(name) ?? Date.now();
    this.#heldUpSince.set(name, since);
    if (Date.now() >= since + PATIENCE_MS) await this.#ruleWait(name);
  }

  async #ruleWait(name: string): Promise<void> {
    const asking = this.#options.borrowers.askingByNode.in(name);
    await Promise.all(asking.map(({ pod }) => this.#options.rule(pod, { kind: "wait" })));
  }
}
