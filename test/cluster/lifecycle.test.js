// Restarts, memory and neighbours on the real kubelet. This suite also runs on the oldest pinned version.
import t from "tap";
import { needsNode, startCluster } from "../harness/cluster/cluster.js";
import { BUSYBOX_AGAIN } from "../harness/cluster/images.js";
import { KUBE } from "../harness/cluster/tools.js";
import { startProxy } from "../harness/neighbours/proxy.js";
import { dryRun, startUpdater, startWebhook } from "../harness/product/product.js";
import { until } from "../harness/run.js";
import { create } from "../harness/workloads/pods.js";
import {
  conditionIn,
  container,
  isReady,
  pod,
  reasonsIn,
  resources,
  show,
  sizeIn,
  stateIn,
  statusIn,
} from "../harness/workloads/workloads.js";

const cluster = await startCluster();
const [updater] = await Promise.all([startUpdater(), startWebhook(cluster)]);
const old = KUBE === "1.34";
const test = (name, body) => t.test(name, needsNode(), body);
const reasonsOf = async (app, count) => (await app.events(count)).map(({ reason }) => reason);
const stored = (app) => app.resizes().filter(({ code }) => code === 200).length;

async function start(t, given) {
  const app = await create(t, cluster, pod(given));
  await app.running();
  return app;
}

async function finish(app, name) {
  await app.touch("ready", name);
  return app.untilAfterRestart(
    "to be unboosted",
    (now) =>
      statusIn(now, name)?.phase === "unboosted" && statusIn(now, name).instance === stateIn(now, name).restartCount,
  );
}

const hasQuota = (app, millicores, name) =>
  until(`a quota of ${millicores}m`, async () => (await app.cgroup("cpu", name)) === millicores);

/** /data outlives a restart, and holds one line for each instance so far. */
const counting = (script) => ({
  script: `echo >>/data/runs; run=$(wc -l </data/runs)\n${script}`,
  volumeMounts: [{ name: "data", mountPath: "/data" }],
  spec: { volumes: [{ name: "data", emptyDir: {} }] },
});

test("a restart brings the boost back, for that container alone, and a flap does not", async (t) => {
  const app = await start(t, {
    boost: { cpu: "3x" },
    spec: { containers: [container(), container({ name: "other" })] },
  });
  await app.running(0, "other");
  await finish(app);
  t.equal(await app.cgroup("cpu", "other"), 600, "no container waits for another");
  await finish(app, "other");
  await app.exec("rm /tmp/ready");
  await app.until("not Ready", (now) => !isReady(now));
  await app.touch("ready");
  await app.until("Ready", isReady);
  t.equal(stored(app), 2);

  await app.crash();
  await app.running(1);
  await hasQuota(app, 600);
  await app.reaches("Reboosted");
  t.equal(await app.cgroup("cpu", "other"), 200);
  const after = await finish(app);
  t.strictSame(
    [await app.cgroup(), stateIn(after).restartCount, stateIn(after, "other").restartCount, stored(app)],
    [200, 1, 0, 4],
  );
});

test("a crash loop costs one resize up and one down, and can always start", async (t) => {
  const app = await start(t, {
    cpu: "200m/500m",
    boost: { cpu: "3x" },
    ...counting('[ "$run" -le 2 ] || [ "$run" -gt 6 ] || { sleep 2; exit 1; }'),
  });
  await finish(app);
  await app.crash();
  // An old kubelet can apply the resize only while an instance runs. The next test does not wait for that.
  await app.running(1);
  await hasQuota(app, 1500);
  await app.crash();
  await until("the seventh instance", async () => Number(await app.exec("wc -l </data/runs")) === 7, {
    seconds: 180,
    every: 500,
  });
  await hasQuota(app, 1500);
  const after = await finish(app);
  t.strictSame([await app.cgroup(), stored(app), stateIn(after).restartCount], [500, 3, 6]);
});

test("a container that dies at once is never left unable to start", async (t) => {
  const app = await start(t, {
    cpu: "200m/500m",
    boost: { cpu: "3x" },
    ...counting('[ "$run" = 1 ] || [ "$run" -gt 5 ] || exit 1'),
  });
  await finish(app);
  await app.crash();
  await until("the sixth instance", async () => Number(await app.exec("wc -l </data/runs")) === 6, {
    seconds: 180,
    every: 500,
  });
  await app.running(5);
  await finish(app);
  t.equal(await app.cgroup(), 500);
});

