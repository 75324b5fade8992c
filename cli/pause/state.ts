import { DOMAIN } from "../../shared/names.ts";
import { type Api, orMissing } from "../../shared/runtime/api.ts";
import { configMapsPath } from "../../shared/runtime/pause.ts";
import { PAUSE_CONFIG_MAP, pauseSchema, type StoredPause } from "../../shared/stored/pause.ts";
import { findInstallations } from "../doctor/installation.ts";

/** The namespace that the webhook's configuration names. It is undefined for a user who may not read that. */
export async function findHome(api: Api): Promise<string | undefined> {
  const [installation] = await findInstallations(api).catch(() => []);
  return installation?.webhook.clientConfig.service?.namespace;
}

/** Returns undefined if startup-boost has never been paused. */
export async function readPause(api: Api, home = DOMAIN): Promise<StoredPause | undefined> {
  const found = await orMissing(api.send("GET", `${configMapsPath(home)}/${PAUSE_CONFIG_MAP}`));
  return found ? pauseSchema.parse(found) : undefined;
}

export const describePause = ({ pause, changedAt }: StoredPause): string =>
  `startup-boost has been paused since ${new Date(changedAt).toISOString().replace(".000", "")}, so nothing is boosted or raised` +
  (pause === "now" ? ", and every boost is ended" : "");
