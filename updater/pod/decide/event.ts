import { subject } from "../../../shared/boost/wanted.ts";
import { describeSize, RESOURCES } from "../../../shared/kube/size.ts";
import { REASONS, type Reason, type Warning } from "../../../shared/reasons.ts";
import type { ContainerStatus } from "../../../shared/stored/status.ts";
import { printable } from "../../../shared/text.ts";
import type { Situation } from "./situation.ts";

export interface PodEvent {
  type: "Normal" | "Warning";
  reason: Reason;
  message: string;
}

/** The API server refuses longer messages. */
const MESSAGE_BYTES = 1000;

const event = (reason: Reason, parts: string[]): PodEvent => ({
  type: REASONS[reason].kind === "progress" ? "Normal" : "Warning",
  reason,
  message: printable(parts.filter(Boolean).join(" "), MESSAGE_BYTES),
});

const sentences = (warnings: readonly Warning[]) => warnings.map(({ message }) => `${message}.`);

export const reasonEvent = (reason: Reason, detail = ""): PodEvent =>
  event(reason, [REASONS[reason].cause, REASONS[reason].cure, detail]);

/** Why a pod that asked for a boost got none. */
export function skipEvent(warnings: readonly Warning[]): PodEvent | undefined {
  const reason = warnings[0]?.reason;
  return reason && { ...event(reason, [...sentences(warnings), REASONS[reason].cure]), type: "Warning" };
}

export interface Change {
  situation: Situation;
  status: ContainerStatus;
}

/** The scheduler has its own event for a pod that waits for room. */
export const isWorthAnEvent = (reason: Reason): boolean => !["Starting", "Holding", "WaitingForRoom"].includes(reason);

function describeWarmUp({ warmUp }: ContainerStatus): string {
  const { seconds, peakMillicores } = warmUp ?? {};
  const facts = [
    seconds !== undefined && `warmed up in ${seconds} s`,
    peakMillicores !== undefined && `peak use ${peakMillicores}m`,
  ];
  return facts.filter(Boolean).join(", ");
}

function describe({ situation: { sizes }, status }: Change): string {
  const planned = RESOURCES.filter((resource) => sizes[resource].planned);
  const at = planned.map((resource) => `${resource} ${describeSize(sizes[resource].spec)}`).join(" and ");
  const facts = [
    status.phase === "stuck" || !at ? status.phase : `${status.phase} at ${at}`,
    status.phase === "unboosted" && status.startupSeconds !== undefined && `started in ${status.startupSeconds} s`,
    status.phase === "unboosted" && describeWarmUp(status),
    status.reason.startsWith("Oom") && `${status.oom?.kills} OOM kills`,
    status.message,
  ];
  return `${subject(status)}: ${facts.filter(Boolean).join(", ")}.`;
}

/** One event for all the containers whose reason has changed, under the gravest of their reasons. */
export function changeEvent(changes: readonly Change[], warnings: readonly Warning[]): PodEvent | undefined {
  const reported = changes.filter(({ status }) => isWorthAnEvent(status.reason));
  const gravest =
    reported.find(({ status }) => status.phase === "stuck") ??
    reported.find(({ status }) => REASONS[status.reason].kind === "trouble") ??
    reported[0];
  if (!gravest) return undefined;
  const { cause, cure } = REASONS[gravest.status.reason];
  const fromAdmission = warnings.length > 0 ? ["At admission:", ...new Set(sentences(warnings))] : [];
  const whole = event(gravest.status.reason, [cause, cure, ...reported.map(describe), ...fromAdmission]);
  const isQuiet = gravest.situation.container.plan.quiet && gravest.status.phase !== "stuck";
  return isQuiet ? { ...whole, type: "Normal" } : whole;
}
