// Why a boost ends. A new ending is one more function in this list, with its reason in shared/reasons.ts.
import type { Reason } from "../../../shared/reasons.ts";
import type { Open } from "./boost.ts";
import { restartedSinceStatus } from "./restarts.ts";
import {
  adoptsResize,
  hasPassed,
  heldUntil,
  isAllDown,
  plannedSizes,
  type Situation,
  showsAnEnding,
  timeoutAt,
} from "./situation.ts";

type Ending = (situation: Situation<Open>) => Reason | undefined;

const containerFinished: Ending = ({ container }) => (container.state === "finished" ? "ContainerFinished" : undefined);

const holdPassed: Ending = (situation) => {
  const held = heldUntil(situation);
  if (held === undefined || situation.now < held) return undefined;
  // With no hold, a start that is noticed only after the timeout is still a start.
  const cutShort = situation.container.plan.hold > 0 && held > (timeoutAt(situation) ?? held);
  return cutShort ? undefined : "StartupComplete";
};

const timedOut: Ending = (situation) => (hasPassed(timeoutAt(situation), situation.now) ? "Timeout" : undefined);

const drained: Ending = ({ facts }) => (facts.drain ? "Drained" : undefined);

/** The container started and was lowered, and is not Ready now. A readiness flap must not bring the boost back. */
const loweredBeforeFlap: Ending = (situation) => {
  const { boost, container } = situation;
  if (boost.state === "Holding" || container.state === "new" || restartedSinceStatus(situation)) return undefined;
  return showsAnEnding(situation) && !plannedSizes(situation)[0]?.foreign ? "StartupComplete" : undefined;
};

const resizedByAnother: Ending = (situation) =>
  adoptsResize(situation) && showsAnEnding(situation) && isAllDown(situation) ? "ForeignResize" : undefined;

/** The first that applies gives the reason. */
export const ENDINGS: Ending[] = [
  containerFinished,
  holdPassed,
  timedOut,
  drained,
  loweredBeforeFlap,
  resizedByAnother,
];
