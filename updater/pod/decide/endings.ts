// Why a boost ends. A new ending is one more function in this list, with its reason in shared/reasons.ts.
import type { Reason } from "../../../shared/reasons.ts";
import type { Open } from "./boost.ts";
import { restartedSinceStatus } from "./restarts.ts";
import {
  adoptsResize,
  hasPassed,
  heldUntil,
  isAllDown,
  isWarmingUp,
  type Situation,
  showsAnEnding,
  timeoutAt,
  wasLoweredByUs,
} from "./situation.ts";
import { outcomeAtTimeout, outlookOf, type WarmUpEnd } from "./warm-up.ts";

/** The end of a warm-up has details for status to keep. */
type Ending = (situation: Situation<Open>) => Reason | WarmUpEnd | undefined;

const containerFinished: Ending = ({ container }) => (container.state === "finished" ? "ContainerFinished" : undefined);

const warmUpEnded: Ending = (situation) => {
  const { boost, now } = situation;
  if (boost.state !== "Holding" || !isWarmingUp(situation)) return undefined;
  const outlook = outlookOf(situation, boost.start);
  if (outlook && now >= outlook.at) return outlook;
  if (hasPassed(timeoutAt(situation), now)) return outcomeAtTimeout(situation, boost.start);
  // Where status could not be written first, only the spec shows that the hold has ended.
  return wasLoweredByUs(situation) ? { reason: "HoldPassed", message: "it has been lowered already" } : undefined;
};

const holdPassed: Ending = (situation) => {
  const held = heldUntil(situation);
  if (held === undefined || situation.now < held) return undefined;
  // With no hold, a start that is noticed only after the timeout is still a start.
  const cutShort = situation.container.plan.hold > 0 && held > (timeoutAt(situation) ?? held);
  return cutShort ? undefined : "StartupComplete";
};

const timedOut: Ending = (situation) => (hasPassed(timeoutAt(situation), situation.now) ? "Timeout" : undefined);

const drained: Ending = ({ facts }) => (facts.drain ? "Drained" : undefined);

const endedByPause: Ending = ({ facts }) => (facts.pause === "now" ? "EndedByPause" : undefined);

/** The container started and was lowered, and is not Ready now. A readiness flap must not bring the boost back. */
const loweredBeforeFlap: Ending = (situation) => {
  const { boost, container } = situation;
  if (boost.state === "Holding" || container.state === "new" || restartedSinceStatus(situation)) return undefined;
  return wasLoweredByUs(situation) ? "StartupComplete" : undefined;
};

const resizedByAnother: Ending = (situation) =>
  adoptsResize(situation) && showsAnEnding(situation) && isAllDown(situation) ? "ForeignResize" : undefined;

/** The first that applies gives the reason. */
export const ENDINGS: Ending[] = [
  containerFinished,
  warmUpEnded,
  holdPassed,
  timedOut,
  drained,
  endedByPause,
  loweredBeforeFlap,
  resizedByAnother,
];
