// The pod of the smaller Spring Boot service, which only has to start.
import { pod } from "../harness/workloads/workloads.js";
import { imageOf } from "./services.js";

/** Guaranteed at one size of CPU, such as "250m". A pair, such as "250m/-", makes it Burstable. */
export const shopPod = (cpu, boost, more) =>
  pod({
    image: imageOf("shop"),
    command: undefined,
    cpu: cpu.includes("/") ? cpu : `${cpu}/${cpu}`,
    memory: cpu.includes("/") ? "256Mi/512Mi" : "512Mi/512Mi",
    boost,
    readinessProbe: { httpGet: { path: "/actuator/health", port: 8080 }, periodSeconds: 1, timeoutSeconds: 5 },
    ...more,
  });