test("an OOM kill at startup raises memory, again after a restart, and the timeout leaves it", async (t) => {
  // dd holds its whole block in memory.
  const replay = "dd if=/dev/zero of=/dev/null bs=100M count=1 || exit 137; touch /tmp/replayed";
  const app = await create(
    t,
    cluster,
    pod({
      memory: "32Mi/32Mi",
      cpu: "100m/500m",
      boost: { cpu: "2x", memory: "2x", "oom-bump": "+96Mi", timeout: "3s" },
      script: `sleep 3; ${replay}`,
    }),
  );
  const replayed = () =>
    until("the replay", async () => (await app.exec("ls /tmp")).includes("replayed"), { seconds: 120, every: 500 });
  await replayed();
  await app.until("the timeout", (now) => sizeIn(now) === "100m/500m" && statusIn(now)?.phase === "waiting");
  t.equal(await app.cgroup("memory"), 160);
  t.ok((await reasonsOf(app, 1)).includes("OomBump"));
  const { restartCount } = stateIn(await finish(app));
  t.equal(await app.cgroup("memory"), 32);

  await app.crash();
  await app.running(restartCount + 1);
  await replayed();
  t.equal(await app.cgroup("memory"), 160);
  await finish(app);
  t.equal(await app.cgroup("memory"), 32);
});

test("OOM kills that a boost cannot stop are reported", async (t) => {
  const app = await create(
    t,
    cluster,
    pod({ boost: { memory: "1.5x" }, command: ["dd", "if=/dev/zero", "of=/dev/null", "bs=200M"] }),
  );
  await app.reaches("OomKilled");
  t.match(await app.events(1), [{ type: "Warning", reason: "OomKilled" }]);
});

test("a sidecar has its own timing, and its own re-boost", async (t) => {
  const sidecar = container({ name: "sidecar", restartPolicy: "Always" });
  const app = await start(t, {
    boost: { cpu: "2x", "sidecar.cpu": "4x", "sidecar.hold": "4s" },
    spec: { initContainers: [sidecar] },
  });
  t.strictSame([await app.cgroup("cpu", "sidecar"), await app.cgroup()], [800, 400]);
  const { startedAt, endedAt } = statusIn(await finish(app, "sidecar"), "sidecar");
  t.ok(Date.parse(endedAt) - Date.parse(startedAt) >= 4000);
  t.strictSame([await app.cgroup("cpu", "sidecar"), await app.cgroup()], [200, 400]);
  await finish(app);
  await app.crash("sidecar");
  await app.running(1, "sidecar");
  await hasQuota(app, 800, "sidecar");
  t.equal(await app.cgroup(), 200);
});

test("pod-level resources are boosted where they can come back", async (t) => {
  const spec = { resources: resources({ cpu: "100m/300m", memory: "64Mi/128Mi" }) };
  for (const [own, startup, post] of [
    [{ cpu: "-", memory: "-" }, 900, 300],
    [{ cpu: "50m/200m" }, 600, 200],
  ]) {
    const app = await start(t, { boost: { cpu: "3x", memory: "2x" }, ...own, spec });
    if (old) {
      t.strictSame([reasonsIn(app.created), await app.cgroup()], [["Unsupported"], post]);
      continue;
    }
    t.strictSame([show(app.created.spec.resources), await app.cgroup()], ["300m/900m", startup]);
    await app.touch("ready");
    const after = await app.reaches("unboosted", "(pod)");
    await hasQuota(app, post);
    t.strictSame([after.spec.resources, stateIn(after).restartCount], [spec.resources, 0]);
  }
});

