// A boost as production nodes see it: on cgroup v2 and containerd 2. That node may be emulated, so the tests are few.
import t from "tap";
import { can, needsNode, skipped, startCluster } from "../harness/cluster/cluster.js";
import { startUpdater, startWebhook } from "../harness/product/product.js";
import { range, run, until } from "../harness/run.js";
import { JAVA, JVM, packJvm } from "../harness/workloads/jvm.js";
import { create } from "../harness/workloads/pods.js";
import { pod, stateIn, statusIn } from "../harness/workloads/workloads.js";

const cluster = await startCluster({ secondNode: true, images: [await packJvm()] });
await Promise.all([startUpdater(), startWebhook(cluster)]);

/** kind's nodes share the kernel of Docker's machine, and so its cgroup version. */
const onKindWithV1 =
  process.env.CLUSTER === "kind" &&
  (await run("docker", ["info", "--format={{.CgroupVersion}}"])).stdout.trim() === "1";
const needsSecondNode = () =>
  can.node && !cluster.secondNode ? skipped("only amd64 can emulate a node") : needsNode();
const test = (name, body) =>
  t.test(name, onKindWithV1 ? skipped("this Docker has cgroup v1") : needsSecondNode(), body);

const SLOWLY = { seconds: 240, every: 500 };
/** After a restart, a try to lower a memory limit succeeds by chance. With so few containers, one in eight does. */
const AFTER_A_RESTART = { seconds: 600 };
const MIB = 2 ** 20;

/** An exec probe would keep an emulated machine busy, so the container serves its /tmp instead. */
const served = ({ script = "", spec, ...given }) =>
  pod({
    cpu: "200m/500m",
    command: ["sh", "-c", `${script}\nhttpd -p 8080 -h /tmp; until [ -e /tmp/crash ]; do sleep 1; done; exit 1`],
    readinessProbe: { httpGet: { path: "/ready", port: 8080 }, periodSeconds: 2, timeoutSeconds: 10 },
    volumeMounts: [{ name: "data", mountPath: "/data" }],
    spec: { volumes: [{ name: "data", emptyDir: {} }], ...spec },
    ...given,
  });

/** `pin` would hide the kernel's `memory.max`, which most of these tests read. */
async function start(t, { boost, ...given }) {
  const nodeSelector = { "kubernetes.io/hostname": cluster.secondNodeName };
  const app = await create(t, cluster, served({ ...given, boost: { pin: "false", ...boost }, spec: { nodeSelector } }));
  await app.running();
  return app;
}

/** The two files, as the container reads them. */
const limitsOf = async (app) => (await app.exec("cat /sys/fs/cgroup/cpu.max /sys/fs/cgroup/memory.max")).split("\n");
const limits = (millicores, mebibytes) => [`${millicores * 100} 100000`, String(mebibytes * MIB)];

const gets = (app, wanted) =>
  until(`the limits ${wanted}`, async () => (await limitsOf(app)).join() === wanted.join(), SLOWLY);

async function finish(app) {
  await app.touch("ready");
  const isOver = (now) => statusIn(now)?.phase === "unboosted" && statusIn(now).instance === stateIn(now).restartCount;
  return app.until("to be unboosted", isOver, { ...SLOWLY, ...AFTER_A_RESTART });
}

test("the node runs containerd 2", async (t) => {
  t.match(cluster.secondNode.status.nodeInfo.containerRuntimeVersion, /^containerd:\/\/v?2\./);
});

test("CPU and memory are boosted, come down, and are boosted again after a restart", async (t) => {
  const app = await start(t, { boost: { cpu: "3x", memory: "2x" } });
  t.strictSame(await limitsOf(app), limits(1500, 128));
  t.equal(stateIn(await finish(app)).restartCount, 0);
  t.strictSame(await limitsOf(app), limits(500, 64));

  await app.crash();
  await app.running(1);
  await gets(app, limits(1500, 128));
  await app.reaches("Reboosted");
  t.equal(stateIn(await finish(app)).restartCount, 1);
  t.strictSame(await limitsOf(app), limits(500, 64));
});

test("an OOM kill at startup raises memory", async (t) => {
  // dd holds its whole block in memory.
  const script = "sleep 3; dd if=/dev/zero of=/dev/null bs=100M count=1 || exit 137; touch /tmp/survived";
  const app = await start(t, { memory: "32Mi/32Mi", boost: { memory: "2x", "oom-bump": "+96Mi" }, script });
  await until("an instance to survive", async () => (await app.exec("ls /tmp")).includes("survived"), SLOWLY);
  // A slow node starts the second instance before the first bump is in force, and that one is killed too.
  const { cause, oom } = statusIn(await app.get());
  t.strictSame([await limitsOf(app), cause], [limits(500, 64 + 96 * oom.kills), "OomBump"]);
  await finish(app);
  t.strictSame(await limitsOf(app), limits(500, 32));
});

