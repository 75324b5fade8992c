// The chart as plain manifests, for those who install without Helm.
import { execFileSync } from "node:child_process";

export const NAMESPACE = "startup-boost";

/** With no cluster, an older Helm assumes a version of Kubernetes that the chart refuses. */
const KUBE_VERSION = ["--kube-version", "1.33.0"];

/** It only warns, since kustomize may turn this namespace into one that holds other pods too. */
const NAMESPACE_OBJECT = `apiVersion: v1
kind: Namespace
metadata:
  name: ${NAMESPACE}
  labels: {pod-security.kubernetes.io/warn: restricted}
`;

/** The text of each manifest, by its file's name. */
export function plainManifests(helm, chart, values = {}) {
  const input = JSON.stringify({ commonLabels: { "app.kubernetes.io/managed-by": "kubectl" }, ...values });
  const render = (...args) =>
    execFileSync(
      helm,
      ["template", "startup-boost", chart, "--namespace", NAMESPACE, "--values", "-", ...KUBE_VERSION, ...args],
      {
        input,
        encoding: "utf8",
      },
    );
  const drain = render("--api-versions", "batch/v1/Job", "--show-only", "templates/drain.yaml");
  return {
    "startup-boost.yaml": `# startup-boost, rendered from the chart with its default values.\n${NAMESPACE_OBJECT}${render()}`,
    "drain.yaml": `# Unboosts every pod. Run it before you delete the rest.\n${drain}`,
  };
}
