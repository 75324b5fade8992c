import type { V1Job, V1OwnerReference, V1Pod } from "@kubernetes/client-node";
import { type Api, codeOf, collection, listAll } from "../../shared/runtime/api.ts";
import { sleep } from "../../shared/runtime/sleep.ts";
import { InputError, messageOf } from "../../shared/text.ts";
import { printToStderr } from "../terminal.ts";
import { TUNE_LABEL } from "./copy.ts";

/** One run of `tune`. */
export interface Run {
  api: Api;
  namespace: string;
  /** The value of the label on all that it creates. */
  id: string;
  /** How many seconds each copy may take to start. */
  timeout: number;
}

const POLL_MS = 200;
const REMOVAL_MS = 60_000;

const jobsIn = (namespace: string) => collection("/apis/batch/v1", "jobs", namespace);

/**
 * Creates a Job that runs no pods and expires. It owns the copy, so garbage collection removes the copy even if this
 * process is killed.
 */
export async function createOwner(
  { api, namespace, id, timeout }: Run,
  copy: V1Pod,
): Promise<V1OwnerReference | undefined> {
  const body = {
    metadata: { generateName: copy.metadata?.generateName, labels: { [TUNE_LABEL]: id } },
    spec: {
      parallelism: 0,
      // The timeout applies twice: until the container runs, and then until it has started.
      activeDeadlineSeconds: Math.ceil(2 * timeout) + 10,
      ttlSecondsAfterFinished: 0,
      template: { spec: copy.spec },
    },
  };
  try {
    const { metadata } = await api.send<V1Job>("POST", jobsIn(namespace), { body });
    return { apiVersion: "batch/v1", kind: "Job", name: metadata?.name ?? "", uid: metadata?.uid ?? "" };
  } catch (error) {
    if (codeOf(error) === 403)
      printToStderr(`No Job can own the copy, so it would outlive a killed process: ${messageOf(error)}`);
    return undefined;
  }
}

/** If this fails, the Job still expires. */
export async function removeOwner({ api, namespace }: Run, { name }: V1OwnerReference): Promise<void> {
  const query = { propagationPolicy: "Background" };
  await api.send("DELETE", `${jobsIn(namespace)}/${name}`, { query }).catch(() => undefined);
}

/** Deletes this run's copies by label, which also finds one whose create request got no response. */
export async function removeCopies({ api, namespace, id }: Run): Promise<void> {
  const pods = collection("/api/v1", "pods", namespace);
  const labelSelector = `${TUNE_LABEL}=${id}`;
  const deadline = Date.now() + REMOVAL_MS;
  while (Date.now() < deadline) {
    const left = await listAll<V1Pod>(api, pods, { labelSelector }).catch(() => undefined);
    if (left?.length === 0) return;
    for (const { metadata } of left ?? []) {
      if (!metadata?.deletionTimestamp) await api.send("DELETE", `${pods}/${metadata?.name}`).catch(() => undefined);
    }
    await sleep(POLL_MS);
  }
  throw new InputError(
    `a copy is still there; remove it with: kubectl -n ${namespace} delete pods -l ${labelSelector}`,
  );
}
