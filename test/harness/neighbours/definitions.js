// Schemaless stand-ins for the CRDs of other projects, so that the real API server stores their objects.
import { until } from "../run.js";

async function define(cluster, group, version, kind, plural, scope) {
  await cluster.apply({
    apiVersion: "apiextensions.k8s.io/v1",
    kind: "CustomResourceDefinition",
    metadata: { name: `${plural}.${group}`, annotations: { "api-approved.kubernetes.io": "unapproved, for tests" } },
    spec: {
      group,
      scope,
      names: { kind, plural },
      versions: [
        {
          name: version,
          served: true,
          storage: true,
          schema: { openAPIV3Schema: { type: "object", "x-kubernetes-preserve-unknown-fields": true } },
        },
      ],
    },
  });
  await until(`the CRD of ${kind}`, () => cluster.kubectl(["get", plural]).then(() => true));
  return (name, fields, namespace) =>
    cluster.apply({ apiVersion: `${group}/${version}`, kind, metadata: { name, namespace }, ...fields });
}

/** Each gives a function that applies one object. */
export const defineVpa = (cluster) =>
  define(cluster, "autoscaling.k8s.io", "v1", "VerticalPodAutoscaler", "verticalpodautoscalers", "Namespaced");
export const defineTopology = (cluster) =>
  define(cluster, "topology.node.k8s.io", "v1alpha2", "NodeResourceTopology", "noderesourcetopologies", "Cluster");
