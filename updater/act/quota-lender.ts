import { quotaSchema } from "../../shared/kube/quota.ts";
import type { Size } from "../../shared/kube/size.ts";
import { listAll, path } from "../../shared/runtime/api.ts";
import { messageOf } from "../../shared/text.ts";
import { cpuAllowances, exhausted, planQuotaYield, type QuotaState, quotaGrants } from "../capacity/plan/quota.ts";
import type { RefusedPod } from "../capacity/plan/refused-pod.ts";
import type { Borrower } from "../capacity/plan/share.ts";
import type { LenderOptions } from "./lender-options.ts";
import { oneAtATime, Turns } from "./turns.ts";
import { writeRoomAt } from "./writes.ts";

/** Keeps raises within a namespace's quotas, and takes loans back when a quota refuses a pod. */
export class QuotaLender {
  readonly #options: LenderOptions;
  readonly #turns: Turns;
  readonly #inNamespace = oneAtATime();
  readonly #estimates = new Map<string, (borrower: Borrower) => Size>();
  /** Refusals whose controller has been woken since the quota last had too little room. */
  readonly #woken = new WeakSet<RefusedPod>();

  constructor(options: LenderOptions) {
    this.#options = options;
    this.#turns = new Turns(
      options.signal,
      (namespace) => this.#review(namespace),
      (namespace, error) => options.service.log.warn({ namespace, error: messageOf(error) }, "cannot review quotas"),
    );
  }

  /** To be called whenever a quota or a loan in the namespace has changed. */
  review(namespace: string): void {
    this.#estimates.delete(namespace);
    if (this.#options.surroundings.refusedIn(namespace)) this.#turns.ask(namespace);
  }

  /** What the quotas would grant, as far as their watch has come. */
  estimate(borrower: Borrower): Size {
    const { namespace } = borrower.pod;
    if (!this.#hasCpuQuota(namespace)) return borrower.loan.whole;
    const grantOf = this.#estimates.get(namespace) ?? quotaGrants(this.#stateOf(namespace));
    this.#estimates.set(namespace, grantOf);
    return grantOf(borrower);
  }

  /** Runs one raise at a time in a namespace that has a CPU quota. A quota's status counts each before it is answered. */
  async grant(borrower: Borrower, raise: (most: Size) => Promise<void>): Promise<void> {
    const { api } = this.#options;
    const { namespace } = borrower.pod;
    if (!this.#hasCpuQuota(namespace)) return raise(borrower.loan.whole);
    return this.#inNamespace(namespace, async () => {
      const listed = await listAll(api, path`/api/v1/namespaces/${namespace}/resourcequotas`);
      const quotas = listed.map((each) => quotaSchema.parse(each));
      await raise(quotaGrants({ ...this.#stateOf(namespace), quotas })(borrower));
    });
  }

  #hasCpuQuota(namespace: string): boolean {
    return this.#options.surroundings.quotasIn(namespace).some((quota) => cpuAllowances(quota).length > 0);
  }

  #stateOf(namespace: string): QuotaState {
    const { surroundings, borrowers } = this.#options;
    return {
      quotas: surroundings.quotasIn(namespace),
      borrowers: borrowers.byNamespace.in(namespace),
      refused: surroundings.refusedIn(namespace),
    };
  }

  async #review(namespace: string): Promise<void> {
    const { rule, service, metrics } = this.#options;
    const state = this.#stateOf(namespace);
    const { refused } = state;
    if (!refused) return;
    if (exhausted(state).length === 0) return this.#wakeController(refused);
    this.#woken.delete(refused);
    const to = `a pod of ${refused.owner}, which a quota refused`;
    await Promise.all(
      [...planQuotaYield(state)].map(([{ pod }, cpu]) => {
        service.log.info({ pod: `${namespace}/${pod.name}`, to }, "yielding");
        metrics.yields.inc({ to: "quota" });
        return rule(pod, { kind: "yield", cpu, to });
      }),
    );
  }

  /**
   * A controller waits twice as long after each refusal, and no change of a quota wakes it. Our resizes do, but before
   * the quota has counted them, which costs it more refusals. So once there is room, one of its pods is written to.
   */
  async #wakeController(refused: RefusedPod): Promise<void> {
    const { requests = 0n, limits = 0n } = refused.exceeded?.cpu ?? {};
    if (this.#woken.has(refused) || requests + limits === 0n) return;
    const sibling = [...this.#options.pods()].find(
      ({ owner, namespace, over, containers }) =>
        owner === refused.ownerUid && namespace === refused.namespace && !over && containers.length > 0,
    );
    if (sibling) await writeRoomAt(this.#options.api, sibling);
    this.#woken.add(refused);
  }
}
