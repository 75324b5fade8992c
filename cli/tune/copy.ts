import type { V1Container, V1Pod, V1PodSpec } from "@kubernetes/client-node";
import { hasPodLevel } from "../../shared/kube/defaults.ts";
import { type Container, longRunningContainers } from "../../shared/kube/pod.ts";
import { formatMilli } from "../../shared/kube/quantity.ts";
import { type Size, sizeOf } from "../../shared/kube/size.ts";
import { DOMAIN } from "../../shared/names.ts";
import { parseAmount, raise } from "../../shared/policy/amount.ts";
import { suggest } from "../../shared/policy/policy.ts";
import { InputError, messageOf, quote } from "../../shared/text.ts";
import { at, type Workload } from "../explain/manifests/manifests.ts";

/** The one label of a copy, so that no Service or controller selects it. */
export const TUNE_LABEL = `${DOMAIN}/tune`;

export function containerToTune({ pod, kind, name }: Workload, wanted: string | undefined): Container {
  if (hasPodLevel(pod.spec))
    throw new InputError(
      `${kind} ${name} has spec.resources, which would cap every copy; tune it from a file without them`,
    );
  const all = longRunningContainers(pod.spec);
  const hasProbe = (each: Container) => !!(each.startupProbe ?? each.readinessProbe);
  const container = wanted
    ? all.find((each) => each.name === wanted)
    : (pod.spec.containers.find(hasProbe) ?? pod.spec.containers[0]);
  const names = all.map((each) => each.name);
  if (!container) throw new InputError(`no container ${quote(wanted ?? "")}; ${suggest(wanted ?? "", names)}`);
  if (!hasProbe(container))
    throw new InputError(`container ${container.name} has no startup or readiness probe, so its start cannot be timed`);
  return container;
}

export interface Trial {
  /** The amount as it would be written in the annotation. */
  amount: string;
  size: Size;
  /** False if this size does not raise the request. */
  raises: boolean;
}

export function trialsOf(container: Container, amounts: string[]): Trial[] {
  const given = sizeOf(container.resources, "cpu");
  const requests = given.requests || given.limits;
  if (requests === 0n)
    throw new InputError(`container ${container.name} has no CPU request, so it cannot be boosted; give it one`);
  // Without a limit, every size would start equally fast on an idle node. The request is used as the limit, since that
  // is all a busy node guarantees.
  const base = { requests, limits: given.limits || requests };
  const trials = amounts.map((text): Trial => {
    try {
      const amount = parseAmount(text, "cpu");
      const size =
        amount.op === "to" && amount.value < requests
          ? { requests: amount.value, limits: amount.value }
          : raise(base, amount, "cpu");
      return { amount: text, size, raises: size.requests > requests };
    } catch (error) {
      throw new InputError(`--sizes: ${quote(text)}: ${messageOf(error)}`);
    }
  });
  if (trials.length < 2 || trials.length > 20) throw new InputError("--sizes takes from 2 to 20 sizes");
  return trials.sort((a, b) => Number(a.size.requests - b.size.requests));
}

/** The workload's pod at one CPU size, with nothing that would make it a member of the workload. */
export function copyOf(workload: Workload, template: V1Pod, container: string, { size }: Trial, run: string): V1Pod {
  const spec = template.spec as V1PodSpec;
  const resize = (each: V1Container): V1Container => {
    // A pod that never restarts may have no RestartContainer policy.
    const { resources, resizePolicy: _, ...rest } = each;
    if (each.name !== container) return { ...rest, resources };
    const cpu = (field: keyof Size) => ({ ...resources?.[field], cpu: formatMilli(size[field]) });
    return { ...rest, resources: { ...resources, requests: cpu("requests"), limits: cpu("limits") } };
  };
  const claims = (at(workload.manifest.value, ["spec", "volumeClaimTemplates"]) ?? []) as V1Pod[];
  const scratch = claims.map(({ metadata }) => ({ name: metadata?.name ?? "", emptyDir: {} }));
  const annotations = Object.entries(workload.pod.metadata?.annotations ?? {}).filter(
    ([key]) => !key.toLowerCase().includes(`${DOMAIN}/`),
  );
  return {
    metadata: {
      generateName: `${workload.name.slice(0, 40).replace(/[.-]+$/, "")}-tune-`,
      labels: { [TUNE_LABEL]: run },
      annotations: { ...Object.fromEntries(annotations), [`${DOMAIN}/enabled`]: "false" },
    },
    spec: {
      ...spec,
      containers: spec.containers.map(resize),
      initContainers: spec.initContainers?.map(resize),
      volumes: [...(spec.volumes ?? []).filter(({ name }) => !scratch.some((each) => each.name === name)), ...scratch],
      restartPolicy: "Never",
      terminationGracePeriodSeconds: 1,
      hostname: undefined,
      subdomain: undefined,
      readinessGates: undefined,
      ephemeralContainers: undefined,
      // An experiment must not preempt real pods.
      priorityClassName: undefined,
      priority: undefined,
      preemptionPolicy: undefined,
    },
  };
}