test("a container that would be restarted by a pod-level resize is not", async (t) => {
  const resizePolicy = [{ resourceName: "memory", restartPolicy: "RestartContainer" }];
  const spec = { resources: resources({ cpu: "100m/300m", memory: "64Mi/128Mi" }) };
  const app = await start(t, { boost: { cpu: "3x", memory: "2x" }, cpu: "-", memory: "-", resizePolicy, spec });
  t.strictSame(reasonsIn(app.created), [old ? "Unsupported" : "RestartOnResize"]);
  if (old) return;
  t.strictSame([await app.cgroup(), await app.cgroup("memory")], [900, 128]);
  await app.touch("ready");
  const after = await app.reaches("unboosted", "(pod)");
  t.strictSame([after.spec.resources, stateIn(after).restartCount], [spec.resources, 0]);
});

test("a container that the runtime cannot start gives its CPU back at the timeout", async (t) => {
  const app = await create(t, cluster, pod({ boost: { cpu: "3x", timeout: "3s" }, command: ["/no-such-program"] }));
  await app.sized("50m/200m");
});

const isBetweenTries = (inForce) => (now) =>
  statusIn(now)?.reason === "MemoryInUse" &&
  [sizeIn(now, "memory"), show(stateIn(now).resources, "memory")].every((size) => size === inForce) &&
  !conditionIn(now, "PodResizeInProgress");

/** Some hosts reclaim page cache that lies idle, so the file is read again and again for as long as it exists. */
const FILL_PAGE_CACHE = `dd if=/dev/zero of=/data/cache bs=1M count=200 conv=fsync
while dd if=/data/cache of=/dev/null bs=1M 2>/dev/null; do sleep 1; done &`;

/** The kubelet compares a new limit with its last sample of usage, so the pod turns Ready only once that shows the cache. */
async function turnReadyWithCache(app) {
  await until(
    "the kubelet to see the page cache",
    async () => {
      const { pods } = await cluster.api.send("GET", `/api/v1/nodes/${cluster.nodeName}/proxy/stats/summary`);
      return pods.find(({ podRef }) => podRef.name === app.name).containers[0].memory.usageBytes >= 160 * 2 ** 20;
    },
    { every: 500 },
  );
  await app.touch("ready");
}

test("page cache blocks a memory limit, and nothing else", async (t) => {
  const app = await start(t, {
    memory: "128Mi/128Mi",
    boost: { cpu: "2x", memory: "4x" },
    ...counting(FILL_PAGE_CACHE),
  });
  await turnReadyWithCache(app);
  const waiting = await app.until(
    "the request to be back, and no failed resize to stand",
    isBetweenTries("128Mi/512Mi"),
  );
  t.strictSame([statusIn(waiting).phase, await app.cgroup(), await app.cgroup("memory")], ["waiting", 200, 512]);
  await app.until("another try", ({ metadata }) => metadata.generation >= waiting.metadata.generation + 2);
  await app.until("that to be put back too", isBetweenTries("128Mi/512Mi"));
  t.equal(await updater.metric("waiting_pods", "MemoryInUse"), 1);
  await app.exec("rm /data/cache");
  const after = await app.reaches("unboosted");
  t.strictSame([await app.cgroup("memory"), stateIn(after).restartCount], [128, 0]);
  t.strictSame(await reasonsOf(app, 2), ["MemoryInUse", "StartupComplete"]);
});

if (!old) {
  test("a pod-level memory limit follows a container's that page cache blocks", async (t) => {
    const given = counting(FILL_PAGE_CACHE);
    given.spec.resources = resources({ cpu: "50m/200m", memory: "128Mi/128Mi" });
    const app = await start(t, { memory: "128Mi/128Mi", boost: { memory: "4x" }, ...given });
    await turnReadyWithCache(app);
    await app.until("the pod's request to be back", (now) => show(now.status.resources, "memory") === "128Mi/512Mi");
    await app.exec("rm /data/cache");
    const after = await app.reaches("unboosted", "(pod)");
    t.strictSame(
      [after.spec.resources, await app.cgroup("memory"), [...new Set(app.resizes().map(({ code }) => code))]],
      [given.spec.resources, 128, [200]],
    );
  });
}

