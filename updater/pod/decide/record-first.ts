/**
 * A resize is normally written before the status that reports it. But the spec does not show why it was lowered, and
 * another updater would take a yield, a drain or a pause for the end of a startup. Nor could it work out how a warm-up has ended,
 * which rests on samples that pass, or what someone else's resize had asked for. So these are recorded in status first.
 */
import { RESOURCES } from "../../../shared/kube/size.ts";
import type { ContainerStatus, Status } from "../../../shared/stored/status.ts";
import type { Facts } from "../observe/facts.ts";
import type { ManagedPod } from "../observe/managed-pod.ts";
import { isOver, writeBoost } from "./boost.ts";
import type { Report } from "./report.ts";
import { boostToStore, hasUnsavedResize, type Situation } from "./situation.ts";

/** Another pod may be waiting for the resize, which is made without its record if that takes longer. */
const BEFORE_A_RESIZE = { urgent: true, timeoutMs: 2000 };

const hasUnrecordedYield = ({ boost: { loan }, container }: Situation): boolean =>
  !!loan && loan.state !== "refused" && loan.state !== container.stored?.loan?.state;

const hasUnrecordedEnd = ({ boost }: Situation): boolean =>
  isOver(boost) &&
  !boost.end.stored &&
  (boost.end.by === "Drained" || boost.end.by === "EndedByPause" || !!boost.start?.warmUp?.outcome);

const hasUnrecordedResize = (situation: Situation): boolean =>
  RESOURCES.some((resource) => situation.sizes[resource].carriesBoost) && hasUnsavedResize(situation);

const isUnrecorded = (situation: Situation): boolean =>
  hasUnrecordedYield(situation) || hasUnrecordedEnd(situation) || hasUnrecordedResize(situation);

/** The phase and the reason stay as they are, because the resize has not been made yet. */
function recordOf(situation: Situation): ContainerStatus {
  const { name, stored } = situation.container;
  const boost = writeBoost(boostToStore(situation));
  // A boost that was given back whole shows as unboosted. Together with an end, that would read as confirmed.
  const phase = !stored || (stored.phase === "unboosted" && boost.endedAt) ? "boosted" : stored.phase;
  return { name, phase, reason: stored?.reason ?? "Starting", message: stored?.message, ...boost };
}

/** Returns the status to write before anything else, if there is one. Where status fails, a resize does not wait. */
export function recordFirst(
  pod: ManagedPod,
  situations: readonly Situation[],
  { notes, statusFails }: Facts,
  isResizeDue: boolean,
): Report | undefined {
  const stored: Status = pod.status ?? { version: 1, containers: [] };
  const hasNewNotes = !!notes && JSON.stringify(stored) !== JSON.stringify({ ...stored, ...notes });
  const isDue = isResizeDue ? !statusFails && (hasNewNotes || situations.some(isUnrecorded)) : hasNewNotes;
  if (!isDue) return undefined;
  const containers = situations.flatMap((each) =>
    isUnrecorded(each) ? recordOf(each) : (each.container.stored ?? []),
  );
  return {
    kind: "report",
    status: { ...stored, ...notes, containers },
    changes: [],
    ...(isResizeDue && BEFORE_A_RESIZE),
  };
}
