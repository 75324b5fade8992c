import type { Size } from "../kube/size.ts";
import type { Warn } from "../reasons.ts";
import type { Constraints } from "./constraints.ts";
import { CUTS } from "./cuts.ts";
import { lowerTo } from "./lower.ts";
import { normalize } from "./normalize.ts";
import type { ContainerSizes, PodSizes } from "./sizes.ts";
import { isValid, refusingRange } from "./valid.ts";

interface Attempt {
  /** The post-startup size to end at. */
  endsAt: "asked" | "template";
  /** The share of the limits' boost to keep. */
  eighths: bigint;
}

/**
 * A LimitRange's pod-wide `maxLimitRequestRatio` depends on all containers at once, so no formula gives a valid size.
 * Smaller and smaller boosts are tried instead, in this order.
 */
const ATTEMPTS: readonly Attempt[] = (["asked", "template"] as const).flatMap((endsAt) =>
  [8n, 6n, 4n, 2n, 1n, 0n].map((eighths) => ({ endsAt, eighths })),
);

/** The sizes after the cuts. Each attempt starts again from these. */
interface AfterCuts {
  sizes: ContainerSizes;
  startup: Size;
  postStartup: Size;
}

function setUpAttempt({ endsAt, eighths }: Attempt, { sizes, startup, postStartup }: AfterCuts): void {
  const { floor, template } = sizes;
  sizes.startup = startup;
  sizes.postStartup = endsAt === "asked" ? postStartup : template;
  lowerTo(sizes, "limits", floor.limits + ((startup.limits - floor.limits) * eighths) / 8n);
}

function dropBoost({ resource, all }: PodSizes, refusedBy: string | undefined, warn: Warn): void {
  for (const sizes of all) {
    sizes.startup = sizes.floor;
    sizes.postStartup = sizes.floor;
  }
  if (refusedBy)
    warn("LimitRange", `${resource} is not boosted: LimitRange ${refusedBy} would refuse one of the sizes`);
  else warn("NothingToRaise", `${resource} is not boosted: no larger size is valid and keeps the QoS class`);
}

/** Cuts one resource's boost until the API server would accept the pod at every size. */
export function fit(pod: PodSizes, constraints: Constraints, warn: Warn): void {
  const { resource } = pod;
  for (const cut of CUTS) cut(pod, constraints, warn);

  const afterCuts = pod.all.map((sizes) => ({ sizes, startup: sizes.startup, postStartup: sizes.postStartup }));
  let firstRefusedBy: string | undefined;
  for (const attempt of ATTEMPTS) {
    for (const each of afterCuts) setUpAttempt(attempt, each);
    const movedBy = normalize(pod, constraints);
    const refusing = refusingRange(pod, constraints);
    firstRefusedBy ??= refusing?.name;
    if (refusing || !isValid(pod, constraints)) continue;

    if (firstRefusedBy) movedBy.add(firstRefusedBy);
    for (const name of movedBy) warn("LimitRange", `the ${resource} sizes are cut to fit LimitRange ${name}`);
    if (attempt.endsAt === "template" && !firstRefusedBy) {
      warn("InvalidSetting", `post-startup-${resource} is ignored: it would change the QoS class`);
    }
    return;
  }
  dropBoost(pod, firstRefusedBy, warn);
}
