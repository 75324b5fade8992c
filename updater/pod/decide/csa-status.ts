// The status annotation of container-startup-autoscaler, in its own format, for the tools that read it.
import * as z from "zod";
import { RESOURCES } from "../../../shared/kube/size.ts";
import { REASONS } from "../../../shared/reasons.ts";
import { readStored } from "../../../shared/stored/annotation.ts";
import type { ContainerStatus } from "../../../shared/stored/status.ts";
import type { ManagedPod } from "../observe/managed-pod.ts";
import type { Target } from "./desired-size.ts";
import { isConfirmed, isShort } from "./phase.ts";

interface Change {
  target: Target;
  status: ContainerStatus;
}

const csaSchema = z.object({ status: z.string() });

/** As Go's `2006-01-02T15:04:05.000-0700` prints it. */
const stamp = (time: number | undefined) => (time ? new Date(time).toISOString().replace("Z", "+0000") : "");

function describe({ target, status: { phase, reason, endedAt, gaveBack } }: Change): string {
  const size = endedAt ? "Post-startup" : "Startup";
  if (reason === "ResizeInfeasible") return `${size} scale failed - infeasible`;
  if (reason === "ResizeDeferred" || (!endedAt && (gaveBack || isShort(target))))
    return `${size} scale not yet completed - deferred`;
  if ((phase === "stuck" && reason !== "NeverRan") || reason === "MemoryInUse") return `${size} scale failed - error`;
  if (phase === "waiting") return `${size} scale not yet completed - in progress`;
  const enacted = RESOURCES.every((resource) => isConfirmed(target, resource));
  return `${size} resources ${enacted || endedAt ? "enacted" : "commanded"}`;
}

function validationError({ plan, containers }: ManagedPod): string | undefined {
  const warning = plan?.warnings.find(({ reason }) => REASONS[reason].kind !== "advice");
  return warning && containers.length === 0 ? `Validation error: ${warning.message}` : undefined;
}

const isTarget = ({ target: { container } }: Change): boolean =>
  Object.values(container.plan.sources).includes("csa") && (container.state !== "new" || !!container.stored);

/** The new text of the annotation, or undefined if the pod has none or needs none. */
export function csaStatus(pod: ManagedPod, changes: readonly Change[], now: number): string | undefined {
  if (!pod.csa) return undefined;
  const change = changes.findLast(isTarget);
  const status = change ? describe(change) : validationError(pod);
  if (!status || status === readStored(csaSchema, pod.csa.statusText)?.status) return undefined;
  const commanded = change?.status.endedAt || change?.status.cause ? (pod.resizedAt ?? now) : undefined;
  return JSON.stringify({
    status,
    scale: {
      enabledForResources: pod.csa.resources,
      lastCommanded: stamp(commanded),
      lastEnacted: stamp(commanded && status.endsWith("enacted") ? now : undefined),
      lastFailed: stamp(status.includes("scale failed") ? now : undefined),
    },
    lastUpdated: stamp(now),
  });
}
