// Lists and watches, behind a proxy that breaks things in front of the real API server.
import t from "tap";
import { connectDirectly } from "../../shared/runtime/credentials.ts";
import { watch } from "../../shared/runtime/watch.ts";
import { startCluster } from "../harness/cluster/cluster.js";
import { startProxy } from "../harness/neighbours/proxy.js";
import { cli, dryRun, isCalled, sampleOf, startUpdater, startWebhook } from "../harness/product/product.js";
import { inParallel, range, until } from "../harness/run.js";
import { addRoomyNode, confirmResizes, playMany } from "../harness/workloads/played.js";
import { podsIn } from "../harness/workloads/pods.js";
import { pod, sizeIn } from "../harness/workloads/workloads.js";

const cluster = await startCluster({ node: false });
await addRoomyNode(cluster);
const webhookProxy = await startProxy(t);
const webhook = await startWebhook(cluster, webhookProxy.args);

const isStreamedList = (url) => url.includes("sendInitialEvents");
const quiet = { child: () => quiet, debug() {}, info() {}, warn() {} };

/** A watch of a new namespace's Secrets, of which there are `count`. `fault` is in force from its start. */
async function watchThrough(t, count, { fault, ...options } = {}) {
  const [proxy, path] = [await startProxy(t), `/api/v1/namespaces/${await cluster.namespace()}/secrets`];
  const add = (name) => cluster.api.send("POST", path, { body: { metadata: { name } } });
  await inParallel(range(count), 8, (index) => add(`secret-${index}`));
  const self = { add, fault, keys: new Set(), failures: 0, requests: [], cut: proxy.cutWatches };
  proxy.fault = (request) => self.requests.push({ ...request, at: Date.now() }) && self.fault?.(request);
  const stop = new AbortController();
  t.teardown(() => stop.abort());
  const observer = { log: quiet, watches: new Map(), watchFailed: () => self.failures++ };
  self.state = watch(await connectDirectly({ kubeconfig: proxy.args[1] }), observer, stop.signal, {
    name: "secrets",
    path,
    onObject: (key, object) => (object ? self.keys.add(key) : self.keys.delete(key)),
    ...options,
  });
  return self;
}

t.test("a list is one streamed request, and is followed from its end", async (t) => {
  const seen = await watchThrough(t, 120);
  await until("the list", () => seen.state.healthy);
  await seen.add("later");
  await until("the change", () => seen.keys.size === 121);
  t.strictSame(
    seen.requests.slice(0, 2).map(({ url, watch }) => [watch, isStreamedList(url)]),
    [
      [true, true],
      [true, false],
    ],
  );
});

t.test("with no streamed list it is read in pages, and a page that fails is asked for again", async (t) => {
  const faults = [undefined, 429, undefined, 503, "cut"];
  const fault = ({ url, watch }) => (watch ? isStreamedList(url) && 422 : faults.shift());
  const seen = await watchThrough(t, 120, { fault });
  await until("the list", () => seen.state.synced);
  const pages = seen.requests.filter(({ watch }) => !watch);
  t.strictSame([seen.keys.size, seen.failures, pages.length], [120, 0, 6]);
  t.ok(pages[2].at - pages[1].at >= 990, "no sooner than Retry-After");
});

t.test("where lists work and watches do not, it backs off and is never healthy", async (t) => {
  for (const code of [403, 504]) {
    const seen = await watchThrough(t, 1, { fault: ({ watch }) => watch && code });
    await until("a failure", () => seen.failures > 0);
    let wasHealthy = false;
    const isDone = () => {
      wasHealthy ||= seen.state.healthy;
      return seen.failures >= 7;
    };
    await until("more", isDone, { every: 1 });
    const lists = seen.requests.filter(({ watch }) => !watch);
    t.strictSame([wasHealthy, seen.keys.size, lists.length], [false, 1, 7]);
    t.ok(lists[6].at - lists[0].at >= 3000, `${code}: the waits have doubled`);
    seen.fault = undefined;
    await until("health", () => seen.state.healthy);
  }
});

t.test("an optional kind blocks no readiness, and is emptied only by a refusal that lasts", async (t) => {
  const seen = await watchThrough(t, 3, { optional: true, fault: () => 503 });
  await until("readiness", () => seen.state.ready);
  t.strictSame([seen.state.synced, seen.state.healthy], [false, false]);
  for (const code of [500, 404, 403]) {
    seen.fault = undefined;
    await until("health", () => seen.state.healthy);
    const before = seen.failures;
    seen.fault = () => code;
    seen.cut();
    await until("some failures", () => seen.failures >= before + 2, { every: 10 });
    t.strictSame([seen.keys.size, seen.state.healthy, seen.state.ready], [3, false, true], String(code));
  }
  await until("the refusal to persist", () => seen.keys.size === 0);
  t.strictSame([seen.state.healthy, seen.state.stale], [false, false]);
});

