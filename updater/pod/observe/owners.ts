import type { V1ManagedFieldsEntry, V1Pod } from "@kubernetes/client-node";
import { FIELDS, type Field, RESOURCES, type Resource } from "../../../shared/kube/size.ts";
import { FIELD_MANAGER, PLAN_ANNOTATION, STATUS_ANNOTATION } from "../../../shared/names.ts";
import { timeOf } from "./instance.ts";

type Values = readonly `${Field}.${Resource}`[];

/** Who has set which of a container's values through `pods/resize`, as the pod's `managedFields` show. */
export interface Owners {
  setByUs: Values;
  setByOthers: Values;
  /** Those of `setByOthers` that the VerticalPodAutoscaler has set, and when it last resized the pod. */
  setByVpa: Values;
  resizedByVpaAt: number | undefined;
}

type Fields = { [key: string]: Fields | undefined };

/** One array for the many containers that have nothing to list. */
export const NONE: readonly never[] = [];

const resizesOf = ({ metadata }: V1Pod, whose: "ours" | "others"): V1ManagedFieldsEntry[] =>
  metadata?.managedFields?.filter(
    ({ subresource, manager }) => subresource === "resize" && (manager === FIELD_MANAGER) === (whose === "ours"),
  ) ?? [];

function ownedValues(resizes: V1ManagedFieldsEntry[], keys: string[]): Values {
  if (resizes.length === 0) return NONE;
  const owned = resizes.map(({ fieldsV1 }) =>
    keys.reduce<Fields | undefined>((at, key) => at?.[key], fieldsV1 as Fields),
  );
  return FIELDS.flatMap((field) =>
    RESOURCES.filter((resource) => owned.some((at) => at?.[`f:${field}`]?.[`f:${resource}`])).map(
      (resource) => `${field}.${resource}` as const,
    ),
  );
}

/** The VPA names no field manager, so the API server takes its program's name. That is `updater` in its own images. */
const VPA_MANAGER = /^updater$|(^|[-_])vpa([-_]|$)|vertical-?pod-?autoscaler/i;

/**
 * `keys` lead from the top of `fieldsV1` to the container's resources. A plan that was made late starts from the size
 * that the pod had then, whoever had set that.
 */
export function ownersOf(pod: V1Pod, keys: string[], takenOnAt: string | undefined): Owners {
  const isOlderThanPlan = ({ time }: V1ManagedFieldsEntry) => (timeOf(time) ?? 0) < (timeOf(takenOnAt) ?? 0);
  const others = resizesOf(pod, "others").filter((each) => !isOlderThanPlan(each));
  const vpa = others.filter(({ manager = "" }) => VPA_MANAGER.test(manager));
  return {
    setByUs: ownedValues(resizesOf(pod, "ours"), keys),
    setByOthers: ownedValues(others, keys),
    setByVpa: ownedValues(vpa, keys),
    resizedByVpaAt: timeOf(vpa[0]?.time),
  };
}

export const timeOfOurResize = (pod: V1Pod): number | undefined => timeOf(resizesOf(pod, "ours")[0]?.time);

/**
 * What a webhook adds at creation has no manager, and what is patched in later has the patcher's. A pod with no managers
 * at all has had them erased.
 */
export function hasOnlyOurRecords({ metadata }: V1Pod): boolean {
  const managers = metadata?.managedFields ?? [];
  const hasWrittenOurs = ({ manager, fieldsV1 }: V1ManagedFieldsEntry) => {
    const annotations = (fieldsV1 as Fields | undefined)?.["f:metadata"]?.["f:annotations"];
    return manager !== FIELD_MANAGER && [PLAN_ANNOTATION, STATUS_ANNOTATION].some((key) => annotations?.[`f:${key}`]);
  };
  return managers.length > 0 && !managers.some(hasWrittenOurs);
}
