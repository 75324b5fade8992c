/** What every kubelet of the tests is set to, whichever back end runs it. */
export const KUBELET = {
  kind: "KubeletConfiguration",
  failCgroupV1: false,
  // Changed Secrets and ConfigMaps reach pods, and crashed containers return, sooner than by default.
  syncFrequency: "5s",
  featureGates: { KubeletCrashLoopBackOffMax: true },
  crashLoopBackOff: { maxContainerRestartPeriod: "4s" },
};

export const CONTAINERD_SOCKET = "/run/containerd/containerd.sock";

/** The whole configuration of a kubelet that the harness starts itself. */
export const OWN_KUBELET = {
  ...KUBELET,
  apiVersion: "kubelet.config.k8s.io/v1beta1",
  // The kubelet's cAdvisor looks for containerd here too.
  containerRuntimeEndpoint: `unix://${CONTAINERD_SOCKET}`,
  cgroupDriver: "cgroupfs",
  failSwapOn: false,
  oomScoreAdj: 0,
  resolvConf: "",
  makeIPTablesUtilChains: false,
  imageGCHighThresholdPercent: 100,
  evictionHard: { "memory.available": "100Mi" },
  // Only the cluster's own network namespace can reach it.
  authentication: { anonymous: { enabled: true }, webhook: { enabled: false } },
  authorization: { mode: "AlwaysAllow" },
};

/** A CNI configuration that puts pods on the bridge `pods`. */
export const podNetwork = (ipam) => ({
  cniVersion: "1.0.0",
  name: "pods",
  plugins: [{ type: "bridge", bridge: "pods", isGateway: true, ipam: { type: "host-local", ...ipam } }],
});
