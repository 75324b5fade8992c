import { randomUUID } from "node:crypto";
import { hostname } from "node:os";
import type { V1LeaseSpec } from "@kubernetes/client-node";
import { codeOf, leasesPath, orMissing } from "../shared/runtime/api.ts";
import { messageOf } from "../shared/text.ts";
import type { Dependencies } from "./dependencies.ts";

export interface Lease {
  metadata: { name: string; resourceVersion?: string };
  spec?: Omit<V1LeaseSpec, "acquireTime" | "renewTime"> & { acquireTime?: string; renewTime?: string };
}

const DURATION_SECONDS = 15;
/**
 * How long a write lets its sender lead, which leaves time to stop before another may take over. It counts from
 * before the write was sent: the others may see it at once, however late its answer comes.
 */
const RENEW_DEADLINE_MS = 10_000;
/** A write and the next must both be answered within the deadline, so a slower call is of no use. */
const ONE_TRY = { silenceMs: RENEW_DEADLINE_MS / 2, once: true };
const RENEW_PERIOD_MS = 3000;
const RETRY_PERIOD_MS = 1000;

interface Election extends Pick<Dependencies, "api" | "clock" | "log"> {
  namespace: string;
  name: string;
  stopping: AbortSignal;
}

/** Runs `lead` whenever this process holds the lease, and hands the lease over once `stopping` aborts. */
export async function elect(
  { api, clock, log, namespace, name, stopping }: Election,
  lead: (signal: AbortSignal) => Promise<void>,
) {
  const me = `${hostname()}_${randomUUID().slice(0, 8)}`;
  const url = `${leasesPath(namespace)}/${encodeURIComponent(name)}`;
  let lease: Lease | undefined;
  // These are by our own clock, so clocks need not agree.
  let othersLeadUntil = 0;
  let weLeadUntil = 0;
  let sentAt = 0;
  const microTime = () => new Date(clock.now()).toISOString().replace("Z", "000Z");
  const timeUntil = (moment: number) => Math.max(0, moment - clock.monotonic());

  async function read() {
    const found = await orMissing(api.send<Lease>("GET", url, ONE_TRY));
    // The holder of a deleted lease leads until it notices, so it is waited for as if it had just renewed.
    const { holderIdentity, leaseDurationSeconds = DURATION_SECONDS } = (found ?? lease)?.spec ?? {};
    const isAnothers = holderIdentity && holderIdentity !== me;
    if (found?.metadata.resourceVersion !== lease?.metadata.resourceVersion)
      othersLeadUntil = isAnothers ? clock.monotonic() + leaseDurationSeconds * 1000 : 0;
    lease = found;
  }

  async function write(spec: Lease["spec"]) {
    const body = { metadata: { name }, ...lease, spec: { ...lease?.spec, ...spec } };
    sentAt = clock.monotonic();
    lease = await api.send<Lease>(lease ? "PUT" : "POST", lease ? url : leasesPath(namespace), { ...ONE_TRY, body });
    weLeadUntil = sentAt + RENEW_DEADLINE_MS;
  }

  async function acquire(): Promise<boolean> {
    await read();
    if (timeUntil(othersLeadUntil) > 0) return false;
    const now = microTime();
    await write({
      holderIdentity: me,
      leaseDurationSeconds: DURATION_SECONDS,
      acquireTime: now,
      renewTime: now,
      leaseTransitions: (lease?.spec?.leaseTransitions ?? -1) + 1,
    });
    return timeUntil(weLeadUntil) > 0;
  }

  const logFailure = (error: unknown) => {
    if (codeOf(error) !== 409) log.warn({ error: messageOf(error) }, "cannot reach the lease");
    return false;
  };

  /** Returns whether the lease is still ours, as far as can be known. */
  async function renew(): Promise<boolean> {
    try {
      await write({ renewTime: microTime() });
    } catch (error) {
      logFailure(error);
      await read().catch(logFailure);
    }
    return lease?.spec?.holderIdentity === me;
  }

  async function hold(term: AbortController, leading: AbortSignal) {
    while (!leading.aborted) {
      const cancelDeadline = clock.after(timeUntil(weLeadUntil), () => term.abort());
      // Counted from when the last write was sent, so that a slow response does not put off the next renewal.
      await clock.sleep(timeUntil(sentAt + RENEW_PERIOD_MS), leading);
      if (!leading.aborted && !(await renew())) term.abort();
      cancelDeadline();
    }
  }

  while (!stopping.aborted) {
    if (!(await acquire().catch(logFailure))) {
      await clock.sleep(RETRY_PERIOD_MS, stopping);
      continue;
    }
    log.info({ identity: me }, "leading");
    const term = new AbortController();
    const leading = AbortSignal.any([term.signal, stopping]);
    await Promise.all([lead(leading), hold(term, leading)]);
    log.info("no longer leading");
  }
  if (lease?.spec?.holderIdentity === me) await write({ holderIdentity: "" }).catch(logFailure);
}
