// Whatever the real API server accepts without a boost, it accepts with one, and at each resize down.
// SEED and RUNS choose another, or a longer, run.
import fc from "fast-check";
import t from "tap";
import { startCluster } from "../harness/cluster/cluster.js";
import { save } from "../harness/cluster/control-plane.js";
import { dryRun, startWebhook } from "../harness/product/product.js";
import { inParallel, until } from "../harness/run.js";
import { atPostStartup } from "../harness/simulated/planning.js";
import { anyLimitRange, anyPod, anyQuota } from "../harness/workloads/arbitraries.js";
import { handle } from "../harness/workloads/pods.js";
import { planIn, pod, reasonsIn } from "../harness/workloads/workloads.js";

const cluster = await startCluster({ node: false });
const { api } = cluster;
const match = {
  objectSelector: { matchExpressions: [{ key: "plain", operator: "DoesNotExist" }] },
  failurePolicy: "Fail",
};
const rules = save("rules.yaml", { rules: [{ match: { namespaces: "auto-*", owners: "*" }, boost: { cpu: "auto" } }] });
await startWebhook(cluster, ["--rules", rules], { match });
await cluster.apply({
  apiVersion: "scheduling.k8s.io/v1",
  kind: "PriorityClass",
  metadata: { name: "high" },
  value: 1,
});

const PODS_EACH = 5;
const worlds = fc.sample(
  fc.record({
    range: fc.option(anyLimitRange, { freq: 4 }),
    quota: fc.option(anyQuota, { freq: 3 }),
    pods: fc.array(fc.tuple(anyPod, fc.boolean()), { minLength: PODS_EACH, maxLength: PODS_EACH }),
  }),
  { seed: Number(process.env.SEED ?? 11), numRuns: Number(process.env.RUNS ?? 600) / PODS_EACH, unbiased: true },
);

/** Every change to a quota or a range is an object of its own, so it shows once a later one does. */
async function viewsCatchUp() {
  const namespace = await cluster.namespace();
  const path = `/api/v1/namespaces/${namespace}`;
  await api.send("POST", `${path}/limitranges`, {
    body: { metadata: { name: "last" }, spec: { limits: [{ type: "Container", max: { cpu: "1" } }] } },
  });
  await api.send("POST", `${path}/resourcequotas`, {
    body: { metadata: { name: "last" }, spec: { hard: { memory: "40Mi" } } },
  });
  const probe = pod({ boost: { cpu: "10x", memory: "2x" } });
  await until(
    "the views",
    async () =>
      reasonsIn(await dryRun(cluster, namespace, probe))
        .sort()
        .join() === "LimitRange,Quota",
  );
}

/** Every third world has a rule that gives all its pods `cpu: auto`, and half of those ask for nothing themselves. */
async function prepare(world, index) {
  world.namespace = await cluster.namespace(index % 3 === 0 ? `auto-${index}` : undefined);
  if (index % 6 === 0) for (const [given] of world.pods) given.metadata.annotations = {};
  const add = (plural, body) =>
    body &&
    api.send("POST", `/api/v1/namespaces/${world.namespace}/${plural}`, { body }).catch((error) => {
      if (error.code !== 422) throw error;
    });
  await add("limitranges", world.range);
  if (await add("resourcequotas", world.quota)) await settled(world);
}

/** Waits until the quota's status counts no pod. */
const settled = ({ namespace }) =>
  until("the quota", async () =>
    (await api.send("GET", `/api/v1/namespaces/${namespace}/resourcequotas`)).items.every(({ spec, status }) =>
      Object.keys(spec.hard ?? {}).every((key) => status.used?.[key] === "0"),
    ),
  );

const sizesOf = ({ spec }) => ({
  containers: spec.containers,
  initContainers: spec.initContainers,
  resources: spec.resources,
});

/** The raise of `auto`, where it is within the quota. The updater would take less otherwise. */
async function goUp(created) {
  const { containers, initContainers = [] } = planIn(created);
  if (!containers.some(({ raisedWhenRunning }) => raisedWhenRunning)) return;
  const raised = structuredClone(created.spec);
  for (const { name, startup } of [...containers, ...initContainers]) {
    const owner = [...raised.containers, ...(raised.initContainers ?? [])].find((each) => each.name === name) ?? raised;
    for (const field in startup) owner.resources[field] = { ...owner.resources[field], ...startup[field] };
  }
  const call = { body: { spec: sizesOf({ spec: raised }) }, query: { dryRun: "All" } };
  await api.send("PATCH", `${handle(cluster, created).url}/resize`, call).catch((error) => {
    if (!error.message.includes("exceeded quota")) throw error;
  });
}

/** As the updater goes: CPU, then memory, one container at a time, and the pod's own values last. */
async function comeDown(created, reversed) {
  const { url } = handle(cluster, created);
  const names = planIn(created)
    .containers.map(({ name }) => name)
    .filter((name) => name !== "(pod)");
  const done = new Set();
  for (const resource of ["cpu", "memory"]) {
    for (const name of [...(reversed ? names.toReversed() : names), "(pod)"]) {
      done.add(`${name} ${resource}`);
      for (const init of planIn(created).initContainers ?? []) done.add(`${init.name} ${resource}`);
      const spec = sizesOf(atPostStartup(created, (each, which) => done.has(`${each} ${which}`)));
      await api.send("PATCH", `${url}/resize`, { body: { spec }, query: { dryRun: "All" } });
    }
  }
}

t.test("a pod that is accepted without its boost is accepted with it, and so is each resize down", async (t) => {
  await inParallel(worlds, 4, prepare);
  await viewsCatchUp();
  const counts = { tried: 0, accepted: 0, boosted: 0, cut: 0 };
  const failures = [];
  await inParallel(worlds, 4, async (world) => {
    const { namespace, range, quota } = world;
    for (const [given, reversed] of world.pods) {
      counts.tried++;
      const plain = await dryRun(cluster, namespace, {
        ...given,
        metadata: { ...given.metadata, labels: { plain: "" } },
      }).catch((error) => {
        if (error.code !== 403 && error.code !== 422) throw error;
      });
      if (!plain) continue;
      counts.accepted++;
      let created;
      try {
        created = await api.send("POST", `/api/v1/namespaces/${namespace}/pods`, {
          // Another scheduler's pod is created with its request held back, which must be accepted too.
          body: counts.tried % 3 === 0 ? { ...given, spec: { ...given.spec, schedulerName: "other" } } : given,
        });
        if (created.status.qosClass !== plain.status.qosClass) throw new Error("the QoS class changed");
        if (reasonsIn(created).some((reason) => reason === "Quota" || reason === "LimitRange")) counts.cut++;
        if (planIn(created)?.containers.length > 0) {
          counts.boosted++;
          await goUp(created);
          await comeDown(created, reversed);
        }
      } catch (error) {
        failures.push(JSON.stringify({ error: error.message, given, range, quota, plan: created && planIn(created) }));
      }
      if (created) await handle(cluster, created).remove();
      await settled(world);
    }
  });
  t.comment(JSON.stringify(counts));
  t.strictSame(failures.slice(0, 5), [], `${failures.length} were refused`);
  t.ok(counts.boosted > counts.tried / 5 && counts.cut > counts.tried / 40, "the sample reaches boosts and cuts");
});
