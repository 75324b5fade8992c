import assert from "node:assert/strict";
import { toMilli } from "../../../shared/kube/quantity.ts";
import { until } from "../run.js";
import { planIn, pod, show, sizeIn, stateIn, statusIn } from "./workloads.js";

const TRIES_BEFORE_CURE = 5;

const IS_HIDDEN_BY_PIN = "test -d /sys/fs/cgroup/memory || grep /sys/fs/cgroup/memory.max /proc/mounts || true";

const lacksUsage = (pod) => /missing container .*memory usage/.test(statusIn(pod)?.message ?? "");

/** What a test does with a pod that exists. */
export function handle(cluster, created) {
  const { api } = cluster;
  const { namespace, name } = created.metadata;
  const url = `/api/v1/namespaces/${namespace}/pods/${name}`;
  const self = {
    created,
    name,
    namespace,
    url,
    get: () => api.send("GET", url),
    remove: () => api.send("DELETE", url, { query: { gracePeriodSeconds: 0 } }).catch(() => {}),

    async until(what, holds, options) {
      let last;
      const describe = () => `${name}: ${what}\n${JSON.stringify({ ...last, metadata: last?.metadata.annotations })}`;
      return until(
        describe,
        async () => {
          last = await self.get();
          return (await holds(last)) && last;
        },
        options,
      );
    },
    /**
     * The kubelet lowers a memory limit only if the runtime happens to list the dead instance before the live one, and
     * for some pods it hardly ever does. The guarantee is then that CPU is down, that status says why memory is not, that
     * the updater keeps trying, and that the manual's cure works. So the cure is applied only once the rest is proven.
     */
    async untilAfterRestart(what, holds) {
      const { generation } = (await self.get()).metadata;
      // Each try takes two resizes: one lowers the limit, and one puts it back.
      const hasKeptTrying = (pod) => pod.metadata.generation >= generation + 2 * TRIES_BEFORE_CURE;
      const now = await self.until(what, (pod) => holds(pod) || (lacksUsage(pod) && hasKeptTrying(pod)), {
        seconds: 300,
      });
      if (holds(now)) return now;
      const { phase, reason } = statusIn(now);
      assert.deepEqual([phase, reason], ["waiting", "MemoryInUse"]);
      assert.equal(
        show(stateIn(now).resources),
        show(planIn(now).containers.find(({ name }) => name === "app").postStartup),
        "the CPU is down",
      );
      await cluster.removeContainer(stateIn(now).lastState.terminated.containerID);
      return self.until(`${what}, after the cure`, holds);
    },
    sized: (size, resource, container) =>
      self.until(`${resource ?? "cpu"} ${size}`, (pod) => sizeIn(pod, resource, container) === size),
    /** Waits for a phase or a reason in our status. */
    reaches: (word, container) =>
      self.until(word, (pod) => [statusIn(pod, container)?.phase, statusIn(pod, container)?.reason].includes(word)),
    running: (restarts = 0, container = "app") =>
      self.until(
        `instance ${restarts} to run`,
        (pod) => stateIn(pod, container)?.state.running && stateIn(pod, container).restartCount >= restarts,
      ),

    exec: (script, container = "app") =>
      cluster.kubectl(["exec", "-n", namespace, name, "-c", container, "--", "sh", "-c", script]),
    touch: (file, container) => self.exec(`touch /tmp/${file}`, container),
    /** The container exits under the exec, which may therefore fail. */
    crash: (container) => self.touch("crash", container).catch(() => {}),
    /** The limits that the kernel applies to the container, in millicores or MiB. */
    async cgroup(resource = "cpu", container = "app") {
      const files = resource === "cpu" ? "cpu.max cpu*/cpu.cfs_quota_us" : "memory/memory.limit_in_bytes memory.max";
      // On cgroup v2, `pin` hides the only file that has the limit. The kubelet reports what it has read from the runtime.
      if (resource === "memory" && (await self.exec(IS_HIDDEN_BY_PIN, container)))
        return Number(toMilli(stateIn(await self.get(), container).resources.limits.memory)) / 1000 / 2 ** 20;
      const value = Number.parseInt(
        await self.exec(`cd /sys/fs/cgroup; cat ${files} 2>/dev/null | head -n 1`, container),
        10,
      );
      return value / (resource === "cpu" ? 100 : 2 ** 20);
    },

    /** Our events on it, oldest first, once there are at least `count`. */
    events: (count = 0) =>
      until(`${count} events on ${name}`, async () => {
        const query = { fieldSelector: `involvedObject.uid=${created.metadata.uid},source=startup-boost` };
        const { items } = await api.send("GET", `/api/v1/namespaces/${namespace}/events`, { query });
        return items.length >= count && items.sort((a, b) => a.metadata.resourceVersion - b.metadata.resourceVersion);
      }),
    resizes: () =>
      cluster
        .writes()
        .filter((write) => write.name === name && write.namespace === namespace && write.subresource === "resize"),

    /** A resize by someone else. */
    resize: (resources, container = "app") =>
      cluster.kubectl([
        "patch",
        "pod",
        "-n",
        namespace,
        name,
        "--subresource=resize",
        "-p",
        JSON.stringify({ spec: { containers: [{ name: container, resources }] } }),
      ]),
  };
  return self;
}

/** A quota whose status keeps changing answers with a conflict, which says nothing of the pod. Any other error stands. */
const post = (cluster, namespace, body, retries = 5) =>
  cluster.api.send("POST", `/api/v1/namespaces/${namespace}/pods`, { body }).catch((error) => {
    if (retries === 0 || error.code !== 409 || !/fulfilled on resourcequotas/.test(error.message)) throw error;
    return post(cluster, namespace, body, retries - 1);
  });

/** Creates a pod, which goes when the test `t` ends. */
export async function create(t, cluster, body, namespace = "default") {
  const pod = handle(cluster, await post(cluster, namespace, body));
  t?.teardown(pod.remove);
  return pod;
}

export const podsIn = async (cluster, namespace, labelSelector) =>
  (await cluster.api.send("GET", `/api/v1/namespaces/${namespace}/pods`, { query: { labelSelector } })).items;

export const podOf = async (cluster, namespace, app) =>
  handle(cluster, await until(`a pod of ${app}`, async () => (await podsIn(cluster, namespace, `app=${app}`))[0]));

/** Takes a pod with `cpu: 3x` and no hold through its start. Gives the millicores that its cgroup allows before and after. */
export async function boostedAndBack(t, cluster) {
  const app = await create(t, cluster, pod({ boost: { cpu: "3x", hold: "0s" } }));
  await app.running();
  const before = await app.cgroup();
  await app.touch("ready");
  await app.reaches("unboosted");
  return [before, await app.cgroup()];
}