test("page cache blocks a memory limit, and not the CPU", async (t) => {
  const script = "dd if=/dev/zero of=/data/cache bs=1M count=100 conv=fsync; touch /tmp/ready";
  const app = await start(t, { memory: "64Mi/64Mi", boost: { cpu: "2x", memory: "4x" }, script });
  await app.until("MemoryInUse", (now) => statusIn(now)?.reason === "MemoryInUse", SLOWLY);
  t.strictSame(await limitsOf(app), limits(500, 256));
  await app.exec("rm /data/cache");
  t.equal(stateIn(await finish(app)).restartCount, 0);
  t.strictSame(await limitsOf(app), limits(500, 64));
});

const logOf = (app, pattern) =>
  until(`${pattern} in the log`, async () => pattern.exec(await cluster.kubectl(["logs", app.name])), SLOWLY);

async function startOn(t, node, given) {
  const app = await create(
    t,
    cluster,
    served({ ...given, spec: { nodeSelector: { "kubernetes.io/hostname": node } } }),
  );
  await app.running();
  return app;
}

test("a JVM whose image sets a 75% heap lives through memory: 2x, which it does not without pin", async (t) => {
  async function fillHeap(boost) {
    const script = `httpd -p 8080 -h /tmp; exec ${JAVA}`;
    const app = await startOn(t, cluster.secondNodeName, {
      image: JVM,
      cpu: "200m/2",
      memory: "384Mi/384Mi",
      boost,
      script,
    });
    await logOf(app, /started/);
    await finish(app);
    await app.touch("fill");
    return app;
  }
  const pinned = await fillHeap({ memory: "2x" });
  const [, mebibytes] = await logOf(pinned, /filled (\d+)/);
  t.ok(mebibytes > 240 && mebibytes <= 288, `${mebibytes} MiB`);
  t.equal(stateIn(await pinned.get()).restartCount, 0);
  await pinned.remove();
  const exposed = await fillHeap({ memory: "2x", pin: "false" });
  t.ok(await exposed.until("an OOM kill", (now) => /OOMKilled/.test(JSON.stringify(stateIn(now))), SLOWLY));
});

test("with auto, a program that counts its workers from cpu.max reads the limit that it was written with", async (t) => {
  const script = "read -r quota _ </sys/fs/cgroup/cpu.max; echo quota $quota";
  const app = await startOn(t, cluster.secondNodeName, { boost: { cpu: "auto" }, script });
  await gets(app, limits(4000, 64));
  t.equal((await logOf(app, /quota (\d+)/))[1], "50000");
});

t.test("with auto, a JVM picks its twin's collector in each of 20 starts", needsNode(), async (t) => {
  async function collectorWith(boost, raisedTo) {
    const given = { image: JVM, cpu: "500m/500m", memory: "1Gi/2Gi", boost, script: `exec ${JAVA}` };
    const app = await startOn(t, cluster.nodeName, given);
    await app.sized(raisedTo);
    const [, collector] = await logOf(app, /Using (\w+)/);
    await app.remove();
    return collector;
  }
  const twin = await collectorWith({}, "500m/500m");
  t.not(await collectorWith({ cpu: "auto", pin: "false" }, "500m/4"), twin, "a boost at creation changes it");
  const found = [];
  for (const _ of range(20)) found.push(await collectorWith({ cpu: "auto" }, "500m/4"));
  t.strictSame(found, Array(20).fill(twin), twin);
});

t.test(
  "a pod that the first node has no room for lands on the second, with its whole boost",
  needsSecondNode(),
  async (t) => {
    const nodeSelector = { "kubernetes.io/hostname": cluster.nodeName };
    const filler = await create(
      t,
      cluster,
      pod({ cpu: `${(await cluster.freeCpu()) - 300}m`, spec: { nodeSelector } }),
    );
    await filler.running();
    const app = await create(t, cluster, served({ boost: { cpu: "3x" } }));
    const { spec } = await app.running();
    t.strictSame(
      [spec.nodeName, spec.containers[0].resources.requests.cpu, await app.cgroup()],
      [cluster.secondNodeName, "600m", 1500],
    );
    await finish(app);
    t.equal(await app.cgroup(), 500);
  },
);