t.test("after an outage all is listed anew, since etcd may have been restored", async (t) => {
  const namespace = await cluster.namespace();
  const proxy = webhookProxy;
  proxy.fault = () => "cut";
  proxy.cutWatches();
  await until("the outage", async () => (await webhook.metric("watch_healthy", "limitranges")) === 0);
  const spec = { limits: [{ type: "Container", max: { cpu: "2" } }] };
  await cluster.apply({ apiVersion: "v1", kind: "LimitRange", metadata: { name: "most", namespace }, spec });
  // A restored server accepts a watch from a version that it has not reached, and says nothing.
  const listed = new Set();
  proxy.fault = ({ url, watch }) => {
    const [path] = url.split("?");
    if (!watch || isStreamedList(url)) listed.add(path);
    return listed.has(path) ? undefined : "silent";
  };
  await until("health", () => webhook.metric("watch_healthy", "limitranges"));
  t.equal(sizeIn(await dryRun(cluster, namespace, pod({ cpu: "200m/1", boost: { cpu: "3x" } }))), "600m/2");
  t.notOk(proxy.seen.has("silent"));
  await until(
    "the rest",
    async () => !/^startup_boost_watch_healthy.* 0$/m.test(await (await webhook.get("/metrics")).text()),
  );
});

t.test("the API server reads an event once for the updater, however often its watch is renewed", async (t) => {
  const proxy = await startProxy(t);
  let renewals = 0;
  proxy.fault = ({ url, watch }) => {
    if (watch && url.includes("FailedCreate") && !isStreamedList(url)) renewals++;
  };
  // The webhook has the same watch, and the API server counts the reads of all of them together.
  await webhook.stop();
  t.teardown(async () => {
    await webhook.start().ready();
    await until("the webhook to be called", () => isCalled(cluster));
  });
  const updater = await startUpdater(["--no-leader-elect", ...proxy.args]);
  t.teardown(() => updater.stop());
  const read = async () =>
    sampleOf(
      await cluster.kubectl(["get", "--raw", "/metrics"]),
      "apiserver_storage_events_received_total",
      'resource="events"',
    );
  await until("the watch", () => renewals === 1);
  const before = await read();
  const body = { metadata: { generateName: "event-" }, involvedObject: { namespace: "default" }, reason: "Ordinary" };
  await inParallel(range(1000), 8, () => cluster.api.send("POST", "/api/v1/namespaces/default/events", { body }));
  await until("three renewals", () => renewals === 4);
  const times = ((await read()) - before) / 1000;
  t.ok(times >= 1 && times < 1.5, `each was read ${times} times`);
});

t.test("due pods come down while the rest still load, and 429s end neither `status` nor a drain", async (t) => {
  const [namespace, proxy] = [await cluster.namespace(), await startProxy(t)];
  t.teardown(confirmResizes(cluster, namespace));
  const pods = await playMany(cluster, 60, pod({ cpu: "200m/1", boost: { cpu: "3x" } }), namespace);
  const [first] = pods.toSorted((a, b) => (a.name < b.name ? -1 : 1));
  await first.turnReady();
  proxy.fault = ({ url }) => (isStreamedList(url) ? 422 : url.includes("continue=") && "hang");
  const updater = await startUpdater(["--no-leader-elect", ...proxy.args], { ready: false });
  await first.sized("200m/1");
  t.match(await (await updater.get("/readyz")).text(), /not ready: pods/);
  await updater.stop();

  const throttled = new Set();
  proxy.fault = ({ method, url }) => {
    const call = `${method} ${url.replace(/continue=[^&]*/, "continue")}`;
    return throttled.has(call) || !throttled.add(call) ? undefined : 429;
  };
  const status = await cli(["status", "-n", namespace, "-o", "json", ...proxy.args]);
  t.strictSame([status.code, JSON.parse(status.stdout).containers.length], [0, 60]);
  const drain = ["updater", "--drain", "--drain-timeout=30d", "--webhook-configuration=startup-boost"];
  const { code, stdout } = await cli([...drain, "--metrics-port=0", "--bind-address=127.0.0.1", ...proxy.args]);
  t.equal(code, 0, stdout.slice(-200));
  t.strictSame(new Set((await podsIn(cluster, namespace)).map((each) => sizeIn(each))), new Set(["200m/1"]));
});
