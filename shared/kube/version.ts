/** A Kubernetes 1.x version as `minor * 1000 + patch`, so that versions compare as numbers. */
export type Version = number;

/** Reads `v1.34.4`, and the same with a vendor's tail: `-eks-113cf36`, `-gke.1829001`, `+k3s1`. */
export function parseVersion(text: string | undefined): Version | undefined {
  const [, minor, patch = "0"] = /^v?1\.(\d{1,3})(?:\.(\d{1,3}))?(?!\d)/.exec(text?.trim() ?? "") ?? [];
  return minor ? Number(minor) * 1000 + Number(patch) : undefined;
}

export const formatVersion = (version: Version): string => `1.${Math.floor(version / 1000)}.${version % 1000}`;

/** The first version that can do each thing. */
export const SINCE = {
  resize: 33_000,
  lowerMemoryLimit: 34_000,
  /** The scheduler sets `nominatedNodeName` on a pod while it binds its volumes or devices. */
  nominationWhileBinding: 35_000,
  resizePodLevel: 36_000,
  resizeInitContainers: 36_000,
  resizeWithClaims: 37_000,
  /** Pod-level limits are defaulted too, and after the webhooks have run. */
  latePodDefaults: 37_000,
  /**
   * Before this version, resizing a stopped container does not resize the pod's cgroup, and the container cannot start.
   * https://github.com/kubernetes/kubernetes/issues/138760
   */
  raiseWhileStopped: 37_002,
} as const;
