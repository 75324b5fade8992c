// A service that starts only with its boost crash-loops during a pause, or while no updater runs.
import type { V1Pod } from "@kubernetes/client-node";
import { sizeOf } from "../../shared/kube/size.ts";
import type { ManagedPod } from "../../updater/pod/observe/managed-pod.ts";
import { ASSUMED_USE } from "../scan/gain.ts";
import { livePodSchema } from "../scan/live-pod.ts";
import { deadlineOf, slowestProbe } from "../scan/start-time.ts";

/** Describes a container whose probe would kill it before it had started, were it not boosted. */
export function dependenceOnBoost(pod: V1Pod, { containers }: ManagedPod): string | undefined {
  const spec = livePodSchema.safeParse(pod).data?.spec;
  for (const container of [...(spec?.initContainers ?? []), ...(spec?.containers ?? [])]) {
    const { plan, stored } = containers.find(({ name }) => name === container.name) ?? {};
    const [deadline, probe] = [deadlineOf(container), slowestProbe(container)];
    const [boosted, unboosted] = [plan?.startup, plan?.postStartup].map((each) => Number(sizeOf(each, "cpu").limits));
    // A container that has passed its first probe may have been ready long before it.
    if (!deadline || !probe || !boosted || !unboosted || (stored?.startupSeconds ?? 0) <= probe.seconds + 1) continue;
    const working = (stored?.startupSeconds ?? 0) - probe.periodSeconds;
    const seconds = Math.round((working * Math.min(boosted, ASSUMED_USE)) / unboosted);
    if (boosted > unboosted && seconds > Math.max(deadline.seconds, working))
      return `container ${container.name} would need an estimated ${seconds} s to start with no boost, and its ${deadline.kind} probe allows ${deadline.seconds} s`;
  }
  return undefined;
}