test("a Guaranteed pod with a slow init container is raised after scheduling, and starts", async (t) => {
  const size = { cpu: "200m/200m", memory: "64Mi/64Mi" };
  const setup = container({ name: "setup", ...size, command: ["sleep", "5"], readinessProbe: undefined });
  const spec = { initContainers: [setup], schedulingGates: [{ name: "test" }] };
  const app = await create(t, cluster, pod({ ...size, boost: { cpu: "4x" }, spec }));
  t.equal(sizeIn(app.created), "200m/200m");
  await cluster.api.send("PATCH", app.url, { body: [{ op: "remove", path: "/spec/schedulingGates" }] });
  await app.running();
  await hasQuota(app, 800);
  const after = await finish(app);
  t.strictSame([await app.cgroup(), stateIn(after).restartCount, stored(app)], [200, 0, 2]);
});

test("a re-boost on a full node takes what is free, and leaves no resize deferred", async (t) => {
  const app = await start(t, { cpu: "500m/500m", boost: { cpu: "3x" } });
  await finish(app);
  await start(t, { cpu: `${(await cluster.freeCpu()) - 700}m` });
  await app.crash();
  await app.running(1);
  await app.until(
    "its share",
    (now) =>
      statusIn(now).reason === "Partial" && sizeIn(now) === "1130m/1500m" && !conditionIn(now, "PodResizePending"),
  );
  await hasQuota(app, 1500);
  t.equal(sizeIn(await finish(app)), "500m/500m");
});

test("someone else's resize becomes the post-startup size", async (t) => {
  const app = await start(t, { boost: { cpu: "4x" } });
  await app.resize(resources({ cpu: "120m/300m" }));
  t.equal(statusIn(await finish(app)).reason, "ForeignResize");
  await hasQuota(app, 300);
  await app.crash();
  await app.running(1);
  await hasQuota(app, 1200);
  await app.reaches("Reboosted");
  t.equal(sizeIn(await finish(app)), "120m/300m");
});

test("a new image after someone else's resize is boosted from their size", async (t) => {
  const app = await start(t, { cpu: "50m/100m", boost: { cpu: "3x" } });
  await finish(app);
  await app.resize(resources({ cpu: "200m/400m" }));
  // An old kubelet that meets both changes at once leaves the pod's cgroup small, and the container cannot start.
  await hasQuota(app, 400);
  const body = [{ op: "replace", path: "/spec/containers/0/image", value: BUSYBOX_AGAIN }];
  await cluster.api.send("PATCH", app.url, { body });
  await app.running(1);
  await hasQuota(app, 1200);
  t.equal(sizeIn(await app.reaches("Reboosted")), "600m/1200m");
  t.equal(sizeIn(await finish(app)), "200m/400m");
});

test("a restart is re-boosted though the updater was killed before it wrote any status", async (t) => {
  await updater.stop();
  t.teardown(() => updater.stop().then(() => updater.start().ready()));
  const proxy = await startProxy(t);
  proxy.fault = ({ method, url }) => (method === "PATCH" && !url.includes("/resize") ? "cut" : undefined);
  const doomed = await startUpdater(["--no-leader-elect", ...proxy.args]);
  const app = await start(t, { boost: { cpu: "3x" } });
  await app.touch("ready");
  await hasQuota(app, 200);
  await doomed.stop("SIGKILL");
  await app.crash();
  t.equal(statusIn(await app.running(1)), undefined);
  await updater.start().ready();
  await hasQuota(app, 600);
  await app.reaches("Reboosted");
  t.equal(sizeIn(await finish(app)), "50m/200m");
});

if (!old) {
  test("containers that a rule restarts together both come down at the timeout", async (t) => {
    const restartPolicyRules = [{ action: "RestartAllContainers", exitCodes: { operator: "In", values: [1] } }];
    const containers = [container({ restartPolicy: "Always", restartPolicyRules }), container({ name: "other" })];
    const app = await start(t, { boost: { cpu: "3x", timeout: "10s" }, spec: { containers } });
    await app.running(0, "other");
    for (const { name } of containers) await finish(app, name);
    await app.crash();
    await app.running(1, "other");
    await hasQuota(app, 600, "other");
    for (const { name } of containers) {
      await app.until(
        `${name} to time out`,
        (now) => statusIn(now, name).reason === "Timeout" && statusIn(now, name).instance === 1,
      );
      t.equal(await app.cgroup("cpu", name), 200);
    }
  });
}

