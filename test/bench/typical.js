import { pod } from "../harness/workloads/workloads.js";

/** A pod as a Deployment makes it. Each `workload` has its own names and sizes, and so its own plan. */
export function typicalPod(workload, boost) {
  const name = `service-${workload}`;
  const probe = {
    httpGet: { path: "/actuator/health", port: 8080, scheme: "HTTP" },
    timeoutSeconds: 1,
    periodSeconds: 2,
    successThreshold: 1,
    failureThreshold: 90,
  };
  return pod({
    boost,
    labels: { app: name, tier: "web", team: "shop", "pod-template-hash": "7d4b9c8f6d" },
    annotations: { "prometheus.io/scrape": "true", "prometheus.io/port": "8080" },
    image: `shop/${name}:1.42.0`,
    command: undefined,
    cpu: `${200 + workload}m/${1000 + workload}m`,
    memory: "512Mi/1Gi",
    ports: [{ name: "http", containerPort: 8080, protocol: "TCP" }],
    env: Object.entries({ SPRING_PROFILES_ACTIVE: "production", SERVICE: name, JAVA_TOOL_OPTIONS: "-Xmx384m" }).map(
      ([key, value]) => ({ name: key, value }),
    ),
    startupProbe: probe,
    readinessProbe: probe,
    spec: { automountServiceAccountToken: true },
  });
}
