/**
 * `pause` and `resume` keep their state in a ConfigMap in the installation's namespace. It is no part of the chart, so
 * that neither `helm upgrade` nor a GitOps sync resets it.
 */
import * as z from "zod";
import { changedAtOf, timesSchema } from "../kube/changed-at.ts";
import { DOMAIN } from "../names.ts";

export const PAUSE_CONFIG_MAP = `${DOMAIN}-pause`;

/** While paused, nothing is boosted or raised. `now` also ends the boosts that are under way. */
export type Pause = "paused" | "now";

export type PauseState = Pause | "resumed";

/** A state that we do not know, as from a later release or a slip in an incident, counts as paused. */
function pauseIn(state: string | undefined): Pause | undefined {
  const word = state?.trim().toLowerCase();
  if (word === "resumed") return undefined;
  return word === "now" ? "now" : "paused";
}

export const pauseSchema = z
  .object({ metadata: timesSchema, data: z.object({ state: z.string().optional() }).nullish() })
  .transform(({ metadata, data }) => ({ pause: pauseIn(data?.state), changedAt: changedAtOf(metadata) }));

export type StoredPause = z.infer<typeof pauseSchema>;