test("a Job that ends while boosted costs no write", async (t) => {
  const job = await create(
    t,
    cluster,
    pod({ boost: { cpu: "2x" }, command: ["true"], spec: { restartPolicy: "Never" } }),
  );
  await job.until("Succeeded", ({ status }) => status.phase === "Succeeded");
  await until("the watch to empty", async () => (await updater.metric("managed_pods")) === 0);
  t.strictSame(
    cluster.writes().filter(({ name }) => name?.startsWith(job.name)),
    [],
  );
});

test("with auto, each instance reads the limit that it was written with, and is then raised", async (t) => {
  const script = "cd /sys/fs/cgroup; sleep 0.5; cat cpu.max cpu*/cpu.cfs_quota_us 2>/dev/null | head -n 1 >/tmp/seen";
  const app = await start(t, { boost: { cpu: "auto" }, script });
  for (const instance of [0, 1]) {
    await app.running(instance);
    await hasQuota(app, 4000);
    t.equal(Number.parseInt(await app.exec("cat /tmp/seen"), 10), 20_000, `instance ${instance}`);
    await finish(app);
    if (instance === 0) await app.crash();
  }
  t.equal(await app.cgroup(), 200);
});

test("pin keeps no pod from starting under restricted Pod Security", async (t) => {
  const namespace = await cluster.namespace(undefined, { "pod-security.kubernetes.io/enforce": "restricted" });
  const securityContext = {
    runAsNonRoot: true,
    runAsUser: 1000,
    seccompProfile: { type: "RuntimeDefault" },
    allowPrivilegeEscalation: false,
    readOnlyRootFilesystem: true,
    capabilities: { drop: ["ALL"] },
  };
  const app = await create(t, cluster, pod({ boost: { memory: "2x" }, securityContext }), namespace);
  await app.running();
  t.strictSame(
    [await app.exec("cat /sys/fs/cgroup/memory.max"), await app.cgroup("memory")],
    [String(64 * 2 ** 20), 128],
  );
});

test("a kubelet restart is no restart", async (t) => {
  const app = await start(t, { boost: { cpu: "3x" } });
  await finish(app);
  await cluster.restartKubelet();
  await finish(await start(t, { boost: { cpu: "3x" } }));
  await app.until("Ready", isReady);
  t.strictSame([stored(app), await app.cgroup()], [1, 200]);
});

test("a node that pins CPUs leaves a Guaranteed pod stuck, and says so once", async (t) => {
  await cluster.restartKubelet({ cpuManagerPolicy: "static", reservedSystemCPUs: "0" });
  const app = await start(t, {
    cpu: "100m/100m",
    memory: "64Mi/64Mi",
    boost: { cpu: "3x" },
    script: "touch /tmp/ready",
  });
  t.match(statusIn(await app.reaches("stuck")), { reason: "ResizeInfeasible" });
  t.equal(await updater.metric("stuck_pods", "ResizeInfeasible"), 1);
  const burstable = await start(t, { boost: { cpu: "3x" } });
  await finish(burstable);
  t.strictSame([await app.cgroup(), await burstable.cgroup(), app.resizes().length], [300, 200, 1]);
  const events = await app.events(1);
  t.match(
    [events.length, events[0]],
    [1, { type: "Warning", message: RegExp(`--pinned-node-selector.*node ${cluster.nodeName}`) }],
  );

  const equal = { cpu: "100m/100m", memory: "64Mi/64Mi" };
  const next = () => dryRun(cluster, "default", pod({ ...equal, boost: { cpu: "3x" } }));
  await until("the node to count as pinned", async () => reasonsIn(await next()).includes("PinnedNode"));
  const auto = await start(t, { ...equal, boost: { cpu: "auto" } });
  t.strictSame([sizeIn(await auto.reaches("unboosted")), await auto.cgroup()], ["100m/100m", 100], "auto is not stuck");

  await cluster.kubectl(["label", "pod", app.name, "strimzi.io/cluster=kafka"]);
  const after = await app.until("no condition", (now) => !conditionIn(now, "PodResizePending"));
  t.strictSame([sizeIn(after), statusIn(after).phase], ["300m/300m", "stuck"], "Strimzi would roll it otherwise");
});
