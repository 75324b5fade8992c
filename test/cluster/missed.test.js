// Pods that admission has missed, on the real kubelet.
import t from "tap";
import { needsNode, startCluster } from "../harness/cluster/cluster.js";
import { cli, startUpdater, startWebhook } from "../harness/product/product.js";
import { inParallel, range, readInRepo, until } from "../harness/run.js";
import { addRoomyNode, confirmResizes, onNode, play, setStatus, startedIn } from "../harness/workloads/played.js";
import { create, podOf, podsIn } from "../harness/workloads/pods.js";
import { isReady, planIn, pod, sizeIn, slowStarter, stateIn, workload } from "../harness/workloads/workloads.js";

const cluster = await startCluster();
const test = (name, body) => t.test(name, needsNode(), body);
const label = (namespace, value) =>
  cluster.kubectl(["label", "namespace", namespace, `startup-boost/enabled=${value}`, "--overwrite"]);

let updater;

test("a service that cannot start unboosted is created while nothing of ours runs, and starts", async (t) => {
  const namespace = await cluster.namespace(undefined, { "startup-boost/enabled": "true" });
  // Its two seconds of CPU would take 40 s at its own limit, and the probe allows 10 s.
  const startupProbe = { tcpSocket: { port: 8080 }, periodSeconds: 1, failureThreshold: 10 };
  await cluster.apply(
    workload("Deployment", namespace, "web", pod({ ...slowStarter(2), cpu: "50m/50m", startupProbe })),
  );
  const app = await podOf(cluster, namespace, "web");
  await app.running(1);
  updater = await startUpdater();
  const { metadata } = await app.until("to be ready", isReady);
  t.equal(await updater.metric("late_pods_total"), 1);
  t.match((await cli(["status", "-n", namespace])).stdout, `${metadata.name}: admission had missed it`);

  await label(namespace, "false");
  await app.reaches("SwitchedOff");
  t.equal(await app.cgroup(), 50, "the label false ends the boost");
  await cluster.kubectl(["delete", "deployment/web", "-n", namespace]);
});

t.test("both servers log their version and their settings, and have a metric of the version", async (t) => {
  const { version } = JSON.parse(readInRepo("package.json"));
  const flags = ["--max-cpu=8", "--namespace=default"];
  for (const server of [
    await startWebhook(cluster, flags, { registered: false }),
    await startUpdater([...flags, "--include-namespaces=none"]),
  ]) {
    t.hasStrict(JSON.parse(server.log().split("\n")[0]), { msg: "starting", version, settings: { maxCpu: "8" } });
    t.notMatch(server.log(), /PRIVATE KEY|LS0tLS1|token/i);
    t.equal(await server.metric("build_info", `version="${version}"`), 1);
    await server.stop();
  }
});

test("memory is raised only once the program has read its limit, in each instance", async (t) => {
  const script = "cat /sys/fs/cgroup/memory/memory.limit_in_bytes /sys/fs/cgroup/memory.max >/tmp/first 2>/dev/null";
  const app = await create(t, cluster, pod({ boost: { memory: "2x" }, script }));
  // The kubelet makes the first restart at once, before any resize could be back.
  for (const instance of [0, 1, 2]) {
    await app.running(instance);
    await until("the raise", async () => (await app.cgroup("memory")) === 128);
    if (instance !== 1) t.equal(Number(await app.exec("cat /tmp/first")) / 2 ** 20, 64);
    if (instance !== 2) await app.crash();
  }
  t.equal(stateIn(await app.get()).restartCount, 2);
});

test("labelling a namespace of running pods writes to none of them", async (t) => {
  await addRoomyNode(cluster);
  const namespace = await cluster.namespace();
  t.teardown(confirmResizes(cluster, namespace));
  const ASKS_IF_LABELLED = pod({ boost: { enabled: "true" } });
  const warm = await inParallel(range(100), 8, async () => {
    const app = await create(undefined, cluster, onNode("played", ASKS_IF_LABELLED), namespace);
    await setStatus(cluster, app.created, startedIn(app.created, 5));
    return app;
  });
  const starting = await play(
    t,
    cluster,
    { ...ASKS_IF_LABELLED, metadata: { ...ASKS_IF_LABELLED.metadata, generateName: "z-" } },
    namespace,
  );
  await label(namespace, "true");
  await starting.sized("50m/4");
  const written = cluster.writes().filter((write) => write.namespace === namespace && write.name?.startsWith("pod-"));
  t.strictSame([written, (await podsIn(cluster, namespace)).filter(planIn).length], [[], 1]);

  await warm[0].until("a node", ({ spec }) => spec.nodeName);
  const running = { running: { startedAt: new Date().toISOString() } };
  const [status] = (await warm[0].get()).status.containerStatuses;
  await setStatus(cluster, warm[0].created, {
    conditions: [{ type: "Ready", status: "False", lastTransitionTime: running.running.startedAt }],
    containerStatuses: [{ ...status, ready: false, restartCount: 1, state: running }],
  });
  t.equal(sizeIn(await warm[0].sized("50m/4")), "50m/4", "until one restarts");
});
