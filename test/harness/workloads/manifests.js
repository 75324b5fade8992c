// Large inputs for `explain`, in the form in which kubectl prints them.
import { dump } from "js-yaml";
import { range } from "../run.js";

export const toYaml = (value) => dump(value, { seqNoIndent: true, noRefs: true, lineWidth: -1 });

const TIME = "2026-01-01T00:00:00Z";

/** About 12 KiB, most of it the 50 images that a kubelet reports. */
const realNode = (name, cpu) => ({
  apiVersion: "v1",
  kind: "Node",
  metadata: { creationTimestamp: TIME, labels: { "kubernetes.io/hostname": name, "kubernetes.io/os": "linux" }, name },
  spec: { podCIDR: "10.0.0.0/24" },
  status: {
    allocatable: { cpu, memory: "15Gi", pods: "110" },
    conditions: ["MemoryPressure", "DiskPressure", "PIDPressure", "Ready"].map((type) => ({
      lastHeartbeatTime: TIME,
      lastTransitionTime: TIME,
      status: type === "Ready" ? "True" : "False",
      type,
    })),
    images: range(50).map((index) => {
      const repository = `registry.example.com/platform/team/service-${index}`;
      return { names: [`${repository}@sha256:${"5e".repeat(32)}`, `${repository}:1.42.0`], sizeBytes: 123456789 };
    }),
    nodeInfo: { kubeletVersion: "v1.37.2" },
  },
});

/** A List of nodes with 500m of CPU each, but for the last, which has 900m. */
export function nodeList(count) {
  const small = toYaml([realNode("NAME", "500m")]);
  const items = range(count - 1).map((index) => small.replaceAll("NAME", `node-${index}`));
  return `apiVersion: v1\nitems:\n${items.join("")}${toYaml([realNode("last", "900m")])}kind: List\nmetadata: {}\n`;
}
