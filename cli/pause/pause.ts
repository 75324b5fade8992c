/** `pause` and `resume` store the state, and then ask each replica whether it has taken effect. */
import type { V1Pod } from "@kubernetes/client-node";
import { DOMAIN } from "../../shared/names.ts";
import { type Api, collection, listAll, orMissing, path } from "../../shared/runtime/api.ts";
import type { Access } from "../../shared/runtime/credentials.ts";
import { configMapsPath } from "../../shared/runtime/pause.ts";
import { sleep } from "../../shared/runtime/sleep.ts";
import { PAUSE_CONFIG_MAP, type PauseState } from "../../shared/stored/pause.ts";
import { InputError, messageOf, printable } from "../../shared/text.ts";
import { connect } from "../kubectl.ts";
import { print, printToStderr } from "../terminal.ts";
import { findHome } from "./state.ts";

export interface PauseFlags extends Access {
  namespace?: string;
  now?: boolean;
}

const CONFIRM_WITHIN_MS = 10_000;
const POLL_MS = 200;
const PROXY_TIMEOUT_MS = 3000;

async function homeOf(api: Api, { namespace }: PauseFlags): Promise<string> {
  const home = await findHome(api);
  if (home && namespace && namespace !== home) {
    throw new InputError(
      `this covers the whole cluster, and -n names where startup-boost is installed, which is ${home}; ` +
        `to leave out one namespace, label it ${DOMAIN}/enabled=false`,
    );
  }
  return home ?? namespace ?? DOMAIN;
}

async function store(api: Api, home: string, state: PauseState): Promise<void> {
  const body = { metadata: { name: PAUSE_CONFIG_MAP }, data: { state } };
  const patched = await orMissing(api.send("PATCH", `${configMapsPath(home)}/${PAUSE_CONFIG_MAP}`, { body }));
  if (!patched) await api.send("POST", configMapsPath(home), { body });
}

async function metricsOf(api: Api, { metadata, spec }: V1Pod): Promise<string> {
  const port = spec?.containers.flatMap(({ ports = [] }) => ports).find(({ name }) => name === "metrics");
  const target = `${metadata?.name}:${port?.containerPort}`;
  const url = path`/api/v1/namespaces/${metadata?.namespace ?? ""}/pods/${target}/proxy/metrics`;
  const response = await api.open("GET", url, { accept: "text/plain, */*", silenceMs: PROXY_TIMEOUT_MS });
  return (await response.setEncoding("utf8").toArray()).join("");
}

/** What a replica has answered. An updater that stands by does nothing, and reads the state before it begins to lead. */
interface Answer {
  leads?: boolean;
  /** Why the state is not known to be in effect there. */
  warning?: string;
}

async function answerOf(api: Api, replica: V1Pod, state: PauseState): Promise<Answer> {
  const deadline = Date.now() + CONFIRM_WITHIN_MS;
  try {
    for (; Date.now() < deadline; await sleep(POLL_MS)) {
      const metrics = await metricsOf(api, replica);
      const has = (sample: string) => metrics.includes(`\nstartup_boost_${sample}`);
      if (has("leader 0") || has(`paused{state="${state}"}`)) return { leads: has("leader 1") };
    }
    return { warning: `${replica.metadata?.name} does not show it yet` };
  } catch (error) {
    return { warning: `${replica.metadata?.name} could not be asked: ${messageOf(error)}` };
  }
}

async function warningsIn(api: Api, home: string, state: PauseState): Promise<string[]> {
  const pods = await listAll<V1Pod>(api, collection("/api/v1", "pods", home), {
    labelSelector: `app.kubernetes.io/name=${DOMAIN},app.kubernetes.io/component in (webhook,updater)`,
    fieldSelector: "status.phase=Running",
  });
  const replicas = pods.filter(({ metadata }) => !metadata?.deletionTimestamp);
  if (replicas.length === 0) return [`no replica runs in namespace ${home}; if it is installed elsewhere, give -n`];
  const answers = await Promise.all(replicas.map((each) => answerOf(api, each, state)));
  const warnings = answers.flatMap(({ warning }) => warning ?? []);
  const lacksLeader = state === "now" && warnings.length === 0 && !answers.some(({ leads }) => leads);
  return lacksLeader ? ["no updater leads, so no boost ends yet; run doctor"] : warnings;
}

const EFFECTS: Record<PauseState, string> = {
  paused: "Paused. Nothing is boosted or raised, and boosts that are under way end as planned.",
  now: "Paused. Nothing is boosted or raised, and boosts that are under way are being ended.",
  resumed: "Resumed. New pods are boosted again, and so are managed pods that restart.",
};

/** Returns the exit code, which is 1 if the state is stored but could not be confirmed. */
export async function setPause(flags: PauseFlags, state: PauseState): Promise<number> {
  const api = await connect(flags);
  const home = await homeOf(api, flags);
  await store(api, home, state);
  printToStderr(`Stored in ConfigMap ${home}/${PAUSE_CONFIG_MAP}`);
  const warnings = await warningsIn(api, home, state).catch((error) => [messageOf(error)]);
  print(warnings.length > 0 ? "It is stored, but not confirmed:" : `${EFFECTS[state]} Every replica has confirmed it.`);
  for (const warning of warnings) print(`  ${printable(warning)}`);
  return warnings.length > 0 ? 1 : 0;
}
