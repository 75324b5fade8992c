/**
 * A runtime works its heap out from the file `memory.max`, by a share that may be set in the image, where we cannot see
 * it. So `pin` mounts a downward API file with the post-startup limit over that file. The kernel's own limit is unaffected.
 */
import type { Container, PodSpec } from "../kube/pod.ts";
import type { Labels } from "../kube/selector.ts";
import { DOMAIN } from "../names.ts";

const VOLUME = `${DOMAIN}-memory-max`;
export const MEMORY_MAX = "/sys/fs/cgroup/memory.max";

type Named = { name?: string | null | undefined };
const isOurs = ({ name }: Named): boolean => name === VOLUME;

/** Replaces our item of a list where it stands, adds it at the end, or removes it. Another list comes back unchanged. */
function withOurs<Item extends Named>(list: Item[] | null | undefined, ours: Item | undefined) {
  if (!list?.some(isOurs)) return ours ? [...(list ?? []), ours] : list;
  return list.flatMap((each) => (isOurs(each) ? (ours ?? []) : each));
}

/**
 * In most of these cases the file may not be there to mount over, and the container would not start. A pod that never
 * restarts would fail for that before the updater could report it, and so would each one that replaces it.
 */
export function canMountMemoryMax(
  { runtimeClassName, restartPolicy }: PodSpec,
  { securityContext, volumeMounts }: Container,
): boolean {
  const mountsSys = volumeMounts?.some((each) => !isOurs(each) && /^\/*sys(\/|$)/.test(each.mountPath ?? ""));
  return !runtimeClassName && restartPolicy !== "Never" && String(securityContext?.privileged) !== "true" && !mountsSys;
}

/** A container's file. `key` is the annotation that has its content. */
export interface MemoryMax {
  key: string;
  bytes: string;
}

export const annotationsOf = (files: ReadonlyMap<string, MemoryMax>): Labels =>
  Object.fromEntries([...files.values()].map(({ key, bytes }) => [key, bytes]));

/** Gives exactly these containers the mount. A copied pod may have it from its original. */
export function withMemoryMax(spec: PodSpec, files: ReadonlyMap<string, MemoryMax>): PodSpec {
  if (files.size === 0 && !spec.volumes?.some(isOurs)) return spec;
  function mounting(container: Container): Container {
    const { name } = container;
    const mount = files.has(name) ? { name: VOLUME, readOnly: true, mountPath: MEMORY_MAX, subPath: name } : undefined;
    const volumeMounts = withOurs(container.volumeMounts, mount);
    return volumeMounts ? { ...container, volumeMounts } : container;
  }
  // The API server's defaults are written out, so that a reinvocation finds nothing to change.
  const items = [...files].map(([path, { key }]) => ({
    path,
    fieldRef: { apiVersion: "v1", fieldPath: `metadata.annotations['${key}']` },
  }));
  const volume = files.size > 0 ? { name: VOLUME, downwardAPI: { items, defaultMode: 0o644 } } : undefined;
  return {
    ...spec,
    containers: spec.containers.map(mounting),
    ...(spec.initContainers && { initContainers: spec.initContainers.map(mounting) }),
    volumes: withOurs(spec.volumes, volume),
  };
}
