// Which size does each state want?
import type { Resource } from "../../../shared/kube/size.ts";
import { lacksRoomOnNode } from "../observe/kubelet.ts";
import { mayBeBrokenByRaise } from "../observe/restarts.ts";
import { mayBorrowMore } from "./loan.ts";
import { restoresResize, type Situation } from "./situation.ts";

/** To the startup size, to the post-startup size, or as the spec has it. */
export type Wanted = "up" | "down" | "stay";

/** A raise of ours may be what keeps the container from starting. */
export const cannotStart = ({ boost, container, facts }: Situation): boolean =>
  (boost.state === "Restarting" || !!boost.cause) && mayBeBrokenByRaise(container, facts);

export function wanted(situation: Situation, resource: Resource): Wanted {
  const { boost, facts } = situation;
  if (cannotStart(situation)) return "down";
  switch (boost.state) {
    case "Waiting":
    case "Starting":
    case "Holding":
      if (facts.pause || lacksRoomOnNode(situation)) return "stay";
      return boost.toRaise || restoresResize(situation, resource) || mayBorrowMore(situation, resource) ? "up" : "stay";
    case "Ended":
      if (resource === "cpu") return "down";
      // An OOM bump that comes after a timeout.
      return boost.toRaise && boost.end.stored ? "up" : "stay";
    case "Lowering":
      return "down";
    case "Unboosted":
    case "Restarting":
      return "stay";
  }
}
