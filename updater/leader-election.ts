import { randomUUID } from "node:crypto";
import { hostname } from "node:os";
import type { Logger } from "pino";
import { type Api, codeOf, leasesPath, orMissing } from "../shared/runtime/api.ts";
import { sleep } from "../shared/runtime/sleep.ts";
import { messageOf } from "../shared/text.ts";

export interface Lease {
  metadata: { name: string; resourceVersion?: string };
  spec?: {
    holderIdentity?: string;
    leaseDurationSeconds?: number;
    acquireTime?: string;
    renewTime?: string;
    leaseTransitions?: number;
  };
}

const DURATION_SECONDS = 15;
/**
 * How long a write lets its sender lead, which leaves time to stop before another may take over. It counts from
 * before the write was sent: the others may see it at once, however late its answer comes.
 */
const TERM_MS = 10_000;
/** A write and the next must both be answered within one term, so a slower call is of no use. */
const ONE_TRY = { silenceMs: TERM_MS / 2, once: true };
const RENEW_MS = 3000;
const POLL_MS = 1000;

const microTime = () => new Date().toISOString().replace("Z", "000Z");
const timeUntil = (moment: number) => Math.max(0, moment - performance.now());

interface Election {
  api: Api;
  log: Logger;
  namespace: string;
  name: string;
  stopping: AbortSignal;
}

/** Runs `lead` whenever this process holds the lease, and hands the lease over once `stopping` aborts. */
export async function elect(
  { api, log, namespace, name, stopping }: Election,
  lead: (signal: AbortSignal) => Promise<void>,
) {
  const me = `${hostname()}_${randomUUID().slice(0, 8)}`;
  const url = `${leasesPath(namespace)}/${encodeURIComponent(name)}`;
  let lease: Lease | undefined;
  // These are by our own clock, so clocks need not agree.
  let othersLeadUntil = 0;
  let weLeadUntil = 0;
  let sentAt = 0;

  async function read() {
    const found = await orMissing(api.send<Lease>("GET", url, ONE_TRY));
    // The holder of a deleted lease leads until it notices, so it is waited for as if it had just renewed.
    const { holderIdentity, leaseDurationSeconds = DURATION_SECONDS } = (found ?? lease)?.spec ?? {};
    const isAnothers = holderIdentity && holderIdentity !== me;
    if (found?.metadata.resourceVersion !== lease?.metadata.resourceVersion)
      othersLeadUntil = isAnothers ? performance.now() + leaseDurationSeconds * 1000 : 0;
    lease = found;
  }

  async function write(spec: Lease["spec"]) {
    const body = { metadata: { name }, ...lease, spec: { ...lease?.spec, ...spec } };
    sentAt = performance.now();
    lease = await api.send<Lease>(lease ? "PUT" : "POST", lease ? url : leasesPath(namespace), { ...ONE_TRY, body });
    weLeadUntil = sentAt + TERM_MS;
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

  const complain = (error: unknown) => {
    if (codeOf(error) !== 409) log.warn({ error: messageOf(error) }, "cannot reach the lease");
    return false;
  };

  /** Says whether the lease is still ours, as far as can be known. */
  async function renew(): Promise<boolean> {
    try {
      await write({ renewTime: microTime() });
    } catch (error) {
      complain(error);
      await read().catch(complain);
    }
    return lease?.spec?.holderIdentity === me;
  }

  async function hold(term: AbortController) {
    while (!term.signal.aborted) {
      const deadline = setTimeout(() => term.abort(), timeUntil(weLeadUntil));
      // From the last sending, so that a slow answer does not put off the next renewal.
      await sleep(timeUntil(sentAt + RENEW_MS), term.signal);
      if (!term.signal.aborted && !(await renew())) term.abort();
      clearTimeout(deadline);
    }
  }

  while (!stopping.aborted) {
    if (!(await acquire().catch(complain))) {
      await sleep(POLL_MS, stopping);
      continue;
    }
    log.info({ identity: me }, "leading");
    const term = new AbortController();
    const stop = () => term.abort();
    stopping.addEventListener("abort", stop);
    if (stopping.aborted) stop();
    await Promise.all([lead(term.signal), hold(term)]);
    stopping.removeEventListener("abort", stop);
    log.info("no longer leading");
  }
  if (lease?.spec?.holderIdentity === me) await write({ holderIdentity: "" }).catch(complain);
}
