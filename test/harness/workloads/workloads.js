// Short ways to write and read pods. A size such as "200m/1" is a request and a limit; "-" is neither.
import { BUSYBOX } from "../cluster/images.js";

export function resources({ cpu = "-", memory = "-" }) {
  const result = {};
  for (const [resource, size] of Object.entries({ cpu, memory })) {
    size.split("/").forEach((value, index) => {
      const field = index === 0 ? "requests" : "limits";
      if (value !== "-") result[field] = { ...result[field], [resource]: value };
    });
  }
  return result;
}

export const show = (given, resource = "cpu") =>
  `${given?.requests?.[resource] ?? "-"}/${given?.limits?.[resource] ?? "-"}`;

export const fileProbe = (file) => ({
  exec: { command: ["test", "-e", file] },
  periodSeconds: 1,
  timeoutSeconds: 10,
  failureThreshold: 1,
});

/** It is ready while /tmp/ready exists, and exits when /tmp/crash does. */
export const container = ({ name = "app", cpu = "50m/200m", memory = "32Mi/64Mi", script = "", ...rest } = {}) => ({
  name,
  image: BUSYBOX,
  command: ["sh", "-c", `${script}\nuntil [ -e /tmp/crash ]; do sleep 0.3; done; exit 1`],
  resources: resources({ cpu, memory }),
  readinessProbe: fileProbe("/tmp/ready"),
  ...rest,
});

/**
 * Spins until it has used this much CPU time, so it does the same work on any machine, and then serves. Ten times for
 * each second of it, it logs the hundredths used so far.
 */
export const slowStarter = (seconds) => ({
  script: `
used=0 logged=0
while [ $used -lt ${seconds * 100} ]; do
  read -r _ _ _ _ _ _ _ _ _ _ _ _ _ user system _ </proc/self/stat
  used=$((user + system))
  if [ $used -ge $((logged + 10)) ]; then echo $((logged = used)); fi
done
httpd -p 8080`,
  readinessProbe: { tcpSocket: { port: 8080 }, periodSeconds: 1 },
});

/** For `pod`: what makes it one that the label and broad rules boost. */
export const OF_REPLICA_SET = { owner: { apiVersion: "apps/v1", kind: "ReplicaSet" } };

/** `boost` holds annotation keys without their prefix, as in `cpu` or `app.cpu`. `owner` is its controller. */
export function pod({ name, boost = {}, annotations, labels, owner, spec, ...app } = {}) {
  const ours = Object.entries(boost).map(([key, value]) => [key.replace(/^(.*\.)?/, "$1startup-boost/"), value]);
  return {
    apiVersion: "v1",
    kind: "Pod",
    metadata: {
      ...(name ? { name } : { generateName: "pod-" }),
      labels,
      annotations: { ...Object.fromEntries(ours), ...annotations },
      ...(owner && { ownerReferences: [{ name: "web", uid: "1", controller: true, ...owner }] }),
    },
    spec: {
      terminationGracePeriodSeconds: 0,
      automountServiceAccountToken: false,
      containers: [container(app)],
      ...spec,
    },
  };
}

export function workload(kind, namespace, name, { metadata, spec }, extra = {}) {
  const template = { metadata: { labels: { app: name, ...metadata.labels }, annotations: metadata.annotations }, spec };
  const own =
    kind === "Job"
      ? { template: { ...template, spec: { ...spec, restartPolicy: "Never" } } }
      : { selector: { matchLabels: { app: name } }, template };
  return {
    apiVersion: kind === "Job" ? "batch/v1" : "apps/v1",
    kind,
    metadata: { name, namespace },
    spec: { ...own, ...extra },
  };
}

const named = (lists, name) => lists.flatMap((list) => list ?? []).find((each) => each.name === name);
const stored = (given, key) => JSON.parse(given.metadata.annotations?.[key] ?? "null");

export const sizeIn = (given, resource = "cpu", name = "app") =>
  show(named([given.spec.containers, given.spec.initContainers], name)?.resources, resource);
export const stateIn = ({ status }, name = "app") =>
  named([status.containerStatuses, status.initContainerStatuses], name);
export const planIn = (given) => stored(given, "startup-boost/plan");
/** The CPU size that its plan raises a container to, or the one that it has if there is no such plan. */
export function startupIn(given, name = "app") {
  const plan = named([planIn(given)?.containers, planIn(given)?.initContainers], name);
  return plan ? show(plan.startup) : sizeIn(given, "cpu", name);
}
export const statusIn = (given, name = "app") => named([stored(given, "startup-boost/status")?.containers], name);
export const reasonsIn = (given) => planIn(given)?.warnings.map(({ reason }) => reason) ?? [];
export const conditionIn = (given, type) => given.status.conditions?.find((each) => each.type === type);
export const isReady = (given) => conditionIn(given, "Ready")?.status === "True";

/** CSA's label and annotations. Each resource has its startup value, then its post-startup request and limit. */
export function csa(sizes, target = "app") {
  const parts = ["startup", "post-startup-requests", "post-startup-limits"];
  const entries = Object.entries(sizes).flatMap(([resource, values]) =>
    values.map((value, index) => [`${resource}-${parts[index]}`, value]),
  );
  const prefixed = [["target-container-name", target], ...entries].map(([key, value]) => [
    `csa.expediagroup.com/${key}`,
    value,
  ]);
  return { labels: { "csa.expediagroup.com/enabled": "true" }, annotations: Object.fromEntries(prefixed) };
}
